"""A source fed by another program, which appends lines such as `SPY 600.12 0.16` to prices.txt.

meiclient run surface --config sim.toml --source examples/price_file.py
"""

import io

import trio

from meiclient import LiveSource


class PriceFile(LiveSource):
    """An underlying that gets no line for a second reads as NaN, and its quotes come down."""

    async def run(self) -> None:
        with open("prices.txt", "a+", encoding="utf-8") as file:
            file.seek(0, io.SEEK_END)  # what is there already is of unknown age
            unfinished = ""
            while True:
                *lines, unfinished = (unfinished + file.read()).split("\n")
                for underlying, spot, volatility in map(str.split, filter(str.strip, lines)):
                    self.update(underlying, spot=float(spot), volatility=float(volatility))
                await trio.sleep(0.01)
