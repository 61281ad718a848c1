"""The class that a user's strategy derives from."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, dataclass_transform

import attrs

from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.parsing import fields
from meiclient.model.values.prices import brief
from meiclient.strategy.clock import LONGEST, Pending
from meiclient.strategy.parameters import typed
from meiclient.strategy.roots import standard_roots
from meiclient.strategy.threads import Threads, offload

if TYPE_CHECKING:
    from meiclient.client.session import Session
    from meiclient.model.auction import Auction
    from meiclient.model.chain import Chain
    from meiclient.model.events import Event, Execution, ProtectionTriggered
    from meiclient.model.feed_config import FeedKind
    from meiclient.model.market_data import TopOfMarket
    from meiclient.strategy.accounts import Accounts
    from meiclient.strategy.clock import Clock
    from meiclient.strategy.hedges import Hedge
    from meiclient.strategy.sources import Source

_T = TypeVar("_T")

_interval = fields.check(lambda seconds: 0 <= seconds <= LONGEST, f"0 to {LONGEST:,} seconds")


def _check_hooks(cls: type) -> None:
    """A hook that is misspelt, or async, would never run, and nothing would say so."""
    known = [name for base in cls.__bases__ for name in dir(base) if name.startswith("on_")]
    for name, member in vars(cls).items():
        if name in known and inspect.iscoroutinefunction(member):
            raise ConfigError(f"{cls.__name__}.{name} must be a plain def, not async.")
        if name.startswith("on_") and name not in known and inspect.isfunction(member):
            for close in difflib.get_close_matches(name, set(known) - set(vars(cls)), 1, 0.88):
                raise ConfigError(f"{cls.__name__}.{name} is not a hook. Did you mean {close}?")


@dataclass_transform(kw_only_default=True, eq_default=False, field_specifiers=(attrs.field,))
class _Parameterised:
    """Makes each subclass an attrs class, so that its annotated attributes are its parameters."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own, annotated = vars(cls), inspect.get_annotations(cls)
        if "__init__" in own:
            raise ConfigError(
                f"{cls.__name__} must not have an __init__. Annotate its parameters as class "
                "attributes, and set the rest in on_start."
            )
        for field in getattr(cls, "__attrs_attrs__", ()):
            if field.name in own and field.name not in annotated:  # attrs would ignore it
                raise ConfigError(f"{cls.__name__}.{field.name} is a parameter. Annotate its type.")
        for name in annotated.keys() & {"session", "clock", "source", "accounts"}:
            raise ConfigError(f"{cls.__name__}.{name} cannot be a parameter: the runner sets it.")
        _check_hooks(cls)
        attrs.define(cls, slots=False, eq=False, kw_only=True, field_transformer=typed)
        if own.get("__attrs_own_setattr__"):
            cls.__setattr__ = _for_parameters_only(cls)  # type: ignore[method-assign]


def _for_parameters_only(cls: Any) -> Callable[[object, str, object], None]:
    """That of attrs raises and catches an error for any other name, which a hook would feel."""
    checked, names, plain = cls.__setattr__, set(attrs.fields_dict(cls)), object.__setattr__
    return lambda self, name, value: (checked if name in names else plain)(self, name, value)


