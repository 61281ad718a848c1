"""How much faster than real time a backtest runs: `python -m tests.benchmarks.backtest`.

It exits 1 below the target, which is for the compiled core.
"""

import logging
import sys
import time

import meiclient
from meiclient.engine.front.basics import is_compiled
from meiclient.sim import Scenario
from meiclient.strategies.surface import Surface

SECONDS, SERIES, TARGET = 600, 1000, 20


def main() -> int:
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    # Without re-entry, an ARM trip would leave less to quote, and flatter the figure.
    reentry = meiclient.Reentry(after=("arm",), cool_down=1, max_count=SECONDS)
    began, began_cpu = time.perf_counter(), time.process_time()
    result = meiclient.backtest(
        Surface(interval=1),
        seconds=SECONDS,
        scenario=Scenario(listing=SERIES),
        reentry=reentry,
        top_of_market=False,
    )
    wall, cpu = time.perf_counter() - began, time.process_time() - began_cpu
    print(
        f"{SECONDS} s of surface over {SERIES:,} series, {'' if is_compiled() else 'un'}compiled: "
        f"{result.quotes_sent:,} quotes and {result.fills:,} fills in {wall:.1f} s\n"
        f"{SECONDS / wall:.0f} times real time ({SECONDS / cpu:.0f} by CPU time); target {TARGET}"
    )
    return int(SECONDS / wall < TARGET)


if __name__ == "__main__":
    sys.exit(main())
