"""The session, which is the same class on every host."""

from __future__ import annotations

import datetime
from array import array
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

from meiclient.client.commands.mpid import MpidView
from meiclient.client.commands.quoting import load_arrays
from meiclient.client.leaving import error_on_leaving
from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime
from meiclient.client.streams import EventStream
from meiclient.client.views.positions import Executions, SessionPositions
from meiclient.client.views.underlyings import ComplexStrategies
from meiclient.model.config import Config
from meiclient.model.desk.change import parse_reason
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Event
from meiclient.model.listing import Listing
from meiclient.model.reports import CancelReport, FlushReport, Statistics
from meiclient.model.series import Series
from meiclient.model.states import ArmSetting, Hold
from meiclient.model.values.prices import Price, brief, parse_price, parse_spot
from meiclient.model.values.read_only import ReadOnly, cached_read_only
from meiclient.model.values.symbols import parse_underlying, spelling_in

if TYPE_CHECKING:
    from meiclient.client.views.market import Market
    from meiclient.model.chain import Chain
    from meiclient.model.values.labels import Column

_E = TypeVar("_E", bound=Event)


class Session(MpidView):
    """A firm's ports, logged in. Get one from `open_session`, `connect` or `aio.open_session`.

    Any thread may use it. With several MPIDs, quotes and resets go through `mpid()`, while
    cancels and withdrawals here cover them all.
    """

    config = ReadOnly[Config](
        "To change a limit, call set_limits. For a setting, open a new session."
    )
    series = ReadOnly[Listing]()
    executions = ReadOnly[Executions]()
    complex_strategies = ReadOnly[ComplexStrategies]()

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, tuple(runtime.driver.quotes))
        self.config = runtime.driver.config
        self.series = Listing(runtime.driver.catalogue)
        self.executions = Executions(runtime)
        self.complex_strategies = ComplexStrategies(runtime)

    @property
    def trading_date(self) -> datetime.date:
        """The day that the exchange's times are in."""
        return self._driver.day

    @cached_read_only
    def positions(self) -> SessionPositions:
        """Net contracts by series, over all of this session's MPIDs."""
        return SessionPositions(self._runtime, None)

    def mpid(self, mpid: str) -> MpidView:
        """The commands and views of one MPID.

        Raises:
            InvalidArgument: It is not one of the config's MPIDs.
        """
        name = spelling_in(self._mpids, mpid) if isinstance(mpid, str) else None
        if name is None or name not in self._mpids:
            known = ", ".join(self.config.mpids)
            raise InvalidArgument(f"{brief(mpid)} is not one of this session's MPIDs: {known}.")
        return MpidView(self._runtime, (name,))

    def flush(self) -> Request[FlushReport]:
        """Answers when every side wanted before this call is settled. It never fails."""
        with self._runtime as driver:
            return Request(self._runtime, driver.commands.flush())

    # Events.

    @overload
    def events(self) -> EventStream[Event]: ...
    @overload
    def events(self, *types: type[_E]) -> EventStream[_E]: ...
    def events(self, *types: type[Event]) -> EventStream[Any]:
        """A new stream of events of these types, from now on.

        With no types it has all but market data and the opening list of series.

        Raises:
            InvalidArgument: A type is not an event class, or is `PositionChange`.
        """
        with self._runtime:
            return EventStream(self._runtime, types, self.config.session.stream_capacity)

    def on_event(self, callback: Callable[[Any], object], *types: type[Event]) -> EventStream[Any]:
        """Call back with each such event, in order, until the stream returned is closed.

        Raises:
            InvalidArgument: A type is not an event class, or is `PositionChange`.
        """
        stream = self.events(*types)
        stream._feed_later(callback)
        return stream

    # Market data.

    @property
    def market(self) -> Market:
        """What the feeds show. Raises `InvalidArgument` if this session reads none."""
        return self._market

    @cached_property
    def _market(self) -> Market:
        if self._runtime.feeds is None:
            raise InvalidArgument("This session has no feeds. Add [[clouds.feeds]] to its config.")
        from meiclient.client.views.market import Market

        return Market(self._runtime.feeds.subscription)

    def set_spot(self, underlying: str, price: Price) -> None:
        """Give an underlying's latest price, for its pegs to follow. NaN withdraws them.

        Call it for a price that has not changed too, since a peg's `max_age_ms` runs from here.

        Raises:
            InvalidArgument: The price is malformed, or the underlying is not listed.
        """
        spot, driver = parse_spot(price), self._driver
        with driver.lock:
            number = driver.catalogue.groups.get(underlying) if type(underlying) is str else None
            if number is None:
                number = driver.catalogue.group_of(parse_underlying(underlying))
            if driver.commands.set_spot(number, spot):
                driver.wake()

    # Limits and the kill switch.

    def set_limits(
        self, underlying: str | None = None, *, reason: str = "by the program", **limits: object
    ) -> Request[None]:
        """Change limits, for one underlying or all, and withdraw what no longer fits.

        `set_limits("SPY", max_quote_size=20)` sets one, and `None` for a value clears a change. A
        change binds every process that shares this `state_dir` until it is cleared, and is on disk
        once the request has succeeded.

        Raises:
            InvalidArgument: A value is bad, or is looser than the config allows.
        """
        if not limits:
            raise InvalidArgument("Name a limit, as in set_limits(max_position=100).")
        with self._runtime as driver:
            name = None if underlying is None else self._listed(parse_underlying(underlying))[0]
            return Request(self._runtime, driver.desk.set_limits(name, limits, reason))

    def set_reference(self, series: Series | Chain, price: Column | Price) -> None:
        """Set the price that the collar is around. In an array, NaN takes one away.

        Raises:
            InvalidArgument: An argument is malformed.
        """
        rows = self._rows(series, single=True)
        if isinstance(series, Series) and not isinstance(price, float):
            units = memoryview(array("q", [parse_price(price)]))
        else:
            units = load_arrays().references(price, None if isinstance(series, Series) else series)
        with self._driver.lock:
            self._driver.commands.set_references(rows, units)

    def alive(self) -> None:
        """Tell the dead-man switch that the owner is well, for every underlying."""
        with self._driver.lock:
            self._driver.commands.alive()

    def kill(self, reason: str, underlying: str | None = None) -> Request[CancelReport]:
        """Cancel an underlying, or everything, and put it on hold until `revive`.

        The hold binds every process that shares this `state_dir`, and outlasts restarts. It
        is on disk once the request has succeeded.

        Raises:
            InvalidArgument: An argument is malformed.
        """
        arguments = _hold_arguments(reason, underlying)
        with self._runtime as driver:
            return Request(self._runtime, driver.holds.kill(*arguments))

    def revive(self, reason: str, underlying: str | None = None) -> Request[None]:
        """Lift the hold that `kill` placed with this `underlying`, and reset what it covered.

        Raises:
            InvalidArgument: An argument is malformed.
        """
        arguments = _hold_arguments(reason, underlying)
        with self._runtime as driver:
            return Request(self._runtime, driver.holds.revive(*arguments))

    @property
    def holds(self) -> list[Hold]:
        """The holds that are in force."""
        with self._driver.lock:
            return self._driver.holds.active()

    # State.

    @property
    def arm_settings(self) -> list[ArmSetting]:
        """Every ARM setting that the exchange has told of, defaults included."""
        with self._driver.lock:
            return list(dict.fromkeys(self._driver.queries.arm_settings().values()))

    def statistics(self) -> Statistics:
        """The session's counts and timings, as they are now."""
        with self._driver.lock:
            return self._driver.queries.statistics()

    # Closing.

    def close(self) -> Request[None]:
        """What leaving the block does: cancel what this session put up, and log out."""
        with self._runtime as driver:
            return Request(self._runtime, driver.lifecycle.close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        try:
            self.close().result()
        except Exception as closing:
            if error_on_leaving(error, closing) is not error:
                raise
        finally:
            self._runtime.host.join()

    def __repr__(self) -> str:
        ports = self._driver.ports.states()
        state = f"{sum(port.up for port in ports)} of {len(ports)} ports up"
        state = "closed" if self._driver.lifecycle.closed.done else state
        return f"<Session {' '.join(self.config.mpids)}: {state}, {len(self.series):,} series>"


def _hold_arguments(reason: str, underlying: str | None) -> tuple[str, str | None]:
    return parse_reason(reason), None if underlying is None else parse_underlying(underlying)