class Strategy(_Parameterised):
    """Override the hooks that you need. Annotated class attributes are parameters.

    Hooks run one at a time, on the session's own loop, so one that blocks stops the heartbeats.
    An exception in a hook cancels the quotes, ends the run, and reaches whoever started it.

    Attributes:
        underlyings: What it trades. If empty, it is all that are listed, from `on_start` on.
        interval: Seconds between calls of `on_timer`. With 0, the next call comes as soon as the
            exchange has answered the last one's quotes.
        feeds: The feeds that it reads, such as "tom" or "ctom". Overriding `on_market` or
            `on_auction` implies theirs.
        session, clock, source, accounts: Set before `on_start`.
    """

    underlyings: tuple[str, ...] = ()
    interval: float = attrs.field(default=1.0, validator=_interval)

    feeds: ClassVar[tuple[FeedKind, ...]] = ()

    if TYPE_CHECKING:
        session: Session = attrs.field(init=False)
        clock: Clock = attrs.field(init=False)
        source: Source = attrs.field(init=False)
        accounts: Accounts = attrs.field(init=False)
        _threads: Threads = attrs.field(init=False)

    def on_start(self) -> None:
        """The session is ready. Look chains up, and set up state."""

    def on_timer(self) -> None:
        """Called after `on_start`, and then every `interval`."""

    def on_tick(self, underlying: str) -> None:
        """The source has a new price. Ticks that come while a hook runs make one call."""

    def on_stale(self, underlying: str) -> None:
        """The source had a price, and lost it. `on_tick` is called when it has one again."""

    def on_listing(self, underlying: str) -> None:
        """Series of it were listed or changed. A chain from before does not show that."""

    def on_market(self, top: TopOfMarket) -> None:
        """A series' best bid, best offer or last sale has changed."""

    def on_execution(self, execution: Execution) -> None:
        """An option was filled. Positions and accounts already include it."""

    def on_auction(self, auction: Auction) -> None:
        """An auction or an imbalance wants liquidity. See `session.respond`."""

    def on_protection(self, protection: ProtectionTriggered) -> None:
        """An underlying's quotes are gone, and are refused until a reset."""

    def on_event(self, event: Event) -> None:
        """Any event that has no hook of its own."""

    def on_parameters(self, changed: Mapping[str, Any]) -> None:
        """`meiclient set` has given these parameters these values. `ConfigError` undoes that."""

    def on_stop(self) -> None:
        """The session has closed, for whatever reason, and its last fills are booked."""

    def hedge(self, underlying: str, shares: int) -> Hedge:
        """Have the hedger buy stock, or sell it if `shares` is negative. It returns at once.

        `accounts.shares` counts the order from now on. One for 0 shares is not sent.

        Raises:
            ConfigError: The run has no hedger.
        """
        return self.accounts._hedges.order(self.session.underlyings[underlying].symbol, shares)

    def record(self, /, **values: object) -> None:
        """Note numbers or text, as a row of a backtest's "records". Elsewhere it does nothing."""
        self._on_record(values)

    def _on_record(self, values: Mapping[str, object]) -> None:
        """A backtest puts its own in place of this."""

    def offload(
        self, function: Callable[[], _T], on_done: Callable[[_T], object], *, takes_ms: float = 1.0
    ) -> Pending:
        """Run `function` on a thread, and then pass its result to `on_done` as a hook is called.

        What it raises ends the run. In a backtest it runs at once, and `on_done` is called
        `takes_ms` of virtual time later.
        """
        for name, given in ("function", function), ("on_done", on_done):
            if not callable(given) or inspect.iscoroutinefunction(given):
                raise InvalidArgument(f"{name} must be a plain function, not {brief(given)}.")
        if not (isinstance(takes_ms, int | float) and 0 <= takes_ms <= LONGEST * 1000):
            raise InvalidArgument(f"takes_ms must be from 0 up to a day, not {brief(takes_ms)}.")
        return offload(self._threads, self.clock, function, on_done, takes_ms / 1000)

    def standard_chain(self, underlying: str) -> Chain:
        """An underlying's series, but for adjusted and mini options. It warns if none is left."""
        listing, name = self.session.series, self.session.underlyings[underlying].symbol
        roots = listing.roots(name)
        if chains := [listing.chain(name, root=root) for root in standard_roots(roots, name)]:
            return sum(chains[1:], chains[0])
        with self.session._runtime as driver:
            text = f"{name} lists only adjusted options ({', '.join(roots)}), and is left alone."
            driver.commands.warn("only adjusted", text)
        return listing.chain(name, root=roots[0])[:0]


def overrides(strategy: Strategy, hook: str) -> bool:
    return getattr(type(strategy), hook) is not getattr(Strategy, hook)


def feeds_simulated(strategy: Strategy, *, top_of_market: bool = True) -> list[FeedKind]:
    """Those that it reads; ToM, by which its accounts mark; and cToM, to judge auctions by."""
    feeds = set(feeds_read(strategy))
    if top_of_market:
        feeds.add("tom")
    if "ais" in feeds:
        feeds.add("ctom")
    return sorted(feeds)


def feeds_read(strategy: Strategy) -> list[FeedKind]:
    implied: dict[FeedKind, str] = {"tom": "on_market", "ais": "on_auction"}
    return sorted(
        {*strategy.feeds, *(kind for kind in implied if overrides(strategy, implied[kind]))}
    )
