"""Calls a strategy's hooks. It does no I/O, so it is the same live and in a backtest."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import FrameType
from typing import Any

import attrs
from trio.lowlevel import disable_ki_protection, enable_ki_protection

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.front.basics import NEVER, Callback, Pair
from meiclient.model import events
from meiclient.model.auction import Auction
from meiclient.model.errors import ConfigError, InvalidArgument, MeiError, NotSent, Rejected
from meiclient.model.market_data import TopOfMarket
from meiclient.model.states import DisconnectReason
from meiclient.model.values.prices import brief
from meiclient.model.values.times import MS
from meiclient.strategy.accounts import Accounts
from meiclient.strategy.base import Strategy, feeds_read, overrides
from meiclient.strategy.books import Books
from meiclient.strategy.changes import Parameters, Values
from meiclient.strategy.clock import Clock, Pending
from meiclient.strategy.engagement import Engagement
from meiclient.strategy.hedges import Hedges
from meiclient.strategy.listings import Listings
from meiclient.strategy.obligations import Meters, Obligations
from meiclient.strategy.profit import Fees
from meiclient.strategy.reentry import Doorman, Reentry
from meiclient.strategy.sources import NoSource, Source
from meiclient.strategy.threads import NoThreads, TrioThreads
from meiclient.strategy.ticks import Ticks

_BREATH = 0.001  # seconds: the least between two calls of on_timer, so that it cannot spin
_LONGEST_TURN = MS  # for which ticks may keep the loop from its sockets, but for one hook
_SLICE = 100  # pairs of MPID and underlying that a start deals with between two turns of the loop


@attrs.frozen(kw_only=True)
class Terms:
    """What a run has beside the strategy's own parameters."""

    reentry: Reentry = attrs.field(factory=Reentry)
    fees: Fees = attrs.field(factory=Fees)
    obligations: Obligations = attrs.field(factory=Obligations)

    @classmethod
    def of(cls, **given: Any) -> Terms:
        """From a caller's keywords, of which those that are `None` take their defaults."""
        default = cls()
        for name, value in given.items():
            kind = type(getattr(default, name))
            if not isinstance(value, kind | None):
                raise InvalidArgument(f"{name} must be a {kind.__name__}, not {brief(value)}.")
        return cls(**{name: value for name, value in given.items() if value})


