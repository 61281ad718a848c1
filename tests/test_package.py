import os
import tomllib
from pathlib import Path

import pytest

import meiclient
from tests.conftest import stale_extensions

ROOT = Path(__file__).parent.parent
RELEASED = (Path(__file__).parent / "public_names.txt").read_text().split()


def test_the_public_names_are_those_on_record():
    """A name, once there, stays. Adding one means adding it to the record."""
    assert meiclient.__all__ == RELEASED


@pytest.mark.parametrize("name", [*RELEASED, "aio", "sim"])
def test_each_name_loads(name):
    assert getattr(meiclient, name).__name__.endswith(name)


def test_every_module_with_c_types_is_built():
    built = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"][
        "ext-modules"
    ]
    typed = {
        str(pxd.with_suffix(".py").relative_to(ROOT)) for pxd in ROOT.glob("meiclient/**/*.pxd")
    }
    assert {module["sources"][0] for module in built} == typed


@pytest.mark.parametrize("edited", ["table.py", "risk.pxd"])
def test_a_build_older_than_its_source_is_noticed(tmp_path, edited):
    built = tmp_path / "table.cpython-311.so"
    for path, time in (tmp_path / "table.py", 1), (tmp_path / "risk.pxd", 1), (built, 2):
        path.touch()
        os.utime(path, (time, time))
    assert stale_extensions(tmp_path) == []
    os.utime(tmp_path / edited, (3, 3))
    assert stale_extensions(tmp_path) == [built]
