"""Follows a source's prices for the runner."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Iterable
from functools import partial

from meiclient.client.session import Session
from meiclient.engine.front.basics import Callback
from meiclient.model.values.times import MS, SECOND
from meiclient.strategy.clock import LONGEST, Clock
from meiclient.strategy.sources import LiveSource, Source

_POLL, _POLL_OF_PUSHER = 0.01, 0.1  # seconds between two looks at a source
_REST_PER_READ = 0.0001  # seconds, which keeps polling to a few percent of the loop's time
_HIGHEST = 1e9  # dollars, from which `set_spot` refuses a price
_SLICE = 500  # underlyings read at one look


class Ticks:
    """Reads the prices that the strategy listens for or has pegged to, and no others.

    A source is polled, so that a price which dies in silence is noticed. But a `LiveSource` knows
    when each of its prices will expire, and a backtest's invented market cannot die.

    Args:
        wake: Asks the runner, from any thread, to see to `unread` and `changed`, and then `rest`.

    Attributes:
        unread: The underlyings that the source has pushed, and `read_pushed` has yet to read.
        changed: Those that the strategy has yet to hear of, oldest first. False if it went stale.
        at_once: With no threads, calls `on_tick` unless a hook is under way, and says so.
        polls: False for a source that pushes every change, and cannot die.
    """

    def __init__(self, session: Session, source: Source, clock: Clock, wake: Callback) -> None:
        self.unread: dict[str, None] = {}
        self.changed: OrderedDict[str, bool] = OrderedDict()
        self.at_once: Callable[[str], bool] | None = None
        self.polls = True
        self._driver = session._runtime.driver
        self._session = session
        self._source = source
        self._clock = clock
        self.wake = wake
        self._awake = self._stopped = False
        self._prices: dict[str, float] = {}  # of all that it follows, with 0 for none
        self._heard: Collection[str] = ()
        self._pegged: set[str] = set()
        self._only_heard: set[str] = set()  # those that need nothing but a call of `on_tick`
        self._to_poll: list[str] = []  # in this round
        self._expiring: set[str] = set()  # those that have a timer
        self._stop_listening: Callback | None = None
        # A subclass with its own `spot` may have prices that never came through `update`.
        inherits = getattr(type(source), "spot", None) is LiveSource.spot
        self._live = source if inherits and isinstance(source, LiveSource) else None

    def listen(self, underlyings: Collection[str]) -> None:
        """From now on, note these in `changed`."""
        self._heard = underlyings
        self._only_heard = set(underlyings) - self._pegged
        self._follow(underlyings)

    def stop(self) -> None:
        if self._stop_listening:
            self._stop_listening()
        self._stop_listening, self._stopped = None, True
        self._prices.clear()
        self._only_heard.clear()
        self.changed.clear()

    def read_pushed(self) -> None:
        """The oldest few. `rest` asks for another turn if there are more."""
        names = list(self.unread)[:_SLICE]
        for name in names:
            del self.unread[name]  # before the read, or a push between the two would be lost
        self._read_all(names)

    def take(self) -> tuple[str, bool]:
        """The oldest of `changed`. A price that went stale has ended pegs, even if it is back."""
        name, fresh = self.changed.popitem(last=False)
        if not fresh and self._prices[name]:
            self.changed[name] = True
        return name, fresh

    def rest(self) -> None:
        """The runner has emptied `changed`."""
        self._awake = False
        if self.unread:
            self._push()

    def before_peg(self, name: str) -> None:
        """Pass its prices to `set_spot`, starting now, since the hook may have read a new one."""
        if self._stopped:
            return
        known = name in self._pegged
        self._pegged.add(name)
        self._only_heard.discard(name)
        if name not in self._prices:
            self._follow([name])
        elif not (known and self._live) or name in self.unread:
            # It is left to the next read to call this a tick, or a hook that pegs might never rest.
            price = float(self._source.spot(name))
            self._session.set_spot(name, price if 0 < price < _HIGHEST else math.nan)

    def _follow(self, underlyings: Iterable[str]) -> None:
        first = not self._prices
        new = [name for name in underlyings if name not in self._prices]
        self._prices.update(dict.fromkeys(new, 0.0))
        if first and (add := getattr(self._source, "add_tick_listener", None)):
            self._stop_listening = add(
                self._push if self._live or not self.at_once else self._push_now
            )
        if first and self.polls and not self._live:
            self._poll_later(len(new))
        self._read_all(new)

    def _push(self, *underlyings: str) -> None:
        for name in underlyings:
            if name in self._prices:
                self.unread[name] = None
        if self.unread and not self._awake:
            self._awake = True
            self.wake()

    def _push_now(self, name: str = "", *others: str) -> None:
        """The same as `_push`, by a short cut for the usual tick of a backtest."""
        if name in self._only_heard and not (others or self._awake) and (at_once := self.at_once):
            prices = self._prices
            price, before = float(self._source.spot(name)), prices[name]
            if 0.0 < price < _HIGHEST:
                prices[name] = price
                if price == before or at_once(name):
                    return
                prices[name] = before
        self._push(name, *others)

    def _read_all(self, underlyings: Iterable[str]) -> None:
        for name in underlyings:
            self._read(name)
        if self.changed and not self._awake:
            self._awake = True
            self.wake()

    def _read(self, name: str) -> None:
        if name not in self._prices:  # it has stopped
            return
        price = float(self._source.spot(name))
        if not 0 < price < _HIGHEST:
            price = 0.0
        elif self._live and name not in self._expiring:
            self._expire_later(self._live, name)
        if name in self._pegged:  # even if it is unchanged, since a peg's spot has an age
            self._session.set_spot(name, price or math.nan)
        if price != self._prices[name]:
            self._prices[name] = price
            if name in self._heard:
                self.changed[name] = price > 0 and self.changed.get(name, True)

    # Polling.

    def _poll_later(self, reads: int) -> None:
        least = _POLL_OF_PUSHER if self._stop_listening else _POLL
        self._clock.after(max(least, min(reads, _SLICE) * _REST_PER_READ), self._poll)

    def _poll(self) -> None:
        waiting = self._to_poll or list(self._prices)
        names, self._to_poll = waiting[:_SLICE], waiting[_SLICE:]
        if names:
            self._poll_later(len(names))
            self._read_all(names)

    # A `LiveSource`'s prices, each of which has one timer however often it ticks.

    def _expire_later(self, source: LiveSource, name: str) -> None:
        timers = self._driver.timers
        due = timers.now() + round(min(source._fresh_for(name), LONGEST) * SECOND) + MS
        self._expiring.add(name)
        with self._driver.lock:
            timers.at(due - due % MS, partial(self._on_expiry, source, name))
            if timers.deadline == due - due % MS:
                self._driver.wake()  # so that the host sets its alarm

    def _on_expiry(self, source: LiveSource, name: str) -> None:
        if source._fresh_for(name) > 0 and name in self._prices:
            self._expire_later(source, name)
        else:
            self._expiring.discard(name)
            self._driver.defer([partial(self._push, name)])  # timers run under the lock
