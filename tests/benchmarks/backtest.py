"""How much faster than real time a backtest runs: `python -m tests.benchmarks.backtest`.

With `--against FOLDER`, a built checkout of another version, it gives the ratio of their CPU times
instead. It exits 1 if it misses the target, which is for the compiled core.
"""

import argparse
import inspect
import logging
import multiprocessing
import os
import pkgutil
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

SECONDS, SERIES, TARGET, TARGET_RATIO = 600, 1000, 20, 0.5
TURN = 20  # seconds of the day that one version plays before the other has the processor
HERE = Path(__file__).parents[2]
_SURFACE = "meiclient.strategies.surface:Surface"
#: Each strategy and its parameters. The first is `surface` as it was before it pegged: each side
#: is sent once a second, if it has moved at all. The target is for that one.
WORK = {
    "surface with no pegs": (_SURFACE, {"interval": 1, "max_move": 0, "slack": 0}),
    "surface": (_SURFACE, {"interval": 1}),
    "join": ("meiclient.strategies.join:Join", {}),
    "auction": ("meiclient.strategies.auction:Responder", {}),
    "A strategy that does nothing": ("meiclient:Strategy", {}),
}


class Run(NamedTuple):
    compiled: bool
    quotes: int
    fills: int
    wall: float
    cpu: float

    def __str__(self):
        return (
            f"{'' if self.compiled else 'un'}compiled, {self.quotes:,} quotes and "
            f"{self.fills:,} fills in {self.cpu:.1f} s of CPU time"
        )


class Turns:
    """Two processes share one core by turns, so whatever else the machine does slows both alike."""

    def __init__(self, other):
        self._other = other
        self._due = TURN

    def wait(self):
        self._other.recv()

    def hand_over(self):
        self._other.send(None)

    def progress(self, played):
        while played >= self._due:
            self._due += TURN
            self.hand_over()
            self.wait()


def play(folder, seconds, work, turns=None):
    """In a process that has yet to import meiclient. What a version lacks is left out."""
    if turns:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        turns.wait()
    sys.path.insert(0, str(folder))
    import meiclient

    meiclient.__path__.append(str(folder))  # for its strategies, which are outside the package
    from meiclient import Reentry, backtest
    from meiclient.sim import Scenario

    logging.getLogger("meiclient").setLevel(logging.ERROR)
    name, parameters = work
    kind = pkgutil.resolve_name(name)
    known = inspect.signature(kind).parameters
    strategy = kind(**{key: value for key, value in parameters.items() if key in known})
    # Without re-entry, an ARM trip would leave less to quote, and flatter the figure.
    reentry = Reentry(after=("arm",), cool_down=1, max_count=seconds)
    scenario, progress = Scenario(listing=SERIES), turns and turns.progress
    began, began_cpu = time.perf_counter(), time.process_time()
    result = backtest(
        strategy, seconds=seconds, scenario=scenario, reentry=reentry, progress=progress
    )
    wall, cpu = time.perf_counter() - began, time.process_time() - began_cpu
    compiled = not sys.modules["meiclient.engine.core.table"].__file__.endswith(".py")
    return Run(compiled, result.quotes_sent, result.fills, wall, cpu)


def play_in_turns(folder, seconds, work, other):
    turns = Turns(other)
    try:
        return play(folder, seconds, work, turns)
    finally:  # even after an error, the other must have all its turns
        for _ in range(seconds // TURN + 1):
            turns.hand_over()


def play_both(folder, seconds, work):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    theirs.send(None)  # ours has the first turn
    with ProcessPoolExecutor(2, context, max_tasks_per_child=1) as pool:
        terms = [HERE, folder], [seconds] * 2, [work] * 2, [ours, theirs]
        return list(pool.map(play_in_turns, *terms))


def compare(folder, seconds):
    ratios = []
    for name, work in WORK.items():
        ours, theirs = play_both(folder, seconds, work)
        ratios.append(ours.cpu / theirs.cpu)
        print(f"{name}: {ratios[-1]:.2f} of the time\n  here: {ours}\n  there: {theirs}")
    print(f"The target for the first is {TARGET_RATIO}.")
    return int(ratios[0] > TARGET_RATIO)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--seconds", type=int, default=SECONDS)
    arguments = parser.parse_args()
    folder, seconds = arguments.against, arguments.seconds
    if folder:
        if not (folder / "meiclient" / "__init__.py").is_file():
            parser.error(f"{folder} is not a checkout of meiclient.")
        return compare(folder.resolve(), seconds)
    run = play(HERE, seconds, WORK["surface"])
    print(
        f"{seconds} s of surface over {SERIES:,} series: {run}\n{seconds / run.wall:.0f} times "
        f"real time ({seconds / run.cpu:.0f} by CPU time); target {TARGET}"
    )
    return int(seconds / run.wall < TARGET)


if __name__ == "__main__":
    sys.exit(main())
