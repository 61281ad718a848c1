"""The services that every part shares. None of them is a part."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from attrs import define, field, frozen

from meiclient.engine.base.exchange_clock import ExchangeClock
from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.storage import Storage
from meiclient.engine.base.timers import Timers
from meiclient.model.config import Config

_T = TypeVar("_T")

_SLICE = 250  # underlyings, which take a few milliseconds


@define(eq=False)
class RunState:
    opened: bool = False
    closing: bool = False
    closed: bool = False
    failure: Exception | None = None  # why it is closing of its own accord


@define(eq=False)
class Work:
    """What the parts have left for the next poll.

    Attributes:
        dirty: There may be something to send, on any cloud.
        ports_changed: A port wants dialling, or has given its connection up.
        changed: The `watchers` are due. Each is run after every change, until it returns true.
        send_cancels_now: Set by a driver that can write in the middle of a command.
    """

    dirty: bool = True
    ports_changed: bool = False
    changed: bool = False
    watchers: list[Callable[[], bool]] = field(factory=list)
    send_cancels_now: Callable[[], None] = lambda: None
    permissions_changed: Signal[[]] = field(factory=Signal)

    def invalidate_permissions(self) -> None:
        """Something has changed that bears on what may be quoted, on any underlying."""
        self.dirty = self.changed = True
        self.permissions_changed.emit()


@frozen(eq=False)
class Context:
    config: Config
    timers: Timers
    clock: ExchangeClock
    outbox: Outbox
    storage: Storage
    run: RunState = field(factory=RunState)
    work: Work = field(factory=Work)

    def in_slices(
        self, items: Sequence[_T], action: Callable[[Sequence[_T]], object], size: int = _SLICE
    ) -> Future[None]:
        """Act on the first few now, and on the rest with turns of the loop between."""
        done: Future[None] = Future("")
        stop = 0

        def step() -> None:
            nonlocal stop
            if not done.done:
                start, stop = stop, len(items) if self.run.closed else stop + size
                action(items[start:stop])
                if stop < len(items):
                    self.timers.after(0, step)
                else:
                    self.outbox.succeed(done, None)

        def finish_if_closed() -> bool:
            if self.run.closed:  # after which no timer runs
                step()
            return done.done

        step()
        if not done.done:
            self.work.watchers.append(finish_if_closed)
        return done
