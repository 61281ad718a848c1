"""A strategy, and ten seconds of data to try it on. docs/guides/backtesting.md explains the profit.

Run this file to write ticks.csv, quotes.csv and trades.csv to a new folder, `day`.
"""

from pathlib import Path

from meiclient import Strategy

TABLES = {
    "ticks.csv": """\
time,underlying,price
2026-12-14 09:30:00.000,SPY,600.00
2026-12-14 09:30:05.000,SPY,600.40
2026-12-14 09:30:09.000,SPY,600.40
""",
    "quotes.csv": """\
time,symbol,bid,bid_size,ask,ask_size
2026-12-14 09:30:00.000,SPY270115C00600000,4.10,30,4.20,30
2026-12-14 09:30:05.002,SPY270115C00600000,4.30,30,4.40,30
""",
    "trades.csv": """\
time,symbol,price,size,side
2026-12-14 09:30:01.000,SPY270115C00600000,4.20,8,buy
2026-12-14 09:30:03.000,SPY270115C00600000,4.10,20,sell
""",
}


class Cautious(Strategy):
    """Pulls its quote when the underlying moves, and comes back a moment later."""

    def on_start(self) -> None:
        self.call = self.session.series["SPY270115C00600000"]

    def on_tick(self, underlying: str) -> None:
        self.session.withdraw(self.call)
        self.clock.after(0.1, self.quote)

    def quote(self) -> None:
        value = 4.15 + 0.5 * (self.source.spot("SPY") - 600)
        bid, ask = round(value - 0.05, 2), round(value + 0.05, 2)
        self.session.quote(self.call, bid=(bid, 10), ask=(ask, 10))


if __name__ == "__main__":
    folder = Path("day")
    folder.mkdir()
    for name, text in TABLES.items():
        (folder / name).write_text(text)
        print(f"Wrote {folder / name}")
