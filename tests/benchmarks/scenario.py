"""The CPU time that the simulated market takes, with its crowd and feeds, and without a client.

    python -m tests.benchmarks.scenario [SECONDS]

The firm prices all 1,000 series every second, and sends each side that has changed.
"""

import sys
import time

from meiclient.sim import Exchange, Scenario, Settings
from tests.sim.firm import MS
from tests.sim.quoter import Quoter


def measure(seconds: int) -> float:
    exchange = Exchange(scenario=Scenario(), settings=Settings(arm=None))
    quoter, spent = Quoter(exchange), 0.0
    connection, feeds = quoter.firm.connection, exchange.market.clouds[0].feeds
    for second in range(seconds):
        blocks, now = quoter.blocks(), second * 1000 * MS
        began = time.process_time()
        connection.feed(blocks, now)
        while now < (second + 1) * 1000 * MS:
            exchange.tick(now)
            connection.take()
            feeds.take_datagrams(now)
            now = exchange.next_deadline()
        spent += time.process_time() - began
    return spent


if __name__ == "__main__":
    seconds = int(sys.argv[1]) if sys.argv[1:] else 600
    print(f"{measure(seconds):.1f} s of CPU for {seconds} s of trading")
