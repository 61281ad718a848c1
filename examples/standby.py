"""A standby for primary.py: `python standby.py CONFIG`, on the same ports or on its own.

`meiclient run primary.py --standby --set size=20 --config CONFIG` does the same.
"""

import logging
import sys

import trio
from primary import OneSeries

import meiclient


async def main(config: str) -> None:
    await meiclient.run_strategy(OneSeries(size=20), config, standby=True)


if __name__ == "__main__":
    logging.basicConfig(level="INFO", format="%(message)s", stream=sys.stdout)
    trio.run(main, sys.argv[1])
