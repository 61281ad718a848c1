"""Record what a release offers, for the tests to hold every later commit to.

python -m tests.release.snapshot COMMIT
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

HERE = Path(__file__).parent


def record(commit):
    archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parents[1])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
        (folder / "strategies").rename(folder / "meiclient/strategies")  # as it installs
        version = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["version"]
        program = (HERE / "surface.py").read_bytes()
        text = subprocess.check_output([sys.executable, "-"], input=program, cwd=folder)
    (path := HERE / f"{version}.json").write_bytes(text)
    return path


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(f"Wrote {record(sys.argv[1])}")
