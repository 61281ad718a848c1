"""A whole strategy. Try it with `meiclient run examples/fixed_width.py --sim`."""

from meiclient import Execution
from meiclient.strategies.pricing import Priced, solved_value


class FixedWidth(Priced):  # a Strategy with an American model
    underlyings: tuple[str, ...] = ("SPY", "IWM")
    expiry: str = "2027-01-15"
    width: float = 0.16
    size: int = 50

    def on_start(self) -> None:
        series = self.session.series
        self.chains = {name: series.chain(name, expiry=self.expiry) for name in self.underlyings}

    def on_timer(self) -> None:
        for name, chain in self.chains.items():
            value = solved_value(self.greeks(name, chain))
            bid, ask = value - self.width / 2, value + self.width / 2
            self.session.quote_many(chain, bid=bid, bid_size=self.size, ask=ask, ask_size=self.size)

    def on_execution(self, execution: Execution) -> None:
        self.session.withdraw(execution.series, execution.side)
        print(f"{self.clock.elapsed:6.1f} s  {execution}")
