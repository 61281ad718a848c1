"""The engine's parts, put together, and all that a host needs of them.

A host dials each port whose state is `DIALING`, and reports with `connected`, `received` and
`lost`. It calls `tick` at `timers.deadline`. After any of these, and after any command, it calls
`poll` and writes what that returns. Then it lets go of `lock` and runs `outbox.later`.
"""

from __future__ import annotations

import datetime
from collections import deque
from collections.abc import Callable, Collection
from functools import partial

from meiclient.engine.arm import ArmSettings
from meiclient.engine.breakers import Breakers
from meiclient.engine.cancels import Cancels
from meiclient.engine.cloud import Cloud
from meiclient.engine.core.gate import Gate
from meiclient.engine.core.records import Tally
from meiclient.engine.equotes import EQuotes
from meiclient.engine.exchange_clock import ExchangeClock
from meiclient.engine.flushes import Flushes
from meiclient.engine.holds import Holds
from meiclient.engine.lifecycle import Lifecycle
from meiclient.engine.limits import LimitBook
from meiclient.engine.link import State
from meiclient.engine.market import Market
from meiclient.engine.outbox import Outbox
from meiclient.engine.port import Port
from meiclient.engine.positions import Positions
from meiclient.engine.protections import Protections
from meiclient.engine.quoter import Quoter
from meiclient.engine.rejections import Rejections
from meiclient.engine.resets import Resets
from meiclient.engine.router import Router
from meiclient.engine.single_side import SingleSides
from meiclient.engine.store import Store
from meiclient.engine.strategies import Strategies
from meiclient.engine.timers import Timers
from meiclient.engine.widths import Widths
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import Config
from meiclient.model.events import LoopStalled
from meiclient.model.refusals import Obstacle
from meiclient.model.reports import Statistics
from meiclient.model.states import DisconnectReason
from meiclient.model.values.times import MS, SECOND, exchange_time