class Runner:
    """Ties a strategy to an open session.

    Attributes:
        error: What a hook raised. The session is then closing.
        on_failure: Called when `error` is set.
        on_finish: Called after `on_stop`.
        books: For whoever watches the run. Reading them changes nothing that the strategy sees.
    """

    def __init__(
        self,
        strategy: Strategy,
        session: Session,
        source: Source,
        terms: Terms,
        threads: TrioThreads | None = None,
    ) -> None:
        self.strategy = strategy
        self.session = session
        self.error: BaseException | None = None
        self.on_failure: Callback = lambda: None
        self.on_finish: Callback = lambda: None
        self._runtime = session._runtime
        self._driver = session._runtime.driver
        self._lifecycle = self._driver.lifecycle
        self._calls: deque[Callback] = deque()
        self._draining = self._started = self._paused = False
        self._next_beat = 0.0
        self._timer: Pending | None = None
        self._listings: Listings | None = None
        self._turn_ends = NEVER

        names = underlyings_of(strategy, session)
        self._underlyings = dict.fromkeys(names)
        self.clock = Clock(self._runtime, self._call_unless_paused)
        self._wake_for_ticks: Callback = partial(self._call, self._on_tick)
        if threads:
            self._wake_for_ticks = partial(threads.soon, self._take_ticks)
        self._ticks = Ticks(session, source, self.clock, self._wake_for_ticks)
        if not threads:
            self._ticks.at_once = self._tick_at_once
        if not isinstance(source, NoSource):  # with none, the strategy sets the spots itself
            self._runtime.before_peg = self._ticks.before_peg
        self.hedges = Hedges()
        books = partial(Books, session, source, terms.fees, self.hedges.fills)
        self.books, self._own_books = books(), books()
        self.parameters = Parameters(strategy, self._call_now)
        self.parameters.listeners.append(self._follow_interval)
        self._engagement = Engagement(self._driver)
        with self._driver.lock:
            self.meters = Meters(session, self.clock, names, terms.obligations)
        self.accounts = Accounts(
            session, names, self._own_books, self.hedges, self._engagement, self.meters
        )
        self.doorman = Doorman(session, self.clock, names, terms.reentry)
        strategy.underlyings = tuple(self._underlyings)
        strategy.session, strategy.clock = session, self.clock
        strategy.source, strategy.accounts = source, self.accounts
        strategy._threads = threads or NoThreads()

    def take_over(self) -> Iterator[list[Request[None]]]:
        """Cancel and reset all that is not on hold. Pass each answer to `check_taken`.

        Wait for each slice before taking the next, since a request's time runs from its making.
        """
        session = self.session
        views = {mpid: session.mpid(mpid) for mpid in session.config.mpids}
        for pairs in self._slices():
            free = [(mpid, name) for mpid, name in pairs if not session.underlyings[name].hold]
            yield [views[mpid].take_over(name) for mpid, name in free]

    def trust_pushes(self, soon: Callable[[Callback], None]) -> None:
        """For a source that pushes every change. What it pushes at one moment is read together."""
        self._ticks.wake = self._wake_for_ticks = partial(soon, self._take_ticks)
        self._ticks.polls = False

    def start(self) -> None:
        for _ in self.starting():
            pass

    def starting(self) -> Iterator[None]:
        """The same, in steps, between which the loop may turn. Events wait for `on_start`."""
        self._draining = True
        self._listen(self._on_event)
        if overrides(self.strategy, "on_market"):
            self._listen(self._on_top, TopOfMarket)
        if overrides(self.strategy, "on_listing"):
            self._listings = Listings(
                self._driver, self.clock, self._underlyings, self.strategy.on_listing
            )
        with self._driver.lock:
            self._note_order()
        for number, pairs in enumerate(self._slices()):
            if number:
                yield
            self.doorman.start(pairs)
        self._started = True
        self._calls.appendleft(self._begin)
        self._drain()

    def _slices(self) -> Iterator[list[Pair]]:
        pairs = [(mpid, name) for mpid in self.session.config.mpids for name in self._underlyings]
        return (pairs[start : start + _SLICE] for start in range(0, len(pairs), _SLICE))

    def pause(self) -> None:
        """No more timers, ticks or re-entries. Events still reach their hooks."""
        self._paused = True
        self._ticks.stop()

    def fail(self, error: Exception) -> None:
        """End the run, as if a hook had raised this."""

        def throw() -> None:
            raise error

        self._call(throw)

    def finish(self) -> None:
        """Call it once the session has closed. Raises what a hook raised."""
        self.meters.stop()
        self._ticks.stop()
        try:
            if self._started:
                self._started = False
                self._hook(self.strategy.on_stop)
                self.on_finish()
        except Exception as later:
            if self.error is None:
                raise
            self.error.add_note(f"And then, in on_stop: {later!r}")
        if self.error is not None:
            raise self.error

    # One call at a time.

    def _listen(self, handler: Callable[..., None], *types: type[events.Event]) -> None:
        self.session.on_event(lambda event: self._call(partial(handler, event)), *types)

    def _call_unless_paused(self, callback: Callback) -> None:
        if not (self._paused or self._lifecycle.closing):
            self._call(partial(self._hook, callback))

    def _call_now(self, callback: Callback) -> None:
        """For a caller on the loop who needs the outcome. Raises `MeiError`."""
        if not self._started or self._paused or self._lifecycle.closing:
            raise MeiError("The strategy is starting or stopping.")
        if self._draining:  # so the caller is a hook
            callback()
        else:
            self._call(partial(self._hook, callback))
        if self.error is not None:
            raise MeiError(f"The strategy raised {self.error!r}, and its run is ending.")

    @enable_ki_protection
    def _call(self, callback: Callback) -> None:
        """A hook's command can cause an event at once. That waits until the hook has returned."""
        if self.error is None:
            self._calls.append(callback)
            if not self._draining:
                self._drain()

    @enable_ki_protection
    def _drain(self) -> None:
        self._draining = True
        try:
            while self._calls:
                if self._ticks.unread:
                    self._hook(self._ticks.read_pushed)
                    if self._driver.woken:  # the pegs' moves wait for no hook
                        self._runtime.host.poll_now()
                self._calls.popleft()()
                if self._driver.woken:  # write its quotes now, and not a turn of the loop later
                    self._runtime.host.poll_now()
                if self.meters.follow_changes():
                    self._runtime.host.poll_now()
        except BaseException as error:
            self._end_with(error)
        finally:
            self._draining = False

    def _end_with(self, error: BaseException) -> None:
        self.error = error
        self._calls.clear()
        self.session.close()
        self.on_failure()

    @disable_ki_protection
    def _hook(self, hook: Callable[..., object], *arguments: object) -> None:
        """Unprotected, so that Ctrl-C gets out of a hook that hangs."""
        hook(*arguments)

    # What is called.

    def _begin(self) -> None:
        self._warn_of_limited_ports()
        if overrides(self.strategy, "on_tick") or overrides(self.strategy, "on_stale"):
            self._hook(self._ticks.listen, self._underlyings)
        self._hook(self.strategy.on_start)
        if overrides(self.strategy, "on_timer"):
            self._next_beat = self.clock.elapsed
            self._hook(self._beat)

    def _warn_of_limited_ports(self) -> None:
        """A strategy that asks `why_not()` before it quotes would otherwise idle in silence."""
        used = {self.session.underlyings[name].cloud for name in self._underlyings}
        with self._runtime as driver:
            full = {port.cloud for port in driver.ports.states() if port.config.kind == "full"}
            for name in driver.clouds:
                if name in used and name not in full:
                    text = f'Cloud {name} has no "full" port for strategies: it takes only eQuotes.'
                    driver.commands.warn(("no full port", name), text)

    def _beat(self) -> None:
        began = self.clock.elapsed
        self.strategy.on_timer()
        if self.strategy.interval:
            # It keeps its beat, and skips the ones that it was too slow for.
            step = max(self.strategy.interval, _BREATH)
            self._next_beat += step * (max(self.clock.elapsed - self._next_beat, 0) // step + 1)
            self._beat_at(self._next_beat)
        else:
            self.session.flush().on_done(lambda _: self._beat_at(began + _BREATH))

    def _beat_at(self, time: float) -> None:
        self._timer = self.clock.after(max(time - self.clock.elapsed, 0), self._beat)

    def _follow_interval(self, changed: Values) -> None:
        if "interval" in changed and self._timer and self._timer.active:
            self._timer.cancel()
            self._next_beat = self.clock.elapsed
            self._beat_at(self._next_beat)

    def _take_ticks(self) -> None:
        self._turn_ends = self._driver.timers.now() + _LONGEST_TURN
        self._call(self._on_tick)

    def _tick_at_once(self, name: str) -> bool:
        """`_call`, cut short for virtual time, whose host tells the meters of each write."""
        if self._draining or self.error is not None or self._lifecycle.closing:
            return False
        self._draining = True
        try:
            self.strategy.on_tick(name)
            if self._driver.woken:
                self._runtime.host.poll_now()
        except BaseException as error:
            self._end_with(error)
        self._draining = False
        if self._calls:
            self._drain()
        return True

    def _on_tick(self) -> None:
        """One underlying at a time, so that a fill waits behind one hook at most."""
        changed, strategy = self._ticks.changed, self.strategy
        if self._lifecycle.closing:
            self._ticks.stop()
        if changed:
            name, fresh = self._ticks.take()
            self._hook(strategy.on_tick if fresh else strategy.on_stale, name)
        if not changed:
            self._ticks.rest()
        elif self._driver.timers.now() < self._turn_ends:
            self._calls.append(self._on_tick)
        else:
            self._wake_for_ticks()

    def _note_order(self) -> None:
        self.books.note_order()
        self._own_books.note_order()

    def _on_top(self, top: TopOfMarket) -> None:
        if top.series.underlying in self._underlyings and not self._lifecycle.closing:
            self._hook(self.strategy.on_market, top)

    def _on_event(self, event: events.Event) -> None:
        strategy, engagement = self.strategy, self._engagement
        if isinstance(event, events.Notification):
            self.clock._follow(event)
        self.meters.note_event(event)
        if isinstance(event, events.Execution):
            with self._driver.lock:
                self._note_order()
                engagement.count(event)
            self._hook(strategy.on_execution, event)
        elif isinstance(event, Auction):
            if event.instrument.underlying in self._underlyings and not self._lifecycle.closing:
                self._hook(strategy.on_auction, event)
        else:
            if not (self._paused or self._lifecycle.closing):
                self.doorman.on_event(event)
                if self._listings:
                    self._listings.on_event(event)
            if not isinstance(event, events.ProtectionTriggered):
                self._hook(strategy.on_event, event)
            elif not self._lifecycle.closing:  # or it is the notice of the cancel on exit
                engagement.clear(event.mpid, event.underlying)
                self._hook(strategy.on_protection, event)
            if isinstance(event, events.Disconnected) and event.cloud:  # a drop has none
                self._end_if_no_port_is_left(event)

    def _end_if_no_port_is_left(self, event: events.Disconnected) -> None:
        """With no port that will come back, a run would otherwise idle and look healthy."""
        with self._driver.lock:
            ports = self._driver.ports.states()
        if self._lifecycle.closing or not all(port.ended for port in ports):
            return
        if event.reason is not DisconnectReason.END_OF_SESSION:
            raise NotSent(f"No port is left to quote on. The last was {event.port}: {event.text}.")
        self.session.close()


def hook_depth(frames: Sequence[FrameType]) -> int | None:
    """Where in a stack, outermost first, a hook begins. `None` if it is in no hook."""
    ours = [depth for depth, frame in enumerate(frames) if frame.f_globals is globals()]
    in_hook = any(frames[depth].f_code.co_name == "_hook" for depth in ours)
    return ours[-1] + 1 if in_hook else None


def check_taken(request: Request[None]) -> None:
    """Raise why a take-over failed, unless the exchange only kept us out of that underlying."""
    try:
        request.result()
    except Rejected:
        return  # the session has warned of it


def check_strategy(strategy: object) -> None:
    if isinstance(strategy, type) and issubclass(strategy, Strategy):
        raise InvalidArgument(f"Pass {strategy.__name__}(), and not the class.")
    if not isinstance(strategy, Strategy):
        raise InvalidArgument(f"{brief(strategy)} is not a Strategy.")


def underlyings_of(strategy: Strategy, session: Session) -> list[str]:
    """Raises `MeiError` if the session lacks one, or a feed that the strategy reads."""
    listed = session.underlyings
    names = list(dict.fromkeys(listed[name].symbol for name in strategy.underlyings or listed))
    _check_feeds(strategy, session, names)
    return names


def _check_feeds(strategy: Strategy, session: Session, underlyings: list[str]) -> None:
    used = {session.underlyings[name].cloud for name in underlyings}
    for cloud in session.config.clouds:
        given = {feed.kind for feed in cloud.feeds if feed.exchange == "emerald"}
        missing = [kind for kind in feeds_read(strategy) if kind not in given]
        if missing and cloud.name in used:
            raise ConfigError(
                f"{type(strategy).__name__} reads the feed {brief(missing[0])}, which the config "
                f"does not have for cloud {cloud.name}. Add a [[clouds.feeds]] table for it."
            )
