"""A strategy that requotes on each tick. Its tests are in test_on_ticks.py."""

from meiclient import Execution, Pending
from meiclient.strategies.pricing import Priced, solved_value


class OnTicks(Priced):
    underlyings: tuple[str, ...] = ("SPY",)
    width: float = 0.20
    size: int = 20
    pause: float = 2.0  # seconds out of an underlying after its latest fill

    def on_start(self) -> None:
        self.chains = {name: self.standard_chain(name) for name in self.underlyings}
        self.returns: dict[str, Pending] = {}

    def on_tick(self, underlying: str) -> None:
        if underlying in self.returns or self.session.underlyings[underlying].why_not():
            return
        chain = self.chains[underlying]
        value = solved_value(self.greeks(underlying, chain))
        bid, ask = value - self.width / 2, value + self.width / 2
        self.session.quote_many(chain, bid=bid, bid_size=self.size, ask=ask, ask_size=self.size)

    def on_stale(self, underlying: str) -> None:
        self.session.withdraw(self.chains[underlying])

    def on_execution(self, execution: Execution) -> None:
        name = execution.series.underlying
        self.session.withdraw(self.chains[name])
        if name in self.returns:  # a second fill was already on its way
            self.returns[name].cancel()
        self.returns[name] = self.clock.after(self.pause, lambda: self.come_back(name))

    def come_back(self, underlying: str) -> None:
        del self.returns[underlying]
        self.on_tick(underlying)
