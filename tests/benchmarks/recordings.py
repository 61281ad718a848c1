"""How fast a backtest reads a recording: `python -m tests.benchmarks.recordings [ROWS]`.

Of every 20 rows, 4 are ticks, 15 are quotes and 1 is a trade, over 1,000 series of 10 underlyings,
at 10,000 rows a second. Each run is a process of its own, and includes checking every row.
"""

import json
import logging
import random
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import meiclient

ROWS, TARGET = 300_000, 200_000
HEADINGS = {
    "ticks": "time,underlying,price",
    "quotes": "time,symbol,bid,bid_size,ask,ask_size",
    "trades": "time,symbol,price,size",
}


class Listener(meiclient.Strategy):
    def on_start(self):
        self.heard = 0

    def on_tick(self, underlying):
        self.heard += 1


class Reader(Listener):
    """It makes the exchange play every quote, and publish it on ToM."""

    feeds = ("tom",)


def write_ticks(folder, rows, *, quoted):
    """A random walk for each underlying, with at most one quote for each."""
    dice, prices = random.Random(0), {f"X{letter}": 100.0 for letter in "ABCDEFGHIJ"}
    names = list(prices)
    with (folder / "ticks.csv").open("w") as file:
        print(HEADINGS["ticks"], file=file)
        for n in range(rows):
            prices[name := dice.choice(names)] += dice.choice((-0.001, 0.001))
            print(f"{_when(n)},{name},{prices[name]:.3f}", file=file)
    if quoted:
        quotes = [f"{_when(0)},{name}270115C00100000,1,10,1.1,10" for name in names]
        (folder / "quotes.csv").write_text("\n".join([HEADINGS["quotes"], *quotes]))


def _when(row):
    minutes, seconds = divmod(row / 10_000, 60)
    return f"2026-12-14 10:{minutes:02.0f}:{seconds:09.6f}"


def write(folder, rows):
    dice, names = random.Random(0), [f"X{letter}" for letter in "ABCDEFGHIJ"]
    symbols = [f"{name:6}270115C{strike:05}000" for name in names for strike in range(50, 150)]
    files = {table: (folder / f"{table}.csv").open("w") for table in HEADINGS}
    for table, file in files.items():
        print(HEADINGS[table], file=file)
    for n in range(rows):
        when, cents = _when(n), dice.randrange(100, 900)
        if n % 5 == 1:
            print(f"{when},{dice.choice(names)},{100 + n % 99_991 / 1000:.3f}", file=files["ticks"])
        elif n % 20 == 2:
            print(f"{when},{dice.choice(symbols)},{cents / 100},3", file=files["trades"])
        else:
            sides = f"{cents / 100},{n % 90 + 10},{(cents + 5) / 100},{n % 70 + 10}"
            print(f"{when},{dice.choice(symbols)},{sides}", file=files["quotes"])
    for file in files.values():
        file.close()


def to_parquet(folder):
    import pyarrow.csv
    import pyarrow.parquet

    for path in list(folder.glob("*.csv")):
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(path), path.with_suffix(".parquet"))
        path.unlink()


def play(folder, strategy):
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    backtest, recording = meiclient.backtest, meiclient.Recording.load(folder)
    if any(Path(folder).glob("*.parquet")):
        import pyarrow

        pyarrow.array([""]).to_numpy(zero_copy_only=False)  # imports are not part of the rate
    began = time.process_time()
    result = backtest(globals()[strategy](), recording=recording)
    took = time.process_time() - began
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
    print(json.dumps([took, peak, result.instance.heard]))


def measure(rows, *, parquet=False, strategy=Listener, write=write):
    """Rows for each second of CPU time, and the process's peak memory in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), rows)
        if parquet:
            to_parquet(Path(folder))
        program = (
            f"import {__spec__.name} as module; module.play({folder!r}, {strategy.__name__!r})"
        )
        took, peak, heard = json.loads(subprocess.check_output([sys.executable, "-c", program]))
    assert heard > 0.19 * rows - 300, heard  # but for those that came during the login
    return rows / took, peak


def lines(rows=ROWS):
    """The work, the figure, the baseline, their ratio and the target of each row."""
    for form in "CSV", "Parquet":
        (small, less), (large, more) = (measure(n * rows, parquet=form != "CSV") for n in (1, 10))
        work = f"A backtest of {10 * rows:,} rows of {form} that listens to ticks"
        target = f"≥ {TARGET // 1000} k/s{', missed' * (min(small, large) < TARGET)}"
        yield (
            work,
            f"{large / 1e3:.0f} k/s",
            f"{small / 1e3:.0f} k/s, a tenth of the rows",
            f"{large / small:.2f}",
            target,
        )
        target = f"≤ 1.1{', missed' * (more > 1.1 * less)}"
        yield (
            "Its peak memory",
            f"{more:.0f} MiB",
            f"{less:.0f} MiB, a tenth of the rows",
            f"{more / less:.2f}",
            target,
        )
    for quoted, what in (True, "that are nearly all ticks"), (False, "of ticks alone"):
        rate, _ = measure(3 * rows, write=partial(write_ticks, quoted=quoted))
        target = f"≥ {TARGET // 1000} k/s{', missed' * (rate < TARGET)}"
        yield f"A backtest of {3 * rows:,} rows {what}", f"{rate / 1e3:.0f} k/s", "", "", target
    rate, _ = measure(rows // 3, strategy=Reader)
    yield "A backtest that plays every quote, and reads ToM", f"{rate / 1e3:.0f} k/s", "", "", ""


if __name__ == "__main__":
    for line in lines(*map(int, sys.argv[1:])):
        print(" | ".join(line), flush=True)
