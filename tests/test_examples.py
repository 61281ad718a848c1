"""The examples of the session run, print what they should, and warn of nothing else."""

import codecs
import math
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import trio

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


@pytest.fixture
async def append(nursery, tmp_path, monkeypatch, autojump_clock):
    """Add bytes to prices.txt, and get the source once it has read them. It starts on first use."""
    monkeypatch.chdir(tmp_path)
    source = runpy.run_path(str(EXAMPLES / "price_file.py"))["PriceFile"](max_age=600)

    async def append(data):
        with open("prices.txt", "ab") as file:
            file.write(data)
        if not nursery.child_tasks:
            nursery.start_soon(source.run)
        await trio.sleep(0.05)
        return source

    return append


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + b"SPY 600.12 0.16\n",
        "SPY 600.12 0.16\r\n".encode("utf-16"),
        codecs.BOM_UTF16_BE + "SPY 600.12 0.16\n".encode("utf-16-be"),
        b"Symbol Spot Implied Vol\n\nspy\t600.12\t16%\n",
        b'symbol,spot,volatility\r\n"SPY", "600.12", "16 %",\r\n',
        b"SPY;600.12;0.16\r",
    ],
    ids=["bom", "utf-16", "big-endian", "heading", "commas", "semicolons"],
)
async def test_price_file_is_read_however_it_is_written(append, saved, caplog):
    source = await append(b"")
    for piece in saved[:1], saved[1:-5], saved[-5:]:  # a writer may stop anywhere
        await append(piece)
    assert (source.spot("SPY"), source.volatility("SPY"), caplog.messages) == (600.12, 0.16, [])


@pytest.mark.parametrize(
    "line",
    [b"SPY 600", b"SPY n/a 0.16", b"SPY -1 0.16", b"SPY 5,900 0.16", b"SPY 600,1", b"\x1b\xe9 1 1"],
)
async def test_price_file_skips_a_bad_line_with_its_number(append, line, caplog):
    await append(b"SPY 599 0.2\n" * 10_000)  # too old to use
    source = await append(line + b"\nQQQ 520 0.21\n")
    assert math.isnan(source.spot("SPY"))
    assert source.spot("QQQ") == 520
    (warning,) = caplog.messages
    assert warning.startswith("Skipped line 10001 of prices.txt: ")
    assert warning.isprintable()
