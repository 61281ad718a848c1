"""import-linter keeps the layers above the engine to its front. This keeps them out of that."""

import ast
from pathlib import Path

import meiclient

PACKAGE = Path(meiclient.__file__).parent


def test_nothing_above_the_engine_goes_through_the_front_to_it():
    found = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if not path.is_relative_to(PACKAGE / "engine")
        for text in [path.read_text(encoding="utf-8")]
        if "_engine" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Attribute) and node.attr == "_engine"
    ]
    assert found == []
