"""The exchange as its host sees it."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar, Unpack

from meiclient.model.config import Config
from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.control import Control
from meiclient.sim.exchange.control.access import find_class, find_line
from meiclient.sim.exchange.crowd import Crowd, at_each_step
from meiclient.sim.exchange.options import Options, build_config, build_market
from meiclient.sim.exchange.reporting.display import Display
from meiclient.sim.exchange.scenario import Scenario
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.timeline import Timeline
from meiclient.sim.exchange.transport.connection import Listener, ServerConnection

_C = TypeVar("_C", bound=Crowd)


class Exchange(Control):
    """A simulated Emerald with no I/O. The same calls give the same bytes in any process.

    Times are whole nanoseconds on the host's clock, from any origin; `now` at construction is
    `starts_at` at the exchange. A control call happens at the latest time given so far.
    """

    def __init__(self, now: int = 0, **options: Unpack[Options]) -> None:
        self.market = build_market(now, **options)
        self._listener = Listener()
        self._display = Display(self.market)
        if self.market.scenario:
            self._start(self.market.scenario)

    def _start(self, scenario: Scenario) -> None:
        crowds, clock = self._gather(Crowd, scenario), self.market.clock
        at_each_step(clock, round(scenario.pick_off_ms * MS), [c.step for c in crowds.values()])
        at_each_step(clock, 0, [crowd.follow_step for crowd in crowds.values()])
        Timeline(self, self.market, scenario, crowds)

    def _gather(self, crowd: type[_C], scenario: Scenario) -> dict[OptionClass, _C]:
        for cloud in self.market.clouds:
            for product_id in cloud.contracts:
                cloud.series(product_id)
        return {each: crowd(each, scenario) for each in self.market.classes.values() if each.books}

    def _access(self) -> AbstractContextManager[MarketState]:
        return nullcontext(self.market)

    # A backtest reads these at every tick and every fill, and here there is no lock to take.

    def spot(self, underlying: str) -> float:
        return find_class(self.market, underlying).spot

    def volatility(self, underlying: str) -> float:
        return find_class(self.market, underlying).volatility

    def make_config(
        self, state_dir: str | os.PathLike[str], addresses: Mapping[str, str] | None = None
    ) -> Config:
        """A client's config for these ports, under the same names.

        `addresses` gives "host:port" for each of `ports`. Without it they are placeholders.
        """
        placeholders = {name: f"sim.invalid:{n + 1}" for n, name in enumerate(self.ports)}
        return build_config(self.market, addresses or placeholders, state_dir)

    def connect(self, port: str, now: int) -> ServerConnection:
        """Open a connection. It is born closed if the port is down or pausing."""
        line = find_line(self.market, port)
        self.market.clock.advance(now)
        clouds = self.market.clouds  # a drop is on none, and takes no request for one
        cloud = next((each for each in clouds if line.gateway in each.gateways), clouds[0])
        return ServerConnection(self._listener, cloud, line)

    def tick(self, now: int) -> None:
        """Act on queued input, and only then on heartbeats and timeouts."""
        self.market.clock.advance(now)
        if self._listener.waiting:
            self._listener.process_input()
        for connection in list(self._listener.connections):
            connection.check_timers()
        self._display.flush()

    def next_deadline(self) -> int | None:
        """When `tick` next has something to do, if nothing arrives first."""
        soonest = self.market.clock.next_deadline()
        for connection in self._listener.connections:
            due = connection.next_deadline()
            if soonest is None or due < soonest:
                soonest = due
        return soonest

    def excuse_silence(self, duration: int, now: int) -> None:
        """Do not hold this much silence against the firm, because the host itself was stalled."""
        self.market.clock.advance(now)
        for connection in self._listener.connections:
            connection.excuse_silence(duration)
