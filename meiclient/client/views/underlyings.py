"""`session.underlyings` and `session.complex_strategies`."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping
from decimal import Decimal

from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime, only
from meiclient.engine.front.queries import MarketStatus, Protections
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import InvalidArgument, NotListed
from meiclient.model.limits import UnderlyingLimits
from meiclient.model.series import Series
from meiclient.model.states import Arm2Setting, ArmSetting, Hold, Phase, Protection
from meiclient.model.values.prices import Price, brief, parse_price
from meiclient.model.values.read_only import ReadOnly
from meiclient.model.values.symbols import parse_underlying, printable
from meiclient.wire.codes import SeriesStatus, Side, SystemStatus


class Underlying:
    """One underlying, live: each attribute is read when you ask for it."""

    symbol = ReadOnly[str]()

    def __init__(self, runtime: Runtime, mpids: tuple[str, ...], symbol: str) -> None:
        self.symbol = symbol
        self._runtime = runtime
        self._driver = runtime.driver
        self._queries = runtime.driver.queries
        self._mpids = mpids

    @property
    def _pair(self) -> tuple[str, str]:
        return only(self._mpids), self.symbol

    @property
    def _protections(self) -> Protections:
        with self._driver.lock:
            return self._queries.protections(*self._pair)

    @property
    def _status(self) -> MarketStatus:
        with self._driver.lock:
            return self._queries.market_status(self.symbol)

    @property
    def cloud(self) -> str:
        """The name of the cloud that lists it."""
        return self._queries.cloud_of(self.symbol)

    @property
    def system_status(self) -> SystemStatus | None:
        """Its cloud's, or `None` before that has started."""
        return self._status.system_status

    @property
    def phase(self) -> Phase:
        """It is `CLOSED` from the closing time of its last series, or the end of system hours."""
        return self._status.phase

    @property
    def opens_at(self) -> datetime.datetime | None:
        """When the exchange said that its latest opening or reopening would begin."""
        return self._status.opens_at

    @property
    def hold(self) -> Hold | None:
        """The hold that covers it, if there is one."""
        return self._driver.holds.covering(self.symbol)

    @property
    def limits(self) -> UnderlyingLimits:
        """Those in force: the config's, as `set_limits` and `meiclient limits` have left them."""
        return self._driver.desk.limits(self.symbol)

    @property
    def protection(self) -> Protection | None:
        """The one that stops standard quotes. `None` means that none is known."""
        return self._protections.quotes

    @property
    def equote_protection(self) -> Protection | None:
        """What blocks its simple eQuotes, if anything does."""
        return self._protections.equotes

    @property
    def complex_protection(self) -> Protection | None:
        """What blocks its complex eQuotes, if anything does."""
        return self._protections.complex

    @property
    def arm(self) -> ArmSetting | None:
        """The setting in force: its own, else the MPID's default, else the exchange's."""
        with self._driver.lock:
            return self._queries.arm(*self._pair)

    @property
    def arm2(self) -> Arm2Setting | None:
        """Its ARM² setting, if it has one."""
        return self._queries.arm2(*self._pair)

    def opening_width(self, series: Series, bid: Price) -> Decimal | None:
        """The widest quote with this bid that counts in the opening, relief included.

        Raises:
            InvalidArgument: An argument is malformed.
            NotListed: The series is not listed.
        """
        with self._driver.lock:
            return self._queries.opening_width(
                self._driver.catalogue.row_of(series), parse_price(bid)
            )

    def trading_status(self, series: Series) -> SeriesStatus | None:
        """The latest closing rotation or reopening announced for one series alone.

        Raises:
            NotListed: The series is not listed.
        """
        with self._driver.lock:
            return self._queries.series_status(self._driver.catalogue.row_of(series))

    def single_side_protections(self) -> list[tuple[Series | ComplexStrategy, Side]]:
        """The sides that are known to need `reset_single_side`."""
        with self._driver.lock:
            return self._queries.single_side_protections(*self._pair)

    def why_not(self) -> str | None:
        """Why its quotes would be refused now and what to do about it, or `None`."""
        with self._driver.lock:
            return self._queries.why_not(*self._pair)

    def wait_quotable(self) -> Request[None]:
        """Answers when `why_not()` is `None`. It resets nothing, so something else may have to.

        It fails if the session closes, or the cloud has no port left to dial.
        """
        with self._runtime as driver:
            return Request(self._runtime, driver.commands.wait_quotable(*self._pair))

    def __repr__(self) -> str:
        return f"<Underlying {printable(self.symbol)} on cloud {self.cloud}: {self.phase.value}>"


class Underlyings(Mapping[str, Underlying]):
    """Each `Underlying`, by symbol. One that is not listed raises `NotListed`."""

    def __init__(self, runtime: Runtime, mpids: tuple[str, ...]) -> None:
        self._runtime = runtime
        self._mpids = mpids
        self._views: dict[str, Underlying] = {}  # a strategy asks at every fill and requote

    def __getitem__(self, symbol: str) -> Underlying:
        if type(symbol) is str and symbol in self._views:
            return self._views[symbol]
        symbol = parse_underlying(symbol)
        self._runtime.driver.catalogue.group_of(symbol)
        return self._views.setdefault(symbol, Underlying(self._runtime, self._mpids, symbol))

    def __iter__(self) -> Iterator[str]:
        with self._runtime.driver.lock:
            return iter(list(self._runtime.driver.catalogue.underlyings))

    def __len__(self) -> int:
        return len(self._runtime.driver.catalogue.underlyings)

    def __repr__(self) -> str:
        return f"<{len(self):,} underlyings>"


class ComplexStrategies:
    """Those of the exchange's current session. Iterate, or look one up."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def by_id(self, strategy_id: int, cloud: str | None = None) -> ComplexStrategy:
        """Raises `NotListed`."""
        driver = self._runtime.driver
        keys = [(name, strategy_id) for name in driver.clouds if cloud in (None, name)]
        found = list(filter(None, map(driver.queries.complex_strategies().get, keys)))
        if len(found) > 1:
            raise InvalidArgument(f"Several clouds have a Strategy ID {strategy_id}. Pass cloud=.")
        if not found:
            raise NotListed(f"No complex strategy has the Strategy ID {brief(strategy_id)}.")
        return found[0]

    def __iter__(self) -> Iterator[ComplexStrategy]:
        with self._runtime.driver.lock:
            return iter(list(self._runtime.driver.queries.complex_strategies().values()))

    def __len__(self) -> int:
        return len(self._runtime.driver.queries.complex_strategies())

    def __repr__(self) -> str:
        return f"<{len(self):,} complex strategies>"
