"""Emerald's real size: python -m tests.benchmarks.scale [--size SIZE] [--brief] [ROW ...]

In full it is 12 clouds, 5,000 underlyings and 1,000,000 series. Each row runs in a process of its
own, under a cap on time and memory, against a responder that hangs up after 3 s of silence.
It exits with 1 if a row fails to do its work. A target that is missed is only marked.
"""

import argparse
import contextlib
import importlib.util
import json
import logging
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile

from meiclient.engine.front.basics import is_compiled
from tests.benchmarks import bench
from tests.benchmarks.scale_rows import CHAIN, ROWS, Run

CLOUDS = 12
UNDERLYINGS = {"brief": 24, "tenth": 500, "full": 5000}
MEMORY = 6 << 30  # of address space
MOST_GROWTH = 15
MOST_SILENCE = 0.5
SHORTEST = 0.01  # seconds: a time below two of Python's thread switches is mostly chance
# The limits for the measures that are not the time of some work.
MOST = {"wait": MOST_SILENCE, "share": 0.05}
UNITS = {
    "time": bench.duration,
    "wait": bench.duration,
    "share": lambda share: f"{share:.0%} of a core",
    "memory": lambda size: f"{size / 1e6:.0f} MB",
}


def run_here(name, size):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    logging.getLogger("meiclient").setLevel(logging.CRITICAL)
    count = UNDERLYINGS[size]
    with bench.responder(
        CHAIN * count, underlyings=count, clouds=CLOUDS, watch=True, core=None
    ) as responder:
        ROWS[name][1](Run(responder, count, idle_seconds=0.05 if size == "brief" else 2))


class Result:
    """The figures of one row at one size, and why it failed if it did."""

    def __init__(self, name, size, seconds):
        command = [sys.executable, "-m", __spec__.name, "--here", size, name]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with tempfile.TemporaryDirectory() as scratch:  # which a row that is killed would leave
            env = os.environ | {"TMPDIR": scratch, "OPENBLAS_NUM_THREADS": "1"}
            env["BENCHMARK_RESPONDER"] = str(bench.build("responder"))
            with subprocess.Popen(command, env=env, start_new_session=True, **pipes) as process:
                try:
                    output, errors = process.communicate(timeout=seconds)
                except subprocess.TimeoutExpired:
                    output = None
                finally:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(process.pid, signal.SIGKILL)
                if output is None:
                    output, errors = process.communicate()[0], f"not done in {seconds:g} s"
        self.failure = None
        if process.returncode:
            print(f"{name}, {size}: {errors}", file=sys.stderr)
            # The last error of a traceback, without the notes that follow it.
            causes = re.findall(r"^[ |]*(?:\w+\.)*([A-Z]\w+(?:: .*)?)$", errors, re.MULTILINE)
            self.failure = (causes[-1] if causes else errors.strip())[:80] or "it was killed"
        self.figures, self.silences = {}, {}
        for kind, measure, value in map(json.loads, output.splitlines()):
            if kind == "silence":
                self.silences[measure] = value
            else:
                self.figures[measure] = kind, value


def marked(text, missed):
    return f"**{text}, missed**" if missed else text


def growth(tenth, full):
    """A time too short to measure gives only a bound, which can show a miss but not a pass."""
    if tenth >= SHORTEST:
        return marked(f"{full / tenth:.1f}", full / tenth > MOST_GROWTH)
    if full > MOST_GROWTH * SHORTEST:
        return marked(f"over {full / SHORTEST:.0f}", True)
    return "too short to tell"


def show(title, results, ceilings):
    """`ceilings` has the most that some measures may be, by size."""
    measures = [m for result in results.values() for m in (*result.figures, *result.silences)]
    for measure in dict.fromkeys(measures):
        cells, times = {}, {}
        for size, result in results.items():
            if measure in result.figures:
                kind, value = result.figures[measure]
                most = ceilings.get((size, measure), MOST.get(kind, value))
                cells[size] = marked(UNITS[kind](value), value > most)
                times |= {size: value} if kind == "time" else {}
        silences = [r.silences[measure] for r in results.values() if measure in r.silences]
        bench.table_row(
            f"{title}: {measure}",
            *(cells.get(size, "") for size in results),
            growth(**times) if len(times) == 2 else "",
            marked(f"{max(silences):.2f} s", max(silences) > MOST_SILENCE) if silences else "",
        )
    if any(result.failure for result in results.values()):
        failures = (f"**failed: {r.failure}**" if r.failure else "" for r in results.values())
        bench.table_row(title, *failures, "", "")


def no_more_than(results):
    """Ceilings from another row's figures, with a quarter and a little more for chance."""
    slack = {"time": SHORTEST, "memory": 1 << 22}
    return {
        (size, measure): 1.25 * value + slack[kind]
        for size, result in results.items()
        for measure, (kind, value) in result.figures.items()
        if kind in slack
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"some of: {', '.join(ROWS)}")
    parser.add_argument("--size", choices=["tenth", "full", "both"], default="both")
    parser.add_argument("--brief", action="store_true", help="only see that it works")
    parser.add_argument("--seconds", type=float, default=60, help="the cap on each row's time")
    parser.add_argument(
        "--here", choices=UNDERLYINGS, help="run in this process, for a profiler, and print JSON"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(unknown)}")
    asked = {*(arguments.rows or ROWS)}
    if "quoted" in asked and not importlib.util.find_spec("pandas"):
        parser.error("the row `quoted` needs pandas")
    if arguments.here:
        for name in arguments.rows or ROWS:
            run_here(name, arguments.here)
        return 0

    sizes = ["tenth", "full"] if arguments.size == "both" else [arguments.size]
    print(f"The core is {'compiled' if is_compiled() else 'NOT compiled'}.")
    if arguments.brief:
        sizes = ["brief"]
        print("This is a brief run on less data: its figures mean nothing.")
    print()
    columns = [f"{CHAIN * UNDERLYINGS[size]:,} series" for size in sizes]
    bench.table_row("Work", *columns, f"Growth, ≤ {MOST_GROWTH}", f"Silence, ≤ {MOST_SILENCE} s")
    bench.table_row(*["---"] * (len(sizes) + 3))
    asked |= {"accepted"} if "refused" in asked else set()  # which is its yardstick
    done = {}
    for name in filter(asked.__contains__, ROWS):
        done[name] = {size: Result(name, size, arguments.seconds) for size in sizes}
        show(ROWS[name][0], done[name], no_more_than(done["accepted"]) if name == "refused" else {})
    return int(any(result.failure for results in done.values() for result in results.values()))


if __name__ == "__main__":
    sys.exit(main())
