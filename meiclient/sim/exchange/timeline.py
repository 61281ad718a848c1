"""Runs a scenario: makes each of its events happen on time."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from meiclient.model.errors import ConfigError, MeiError
from meiclient.model.values.symbols import spelling_in
from meiclient.sim.exchange.clock import SECOND
from meiclient.sim.exchange.control import Control
from meiclient.sim.exchange.control.access import contract_of, find_classes, find_lines
from meiclient.sim.exchange.crowd import Crowd
from meiclient.sim.exchange.scenario import Day, Gap, Halt, NewSeries, Outage, Scenario
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.trading import day
from meiclient.sim.feeds.network import LINES
from meiclient.wire.codes import EventReason, SystemStatus

_E = TypeVar("_E")

_MAX_EVENTS = 100_000  # each is a timer, set at the start
_NOTICE = 5 * SECOND  # of a reopening after an automatic halt (manual 9), and here of the opening


class Timeline:
    """Raises `ConfigError` if the scenario names an underlying or a port that is not there."""

    def __init__(
        self,
        control: Control,
        market: MarketState,
        scenario: Scenario,
        crowds: Mapping[OptionClass, Crowd],
    ) -> None:
        _check_total(market, scenario)
        self._control = control
        self._market = market
        self._start = market.clock.now
        self._opens_at = dict.fromkeys(market.classes.values(), self._start)
        self._outages: Counter[str | None] = Counter()
        self._crowds = crowds
        self._plan_day(scenario.day)
        self._plan("halts", scenario.halts, self._plan_halt)
        self._plan("gaps", scenario.gaps, self._plan_gap)
        self._plan("outages", scenario.outages, self._plan_outage)
        self._plan("new_series", scenario.new_series, self._plan_series)

    @staticmethod
    def _plan(key: str, events: tuple[_E, ...], plan: Callable[[_E], None]) -> None:
        for n, event in enumerate(events):
            try:
                plan(event)
            except MeiError as error:
                raise ConfigError(f"The scenario's {key}[{n}]: {error}") from None

    def _time(self, seconds: float) -> int:
        return self._start + round(seconds * SECOND)

    def _at(self, time: int, action: Callable[[], object]) -> None:
        clock = self._market.clock
        clock.call_after(max(time - clock.now, 0), action)

    def _plan_day(self, times: Day) -> None:
        statuses = {
            SystemStatus.STARTED: times.test_quotes_at,
            SystemStatus.LIVE_QUOTE_WINDOW: times.live_quotes_at,
            SystemStatus.CLOSED: times.closes_at,
        }
        for status, seconds in statuses.items():
            if seconds:
                self._at(self._time(seconds), partial(day.set_system_status, self._market, status))
        for option_class in self._opens_at if times.opens_at else ():
            plan = partial(self._plan_opening, option_class, self._time(times.opens_at))
            self._at(self._time(times.live_quotes_at), plan)
            self._opens_at[option_class] = self._time(times.opens_at)

    def _plan_opening(self, option_class: OptionClass, time: int) -> None:
        """Open at `time`, unless something else keeps the underlying shut for longer."""
        time = self._opens_at[option_class] = max(time, self._opens_at[option_class])
        market = self._market

        def announce() -> None:
            waiting = not option_class.is_open and option_class.opens_at is None
            if waiting and self._opens_at[option_class] == time and not market.closed:
                day.announce_opening(option_class, time - market.clock.now)

        self._at(time - _NOTICE, announce)

    def _plan_halt(self, halt: Halt) -> None:
        def begin(option_class: OptionClass) -> None:
            if not self._market.closed:
                day.halt(option_class, EventReason.AUTOMATIC)
                self._plan_opening(option_class, self._time(halt.at + halt.seconds))

        for option_class in find_classes(self._market, halt.underlying):
            self._at(self._time(halt.at), partial(begin, option_class))

    def _plan_gap(self, gap: Gap) -> None:
        for option_class in find_classes(self._market, gap.underlying):
            if crowd := self._crowds.get(option_class):
                self._at(self._time(gap.at), partial(crowd.gap, gap.percent, gap.volatility))

    def _plan_series(self, new: NewSeries) -> None:
        contract = contract_of(new.symbol)
        if (option_class := self._market.roots.get(contract.root)) is None:
            raise ConfigError(f"no underlying has the root {contract.root!r}.")
        listed = option_class.cloud.product_ids
        if contract in listed:
            raise ConfigError(f"{contract.symbol!r} is listed from the start.")

        def add() -> None:
            if contract not in listed:  # by the control API, in the meantime
                self._control.add_series(new.symbol)

        self._at(self._time(new.at), add)

    def _plan_outage(self, outage: Outage) -> None:
        if outage.feeds and not self._market.feed_settings.kinds:
            raise ConfigError("it cuts the feeds, which are switched off.")
        names = [*self._market.lines, *(name.removeprefix("1/") for name in self._market.lines)]
        lines = find_lines(self._market, outage.port and spelling_in(names, outage.port))
        for port in [None] if outage.feeds else [line.name for line in lines]:
            self._at(self._time(outage.at), partial(self._count_outage, port, 1))
            self._at(self._time(outage.at + outage.seconds), partial(self._count_outage, port, -1))

    def _count_outage(self, port: str | None, change: int) -> None:
        """Outages may overlap, so a port is down while it has any. No port is the feeds."""
        self._outages[port] += change
        if port is None:
            self._control.cut_feed_lines(*LINES if self._outages[port] else ())
        elif self._outages[port]:
            self._control.drop(port, stay_down=True)
        else:
            self._control.restore(port)


def _check_total(market: MarketState, scenario: Scenario) -> None:
    shocks: list[Halt | Gap] = [*scenario.halts, *scenario.gaps]
    total = sum(1 if each.underlying else len(market.classes) for each in shocks)
    total += sum(1 if each.port or each.feeds else len(market.lines) for each in scenario.outages)
    if total > _MAX_EVENTS:
        raise ConfigError(
            f"The scenario has {total:,} halts, gaps and outages, counting each once for every"
            f" underlying or port that it applies to. The most is {_MAX_EVENTS:,}."
        )
