"""The examples of the session run, print what they should, and warn of nothing else."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
CALL = "SPY 2027-01-15 C 600"
# A busy machine, a small disk, and the protection that one example trips on purpose.
EXCUSED = re.compile(r"ports waiting|disk has|\bARM\b")
OUTPUTS = {
    "first_program": [f"<Execution: sold 3 {CALL} at 4.20> -3"],
    "quote_chain": [
        "SPY at 600.00: 2000 sides accepted, 0 refused",
        "SPY at 600.00: 0 sides accepted, 0 refused",
        "SPY at 600.50: 1000 sides accepted, 0 refused",
        "500 of 1000 bids rest",
    ],
    "equotes": [
        f"cancelled <Execution: bought 4 {CALL} at 4.15>",
        f"filled <Execution: sold 5 {CALL} at 4.18> my auction",
    ],
    "hedger": [
        f"First run hedges <Execution: sold 1 {CALL} at 4.20>",
        f"Second run hedges <Execution: sold 2 {CALL} at 4.20>",
    ],
    "threaded": [
        *(f"{underlying}: 1000 series quoted" for underlying in ("SPY", "QQQ", "IWM")),
        "6000 sides accepted",
        "<Execution: bought 2 SPY 2027-01-15 P 600 at 1.00>",
    ],
    "on_asyncio": [
        f"<Execution: sold 3 {CALL} at 4.20>",
        "SPY was pulled by ARM",
        "Quotable again: True",
    ],
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_example(name, tmp_path):
    command = [sys.executable, EXAMPLES / f"{name}.py"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=60)
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines() == OUTPUTS[name]
    assert [line for line in result.stderr.splitlines() if not EXCUSED.search(line)] == []
