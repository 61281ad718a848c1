"""Imports go one way. Those for types, and those inside functions, count like any other."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import meiclient

ROOT = Path(__file__).parent.parent
LARGEST_CIRCLE = 4


def read_imports(packages):
    """Each module's imports of the others, given each package's folder by its name."""
    files = {}
    for package, folder in packages.items():
        for path in folder.rglob("*.py"):
            name = ".".join([package, *path.relative_to(folder).with_suffix("").parts])
            files[name.removesuffix(".__init__")] = path, name.rpartition(".")[0]

    def targets(node, package):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            lazy = meiclient._MODULES if source == "meiclient" else {}
            for each in node.names:
                submodule = f"{source}.{each.name}"
                yield submodule if submodule in files else lazy.get(each.name, source)

    return {
        name: files.keys()
        & {
            each
            for node in ast.walk(ast.parse(path.read_bytes()))
            for each in targets(node, package)
        }
        for name, (path, package) in files.items()
    }


def circles(imports):
    """Each largest set of modules that all import one another, directly or not."""
    needs = {}
    for name in imports:
        found, pending = {name}, [name]
        while pending:
            new = imports[pending.pop()] - found
            found |= new
            pending += new
        needs[name] = found
    sets = {frozenset(each for each in needs[name] if name in needs[each]) for name in imports}
    return sorted(sorted(each) for each in sets if len(each) > 1)


def test_no_circle_of_imports_has_more_than_four_modules():
    packages = {"meiclient": ROOT / "meiclient", "meiclient.strategies": ROOT / "strategies"}
    imports = read_imports(packages)
    assert "meiclient.strategy.base" in imports["meiclient.strategies.join"]
    large = [each for each in circles(imports) if len(each) > LARGEST_CIRCLE]
    assert large == []


@pytest.mark.parametrize(
    "source",
    [
        "import top.a",
        "from top import a",
        "from top.a import name",
        "from .. import a",
        "if TYPE_CHECKING:\n    from top.a import Name",
        "def later():\n    from top.a import name",
    ],
)
def test_a_circle_is_found_however_it_is_closed(tmp_path, source):
    (tmp_path / "inner").mkdir()
    (tmp_path / "a.py").write_text("from top.inner import name\nimport top.leaf")
    (tmp_path / "leaf.py").write_text("import os")
    (tmp_path / "inner" / "__init__.py").write_text("from .b import name")
    (tmp_path / "inner" / "b.py").write_text(source)
    assert circles(read_imports({"top": tmp_path})) == [["top.a", "top.inner", "top.inner.b"]]
