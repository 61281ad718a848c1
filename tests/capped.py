"""Run Python in another process under a cap on memory and time.

A reader that an oversize file gets the better of then fails its test, and takes
neither the machine nor the suite with it.
"""

import os
import subprocess
import sys

MEMORY = 1 << 30
"""Bytes of address space. Importing the package with NumPy takes about a tenth."""

SECONDS = 10
"""Seconds of processor time, which a busy machine does not use up as it does a clock."""

_CAP = """\
import resource
resource.setrlimit(resource.RLIMIT_AS, ({memory}, {memory}))
resource.setrlimit(resource.RLIMIT_CPU, ({seconds}, {seconds}))
"""

_COMMAND = """\
import runpy
runpy.run_module("meiclient", run_name="__main__")
"""


def run_python(code, *args, memory=MEMORY, seconds=SECONDS):
    """Run `code` with `args` in `sys.argv[1:]`, and return the finished process."""
    result = subprocess.run(
        [sys.executable, "-c", _CAP.format(memory=memory, seconds=seconds) + code]
        + [str(arg) for arg in args],
        # OpenBLAS reserves address space for each core, which would count as used.
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=12 * seconds,
        check=False,
    )
    assert result.returncode >= 0, f"killed by signal {-result.returncode}"
    assert "MemoryError" not in result.stderr, "ran out of memory"
    return result


def run_command(*args, memory=MEMORY, seconds=SECONDS):
    """Run `meiclient` with `args`, and return the finished process."""
    return run_python(_COMMAND, *args, memory=memory, seconds=seconds)