class Engine:
    """`ports` names those to use, by default all that are not an operator's.

    Without `replay` they skip the day so far, which is enough to cancel.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        timers: Timers,
        *,
        clouds: Collection[str] | None = None,
        ports: Collection[str] | None = None,
        replay: bool = True,
        needs_dead_man: bool = False,
    ) -> None:
        self.config = config
        self.store = store
        self.timers = timers
        self.clock = ExchangeClock(timers, config.trading_date)
        self.day = self.clock.date
        self.time: Callable[[int], datetime.datetime] = partial(exchange_time, self.day)
        self.cancel_timeout = config.session.cancel_timeout_ms * MS
        self.catalogue = Catalogue()
        self.lock = self.catalogue.lock
        self.outbox = Outbox(timers)
        self.gate = Gate()
        self.tally = Tally()
        self.closing = self.closed = False
        self.ports_changed = False  # one wants dialling, or has given its connection up
        self.storage_failure: str | None = None
        self.retry_storage = False
        self.orphans = store.orphans()
        self.calls_sent = 0
        self.round_trips: deque[int] = deque(maxlen=4096)
        # A host that can write at once does so here, for `poll_cancels`.
        self.hurry: Callable[[], None] = lambda: None
        self.watchers: list[Callable[[], bool]] = []  # run after changes, until they return true
        self._changed = False

        self.clouds: dict[str, Cloud] = {}
        self.ports: list[Port] = []
        for each in config.clouds:
            if clouds is None or each.name in clouds:
                cloud = self.clouds[each.name] = Cloud(self, each.name, len(self.clouds))
                for name, port in each.named_ports():
                    if not port.operator if ports is None else name in ports:
                        cloud.ports.append(Port(cloud, name, len(self.ports), port, replay))
                        self.ports.append(cloud.ports[-1])
        self.quoters = {mpid: Quoter(self, mpid) for mpid in config.mpids}
        for quoter in self.quoters.values():
            quoter.siblings += [each.table for each in self.quoters.values() if each is not quoter]

        self.limits = LimitBook(self, needs_dead_man)
        self.market = Market(self)
        self.widths = Widths(self)
        self.strategies = Strategies(self)
        self.arm = ArmSettings(self)
        self.positions = Positions(self)
        self.protections = Protections(self)
        self.single_sides = SingleSides(self)
        self.cancels = Cancels(self)
        self.resets = Resets(self)
        self.equotes = EQuotes(self)
        self.rejections = Rejections(self)
        self.flushes = Flushes(self)
        self.breakers = Breakers(self)
        self.holds = Holds(self)
        self.router = Router(self)
        self.lifecycle = Lifecycle(self)

    # What the host reports.

    def connected(self, port: Port) -> None:
        self.lifecycle.check_day()  # a login must not resume yesterday's session
        if port.state is State.DIALING:
            port.connected()
        port.cloud.stirred = True

    def received(self, port: Port, data: bytes) -> None:
        port.feed(data)
        port.cloud.stirred = True

    def lost(self, port: Port, reason: DisconnectReason, text: str) -> None:
        port.drop(reason, text)

    def tick(self) -> None:
        """The host reads its sockets first, so that its own stall is not taken for silence."""
        self.lifecycle.check_day()
        late = self.timers.run()
        if self.timers.stalled:
            self.outbox.emit(LoopStalled(late))
            self.outbox.warn("stall", f"This process kept its ports waiting for {late:.1f} s.")
        self.stir()

    def check_storage(self, journal_failure: str | None) -> None:
        """The host calls this a few times a second, which also lets a mended disk be noticed."""
        if journal_failure != self.storage_failure or self.retry_storage:
            self.storage_failure, self.retry_storage = journal_failure, False
            self.reconsider()
        for cloud in self.clouds.values():
            if cloud.ports:
                cloud.ids.top_up()

    def suspend(self, cloud_name: str, key: object, obstacle: Obstacle | None) -> None:
        """Withdraw a cloud's quotes and refuse new liquidity there, until called with `None`."""
        cloud = self.clouds[cloud_name]
        if obstacle is None:
            cloud.suspensions.pop(key, None)
        else:
            cloud.suspensions[key] = obstacle
            self.outbox.note(obstacle.message)
            for quoter in self.quoters.values():
                quoter.pull(cloud)
        self.reconsider()

    # What the host asks for.

    def poll(self) -> list[tuple[Port, list[bytes]]]:
        """The packets to write now, each of them whole."""
        writes: list[tuple[Port, list[bytes]]] = []
        busy = True
        while busy:
            busy = False
            for cloud in self.clouds.values():
                if cloud.stirred:
                    cloud.fill_windows()
                    self._collect(cloud, writes)
            if self.flushes.waiting:
                self.flushes.check()
            if self._changed:
                busy, self._changed = True, False
                watchers, self.watchers = self.watchers, []
                self.watchers[:0] = [watcher for watcher in watchers if not watcher()]
            for cloud in self.clouds.values():
                busy = busy or cloud.stirred
        return writes

    def poll_cancels(self) -> list[tuple[Port, list[bytes]]]:
        writes: list[tuple[Port, list[bytes]]] = []
        for cloud in self.clouds.values():
            if cloud.cancels:
                cloud.write_cancels()
                self._collect(cloud, writes)
        return writes

    def _collect(self, cloud: Cloud, writes: list[tuple[Port, list[bytes]]]) -> None:
        for port in cloud.ports:
            if port.output:
                writes.append((port, port.output))
                port.output, port.last_sent = [], self.timers.now()

    # For the engine's parts, and for commands.

    def stir(self) -> None:
        for cloud in self.clouds.values():
            cloud.stirred = True

    def changed(self, cloud: Cloud) -> None:
        cloud.stirred = self._changed = True

    def reconsider(self) -> None:
        """Something has changed that bears on what may be quoted."""
        for quoter in self.quoters.values():
            quoter.table.forget()
        self._changed = True
        self.stir()

    def statistics(self) -> Statistics:
        trips = sorted(self.round_trips)
        p50, p99 = (trips[len(trips) * p // 100] / SECOND if trips else None for p in (50, 99))
        return Statistics(
            quotes_sent=self.tally.quotes,
            quotes_accepted=self.tally.accepted,
            quotes_rejected=self.rejections.count,
            blocks_sent=self.tally.blocks,
            requests_sent=self.calls_sent + self.tally.blocks,
            executions=len(self.positions.log),
            round_trip_p50=p50,
            round_trip_p99=p99,
            worst_stall=self.timers.worst_stall,
            ports=tuple(port.statistics() for port in self.ports),
        )
