"""Everyone but the firm, as a scenario sets them going. Each underlying has its own."""

import random
from collections.abc import Callable

from meiclient.sim.exchange.clock import MS, Clock
from meiclient.sim.exchange.crowd.brokers import Brokers
from meiclient.sim.exchange.crowd.customers import Customers
from meiclient.sim.exchange.crowd.makers import Makers
from meiclient.sim.exchange.crowd.stock import STEP, Stock
from meiclient.sim.exchange.scenario import Scenario
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.arrivals import Arrivals


class Crowd:
    _opens_at = 0  # when the competing market makers first quote

    def __init__(self, option_class: OptionClass, scenario: Scenario) -> None:
        seed = option_class.cloud.market.seed

        def dice(purpose: str) -> random.Random:
            # One for each purpose, so that what the firm does cannot change the prices to come.
            return random.Random(f"{seed}/{option_class.symbol}/{purpose}")

        self._option_class = option_class
        self._clock = option_class.cloud.market.clock
        self._delay = round(scenario.pick_off_ms * MS)
        flow = scenario.flow
        self._stock = Stock(option_class, scenario.volatility_ratio, dice("stock"))
        self._makers = makers = Makers(option_class, scenario)
        customers = Customers(option_class, self._stock, makers, flow.max_size)
        self._brokers = brokers = Brokers(option_class, customers, makers, flow)
        arrivals = {
            "customers": (flow.customers, customers.take),
            "resting": (flow.resting, customers.rest),
            "informed": (flow.informed, customers.pick_off),
            "prime": (flow.prime, brokers.send_prime),
            "complex": (flow.complex, brokers.send_complex),
        }
        for purpose, (per_second, send) in arrivals.items():
            Arrivals(self._clock, per_second, dice(purpose), send)
        makers.withdraw_until(self._opens_at)

    def gap(self, percent: float, volatility: float | None) -> None:
        """Nobody sees it coming, and nobody trades on it until their delay is up."""
        self._stock.jump(percent)
        self._option_class.volatility = volatility or self._option_class.volatility
        self._option_class.revision += 1
        # With no away market, customers and brokers wait too. Were the competitors' old quotes
        # left up, every gap would be a gift to a strategy whose timer happened to fall just then.
        self._makers.withdraw_until(self._clock.now + self._delay)
        self._clock.call_after(self._delay, self._makers.update)
        self._announce()

    def step(self) -> None:
        """The underlying moves."""
        self._stock.step()
        self._announce()

    def _announce(self) -> None:
        for listener in list(self._option_class.cloud.market.tick_listeners.values()):
            listener(self._option_class.symbol)

    def follow_step(self) -> None:
        """The others catch up with it, `pick_off_ms` later."""
        if self._makers.update():
            self._brokers.reevaluate()


def at_each_step(clock: Clock, lead: int, calls: list[Callable[[], None]]) -> None:
    """Make the calls `lead` nanoseconds before the end of every step. They share one timer."""

    def call_all() -> None:
        clock.call_after(STEP, call_all)
        for call in calls:
            call()

    clock.call_after(STEP - lead, call_all)
