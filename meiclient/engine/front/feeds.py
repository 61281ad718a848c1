"""What feeds tell the engine: events, reference prices, complex strategies and their health."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, cast

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import Future
from meiclient.feeds.channel import Channel
from meiclient.feeds.subscription import Subscription
from meiclient.feeds.venue import Outlet
from meiclient.model import feed_events
from meiclient.model.catalogue import Catalogue
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import LoginRejected, NotSent
from meiclient.model.events import Event
from meiclient.model.feed_config import Exchange
from meiclient.model.feed_state import FeedState
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.times import from_epoch
from meiclient.wire.feed_kinds import FEEDS


class FeedInputs:
    """The feeds of some clouds. An engine that has none of those clouds only carries their events.

    `command` takes the lock, and has the driver poll afterwards.

    Raises:
        ConfigError: Two channels collide.
    """

    def __init__(
        self,
        engine: Engine,
        command: AbstractContextManager[object],
        clouds: Collection[str],
        *,
        offline: bool,
    ) -> None:
        self._command = command
        self._offline = offline
        self._engine = engine
        # No stream can open during a turn, so ToM need not ask again for each datagram.
        self._wants = cast(Any, cache(engine.outbox.wants))
        outlet = Outlet(engine.timers.now, self._emit, self._wants)
        catalogue = engine.catalogue
        if engine.clouds:
            outlet.define_strategy, outlet.set_references = self._define, self._set_references
        else:
            catalogue = Catalogue()
            catalogue.lock = engine.catalogue.lock
        self.subscription = Subscription(
            [cloud for cloud in engine.context.config.clouds if cloud.name in clouds],
            catalogue,
            outlet,
            served=[name for name, cloud in engine.clouds.items() if cloud.ports],
            offline=offline,
        )
        self.channels = self.subscription.channels
        self._quoted = [each for each in self.channels.values() if each.cloud in engine.clouds]
        self._definers = _definers(self._quoted)
        self._sessions: dict[Channel, tuple[int, int]] = {}  # MEI's and its own, when last paired
        self._opening: tuple[Future[None], bool] | None = None
        kinds = {channel.config.exchange for channel in self.channels.values()}
        self.exchange: Exchange = "emerald" if engine.clouds else min(kinds)  # the one to show
        for channel in self._quoted:
            self._suspend_unless_live(channel)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """The host calls into a channel only inside this block. Raises `DayEnded`."""
        engine = self._engine
        with self._command:
            if not self._offline and engine.clock.time_left() <= 0:
                engine.lifecycle.check_day()
                self.close()
                raise engine.clock.day_ended()
            self._wants.cache_clear()
            yield
            if self._opening:
                self.check_open(None)

    # Opening and closing.

    def open(self, *, require_all: bool) -> Future[None]:
        """Settles when every channel is live or, without `require_all`, has had its chance."""
        future: Future[None] = Future("")
        self._opening = future, require_all
        self.check_open(None)
        return future

    def check_open(self, timeout: float | None) -> None:
        """Settle `open` if it can be. With the `timeout` that has run out, it always can."""
        if self._opening is None:
            return
        (future, require_all), outbox = self._opening, self._engine.outbox
        behind = [each for each in self.channels.values() if each.state is not FeedState.LIVE]
        if not require_all:
            behind = [] if timeout else [c for c in behind if c.state is FeedState.SYNCING]
        for channel in behind:
            if status := channel.recovery.refusal:
                text = f"Could not log in for the feed {channel.name}: {channel.reason}."
                outbox.fail(future, LoginRejected(text, status))
        if not behind:
            outbox.succeed(future, None)
        elif timeout:
            problems = "; ".join(f"{each.name}: {each.reason}" for each in behind[:5])
            text = f"The feeds were not live within {timeout:g} s ({problems})."
            outbox.fail(future, NotSent(text))
        if future.done:
            self._opening = None

    def close(self) -> None:
        for channel in self.channels.values():
            channel.close()
        if self._opening:
            self._engine.outbox.fail(
                self._opening[0], NotSent("Closed before the feeds were live.")
            )

    # From the feeds to the engine.

    def _emit(self, event: Event) -> None:
        outbox = self._engine.outbox
        outbox.emit(event)
        if isinstance(event, feed_events.FeedEvent):
            if trouble := _trouble(event):
                kind = (event.feed, type(event).__name__, getattr(event, "line", ""))
                outbox.warn(kind, f"Feed {event.feed}: {trouble}.")
            channel = self.channels[event.feed]
            if isinstance(event, feed_events.FeedStateChanged) and channel in self._quoted:
                self._suspend_unless_live(channel)

    def _suspend_unless_live(self, channel: Channel) -> None:
        """Withdraw its cloud's quotes, and refuse new liquidity there."""
        if not channel.config.pull_quotes or channel.state is FeedState.RECOVERING:
            return
        blocker = None
        if channel.state is not FeedState.LIVE:
            text = (
                f"Cloud {channel.cloud} takes no quotes while the feed {channel.name} is"
                f" {channel.state.value}: {channel.reason}. Wait for FeedStateChanged."
            )
            blocker = Blocker(RefusalReason.STALE_FEED, text)
        engine, cloud = self._engine, self._engine.clouds[channel.cloud]
        if blocker is None:
            cloud.suspensions.pop(channel, None)
        else:
            cloud.suspensions[channel] = blocker
            engine.outbox.note(blocker.message)
            engine.quotes.withdraw_all(cloud)
        engine.work.invalidate_permissions()

    def _set_references(self, rows: memoryview, prices: memoryview, time: int) -> None:
        self._engine.checks.set_references(rows, prices, time)

    def _define(self, feed: str, strategy: ComplexStrategy, time: int) -> None:
        engine, channel = self._engine, self.channels[feed]
        if channel.restarting:  # MEI may be in the new session already
            return
        # Two feeds lag each other, so only one may say whether a strategy is active.
        if (
            channel not in self._definers
            and engine.strategies.by_id.get((channel.cloud, strategy.strategy_id)) == strategy
        ):
            return
        if channel not in self._sessions:
            engine.work.watchers.append(lambda: self._restore_strategies(channel))
        self._sessions.setdefault(channel, (0, 0))
        engine.strategies.define(strategy, from_epoch(time), replayed=False)
        self._restore_strategies(channel)

    def _restore_strategies(self, channel: Channel) -> bool:
        """A new MEI session drops the strategies, which a quicker feed may have sent already."""
        engine = self._engine
        (old_mei, old_own), mei = self._sessions[channel], engine.clouds[channel.cloud].session
        if mei != old_mei and (channel.session != old_own or not old_mei):
            self._sessions[channel] = mei, channel.session
            for strategy in channel.reader.strategies.values():
                if (strategy.cloud, strategy.strategy_id) not in engine.strategies.by_id:
                    time = from_epoch(channel.reader.second)
                    engine.strategies.define(strategy, time, replayed=True)
        return False


def _definers(channels: Iterable[Channel]) -> set[Channel]:
    """Each cloud's first, by rank, of its Emerald feeds that define complex strategies."""
    ranks = {c: FEEDS[c.config.kind].rank or 0 for c in channels if c.config.exchange == "emerald"}
    worst_first = sorted(filter(ranks.get, ranks), key=ranks.__getitem__, reverse=True)
    return set({channel.cloud: channel for channel in worst_first}.values())


def _trouble(event: Event) -> str | None:
    match event:
        case feed_events.FeedWarning(problem=problem):
            return problem
        case feed_events.FeedStateChanged(state=FeedState.STALE, reason=reason):
            return f"it is stale, because {reason}"
        case feed_events.FeedLineChanged(_, line, address, up=False):
            return f"line {line} ({address}) is silent"
        case feed_events.FeedGap(_, first, None):
            return f"its session was cut off, and any messages from {first:,} on are lost"
        case feed_events.FeedGap(_, first, last, filled=False):
            return f"messages {first:,} to {last:,} are lost"
    return None
