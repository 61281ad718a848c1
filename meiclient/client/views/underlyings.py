"""`session.underlyings` and `session.complex_strategies`."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping
from decimal import Decimal

from meiclient.client.commands.quoting import only
from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime
from meiclient.engine.guard import Guard
from meiclient.engine.outbox import Ticket
from meiclient.engine.quoter import Quoter
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import InvalidArgument, NotListed
from meiclient.model.series import Series
from meiclient.model.states import Arm2Setting, ArmSetting, Hold, Phase, Protection
from meiclient.model.values.prices import Price, brief, parse_price
from meiclient.model.values.read_only import ReadOnly
from meiclient.model.values.symbols import parse_underlying, printable
from meiclient.wire.codes import SeriesStatus, Side, SystemStatus


class Underlying:
    """One underlying, live: each attribute is read when you ask for it."""

    symbol = ReadOnly[str]()

    def __init__(self, runtime: Runtime, quoters: tuple[Quoter, ...], symbol: str) -> None:
        self.symbol = symbol
        self._runtime = runtime
        self._engine = runtime.engine
        self._quoters = quoters

    @property
    def _guard(self) -> Guard:
        with self._runtime.lock:
            return only(self._quoters).guard(self.symbol)

    @property
    def cloud(self) -> str:
        catalogue = self._engine.catalogue
        return catalogue.cloud_of(catalogue.groups[self.symbol])

    @property
    def system_status(self) -> SystemStatus | None:
        """Its cloud's, or `None` before that has started."""
        return self._engine.clouds[self.cloud].status

    @property
    def phase(self) -> Phase:
        """It is `CLOSED` from the closing time of its last series, or the end of system hours."""
        with self._runtime.lock:
            return self._engine.market.phase(self.symbol)

    @property
    def opens_at(self) -> datetime.datetime | None:
        """When the exchange said that its latest opening or reopening would begin."""
        return self._engine.market.phases.get(self.symbol, (Phase.PRE_OPEN, None))[1]

    @property
    def hold(self) -> Hold | None:
        return self._engine.holds.covering(self.symbol)

    @property
    def protection(self) -> Protection | None:
        """The one that stops standard quotes. `None` means that none is known."""
        return self._guard.quotes

    @property
    def equote_protection(self) -> Protection | None:
        return self._guard.equotes

    @property
    def complex_protection(self) -> Protection | None:
        return self._guard.complex

    @property
    def arm(self) -> ArmSetting | None:
        """The setting in force: its own, else the MPID's default, else the exchange's."""
        with self._runtime.lock:
            return self._engine.arm.in_force(self.cloud, *self._guard.pair)

    @property
    def arm2(self) -> Arm2Setting | None:
        return self._engine.arm.arm2.get((self.cloud, *self._guard.pair))

    def opening_width(self, series: Series, bid: Price) -> Decimal | None:
        """The widest quote with this bid that counts in the opening, relief included."""
        with self._runtime.lock:
            return self._engine.widths.valid(
                self._engine.catalogue.row_of(series), parse_price(bid)
            )

    def trading_status(self, series: Series) -> SeriesStatus | None:
        """The latest closing rotation or reopening announced for one series alone."""
        with self._runtime.lock:
            return self._engine.market.series_statuses.get(self._engine.catalogue.row_of(series))

    def single_side_protections(self) -> list[tuple[Series | ComplexStrategy, Side]]:
        """The sides that are known to need `reset_single_side`."""
        with self._runtime.lock:
            return self._engine.single_sides.shut_in(self._guard)

    def why_not(self) -> str | None:
        """Why its quotes would be refused now and what to do about it, or `None`."""
        with self._runtime.lock:
            obstacle = self._guard.obstacle()
        return None if obstacle is None else obstacle.message

    def wait_quotable(self) -> Request[None]:
        """Answers when `why_not()` is `None`. It resets nothing, so something else may have to.

        It fails if the session closes, or the cloud has no port left to dial.
        """
        guard, ticket = self._guard, Ticket[None](f"wait_quotable {self.symbol}")

        def check() -> bool:
            if self._engine.closing or guard.cloud.has_given_up(quotes=True):
                self._engine.outbox.fail(ticket, guard.cloud.outage(quotes=True).error())
            elif guard.obstacle() is None and not guard.quotes_await_reset:
                self._engine.outbox.succeed(ticket, None)
            return ticket.done

        with self._runtime as engine:
            if not check():
                engine.watchers.append(check)
        return Request(self._runtime, ticket)

    def __repr__(self) -> str:
        return f"<Underlying {printable(self.symbol)} on cloud {self.cloud}: {self.phase.value}>"


class Underlyings(Mapping[str, Underlying]):
    def __init__(self, runtime: Runtime, quoters: tuple[Quoter, ...]) -> None:
        self._runtime = runtime
        self._quoters = quoters

    def __getitem__(self, symbol: str) -> Underlying:
        symbol = parse_underlying(symbol)
        self._runtime.engine.catalogue.group_of(symbol)
        return Underlying(self._runtime, self._quoters, symbol)

    def __iter__(self) -> Iterator[str]:
        with self._runtime.lock:
            return iter(list(self._runtime.engine.catalogue.underlyings))

    def __len__(self) -> int:
        return len(self._runtime.engine.catalogue.underlyings)

    def __repr__(self) -> str:
        return f"<{len(self):,} underlyings>"


class ComplexStrategies:
    """Those of the exchange's current session. Iterate, or look one up."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def by_id(self, strategy_id: int, cloud: str | None = None) -> ComplexStrategy:
        """Raises `NotListed`."""
        engine = self._runtime.engine
        keys = [(name, strategy_id) for name in engine.clouds if cloud in (None, name)]
        found = list(filter(None, map(engine.strategies.by_id.get, keys)))
        if len(found) > 1:
            raise InvalidArgument(f"Several clouds have a Strategy ID {strategy_id}. Pass cloud=.")
        if not found:
            raise NotListed(f"No complex strategy has the Strategy ID {brief(strategy_id)}.")
        return found[0]

    def __iter__(self) -> Iterator[ComplexStrategy]:
        with self._runtime.lock:
            return iter(list(self._runtime.engine.strategies.by_id.values()))

    def __len__(self) -> int:
        return len(self._runtime.engine.strategies.by_id)

    def __repr__(self) -> str:
        return f"<{len(self):,} complex strategies>"
