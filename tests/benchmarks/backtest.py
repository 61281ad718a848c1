"""How much faster than real time a backtest runs: `python -m tests.benchmarks.backtest`.

With `--against FOLDER`, a built checkout of another version, it gives the ratio of their CPU times
instead. It exits 1 if it misses the target, which is for the compiled core.
"""

import argparse
import inspect
import logging
import multiprocessing
import sys
import time
from pathlib import Path
from typing import NamedTuple

SECONDS, SERIES, TARGET, TARGET_RATIO = 600, 1000, 20, 0.5
HERE = Path(__file__).parents[2]
#: `surface` as it was before it pegged: each side is sent once a second, if it has moved at all.
SAME_WORK = {"max_move": 0, "slack": 0}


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


def play(folder, seconds, parameters):
    """In a process that has yet to import meiclient. What a version lacks is left out."""
    sys.path.insert(0, str(folder))
    import meiclient

    meiclient.__path__.append(str(folder))  # for its strategies, which are outside the package
    from meiclient.sim import Scenario
    from meiclient.strategies.surface import Surface

    def taken(function, **arguments):
        return {k: v for k, v in arguments.items() if k in inspect.signature(function).parameters}

    logging.getLogger("meiclient").setLevel(logging.ERROR)
    # Without re-entry, an ARM trip would leave less to quote, and flatter the figure.
    reentry = meiclient.Reentry(after=("arm",), cool_down=1, max_count=seconds)
    options = taken(meiclient.backtest, reentry=reentry, top_of_market=False)
    strategy = Surface(**taken(Surface, interval=1, **parameters))
    began, began_cpu = time.perf_counter(), time.process_time()
    result = meiclient.backtest(
        strategy, seconds=seconds, scenario=Scenario(listing=SERIES), **options
    )
    wall, cpu = time.perf_counter() - began, time.process_time() - began_cpu
    compiled = not sys.modules["meiclient.engine.core.table"].__file__.endswith(".py")
    return Run(compiled, result.quotes_sent, result.fills, wall, cpu)


def compare(folder, seconds):
    """Each pair runs side by side, so that whatever else the machine does slows both."""
    ratios = []
    for name, parameters in ("The same work", SAME_WORK), ("Each one's default", {}):
        with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=1) as pool:
            ours, theirs = pool.starmap(
                play, [(each, seconds, parameters) for each in (HERE, folder)]
            )
        ratios.append(ours.cpu / theirs.cpu)
        print(f"{name}: {ratios[-1]:.2f} of the time\n  here: {ours}\n  there: {theirs}")
    print(f"The target for the same work is {TARGET_RATIO}.")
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
    run = play(HERE, seconds, {})
    print(
        f"{seconds} s of surface over {SERIES:,} series: {run}\n{seconds / run.wall:.0f} times "
        f"real time ({seconds / run.cpu:.0f} by CPU time); target {TARGET}"
    )
    return int(seconds / run.wall < TARGET)


if __name__ == "__main__":
    sys.exit(main())
