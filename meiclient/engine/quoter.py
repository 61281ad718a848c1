"""One MPID's standard quotes: the Python around the compiled core."""

from __future__ import annotations

import struct
from functools import partial
from typing import TYPE_CHECKING

from meiclient.engine.cloud import Straggler
from meiclient.engine.core.lane import Lane
from meiclient.engine.core.meanings import Meaning
from meiclient.engine.core.table import Table
from meiclient.engine.core.wishes import Wishes
from meiclient.engine.guard import Guard
from meiclient.engine.timers import NEVER
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.wire import mei, sesm
from meiclient.wire.codes import BlockStatus, QuoteStatus

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.port import Port
    from meiclient.engine.rejections import Refusals

_BLOCK = mei.BulkQuote.layout
_ANSWER = mei.BulkQuoteResponse.layout
_RESULT_SIZE = _ANSWER.entry_struct.size
_BLOCK_HEAD = struct.Struct(sesm.HEADER.format + _BLOCK.struct.format.lstrip("<"))


class Quoter:
    def __init__(self, engine: Engine, mpid: str) -> None:
        self.engine = engine
        self.mpid = mpid
        self.table = Table(
            engine.gate,
            engine.tally,
            [cloud.lanes for cloud in engine.clouds.values()],
            [port.retired for port in engine.ports],
            self._ask,
            engine.config.session.late_fill_ms > 0,
        )
        self.siblings: list[Table] = []
        self.wishes = Wishes(self.table, self.siblings)
        self.guards: dict[str, Guard] = {}
        self.senders = [Sender(self, port) for port in engine.ports if port.kind == "full"]

    def guard(self, underlying: str) -> Guard:
        guard = self.guards.get(underlying)
        self.table.fit()
        if guard is None:
            guard = self.guards[underlying] = Guard(self, underlying)
            for cancel in guard.cancels():  # it may have been listed since they were made
                cancel.shut_out(guard)
        return guard

    def guards_on(self, cloud: Cloud, underlying: str | None = None) -> list[Guard]:
        """The guard of one underlying or of all, as far as the cloud lists them."""
        market = self.engine.market
        names = self.engine.catalogue.underlyings if underlying is None else [underlying]
        return [self.guard(name) for name in names if market.cloud_of(name) is cloud]

    def _ask(self, group: int) -> Obstacle | None:
        guard = self.guard(self.engine.catalogue.underlyings[group])
        guard.wanted = True
        return guard.obstacle() or guard.claim()

    def report(self) -> Refusals:
        """Tell of the refusals that the table has collected."""
        refused, self.table.refused = self.table.refused, []
        return self.engine.rejections.refused(self.mpid, refused)

    def pull(self, cloud: Cloud) -> None:
        """Withdraw every quote on a cloud."""
        for guard in self.guards_on(cloud):
            self.table.discard(guard.rows, True)
            self.table.pull(guard.rows)

    def fill(self, cloud: Cloud, side: int, ref: int, size: int) -> None:
        self.table.fit()
        self.table.fill(side, ref, size)
        for sender in self.senders:
            if sender.port.cloud is cloud:
                sender.lane.fill(side, ref, size)

    def cancel(self, port: Port, side: int, ref: int) -> None:
        """The exchange has cancelled one quote."""
        self.table.fit()
        if self.table.rest_ref[side] == ref and self.table.rest_time[side]:
            self.table.clear(side, port.witness)
        for sender in self.senders:
            if sender.port.cloud is port.cloud:
                sender.lane.cancel(side, ref)

    def has_quotes_out(self, cloud: Cloud, underlying: str | None) -> bool:
        """Whether new quotes may be on their way to the exchange."""
        if cloud.has_straggler(self.mpid, underlying, reset=False):
            return True
        if underlying is None:
            return any(each.message_ids for each in self.senders if each.port.cloud is cloud)
        guards = self.guards_on(cloud, underlying)
        return any(self.table.group_flying[guard.group] for guard in guards)


class Sender:
    """One MPID's quote blocks on one full-service port."""

    windowed = True

    def __init__(self, quoter: Quoter, port: Port) -> None:
        self.quoter = quoter
        self.port = port
        self.lane = Lane(quoter.table, port.number)
        self.message_ids: list[int] = []  # in flight, oldest first
        self._mpid = quoter.mpid.encode().ljust(4)
        port.senders.append(self)

    def send_block(self) -> None:
        port = self.port
        message_id, now = port.cloud.ids.take(), port.timers.now()
        entries = self.lane.pack(message_id, now)
        if length := len(entries):
            head = _BLOCK_HEAD.pack(
                1 + _BLOCK.size + length,
                sesm.UNSEQUENCED,
                _BLOCK.code,
                message_id,
                self._mpid,
                port.timers.wall(),
                length >> 4,
            )
            self.message_ids.append(message_id)
            port.window_used += 1
            port.sent(self, message_id, head + entries, now)
        if self.quoter.table.refused:
            self.quoter.report()
            port.engine.breakers.check_rate()

    def answered(self, data: bytes, message_id: int, status: int, count: int, time: int) -> None:
        while self.message_ids[0] != message_id:
            self._apply(b"", 0, 0, Meaning.UNKNOWN, None)  # MEI answers in order, so it is lost
        if status == 32:
            end = min(len(data), _ANSWER.size + count * _RESULT_SIZE)
            self._apply(data, end, min(time, NEVER), Meaning.UNKNOWN, None)
        else:
            # A rejected block carries blank statuses, which would read as success (MEI 4.1.2).
            block = BlockStatus.from_byte(status)
            self._apply(b"", 0, 0, Meaning.REJECTED if block.known else Meaning.UNKNOWN, block)

    def _apply(
        self, data: bytes, end: int, time: int, missing: int, block: BlockStatus | None
    ) -> None:
        self.port.take(self.message_ids.pop(0))
        self.lane.answer(data, _ANSWER.size, end, time, missing)
        if self.lane.rejected:
            rejected, self.lane.rejected = self.lane.rejected, []
            engine = self.port.engine
            engine.rejections.rejected(self.quoter.mpid, rejected, block)
            for side, status, _, _ in rejected:
                if status == QuoteStatus.UNDER_PROTECTION.byte:
                    engine.protections.infer(self.quoter, self.port, side, time)
                elif status == QuoteStatus.SINGLE_SIDE_PROTECTION.byte:
                    self.quoter.table.blocked[side] = 1

    def drop(self) -> None:
        port, quoter = self.port, self.quoter
        text = f"Port {port.name} went down before this quote was sent. Quote it again."
        self.message_ids = []
        cut = self.lane.drop(Obstacle(RefusalReason.NOT_CONNECTED, text))
        if cut:
            catalogue = port.engine.catalogue
            names = {catalogue.underlyings[catalogue.group[side >> 1]] for side in cut}
            uncut = partial(self._uncut, cut)
            port.cloud.add_straggler(Straggler(port, quoter.mpid, names, on_end=uncut))
        quoter.table.repeat_withdrawals()
        if quoter.table.refused:
            quoter.report()

    def _uncut(self, sides: list[int]) -> None:
        cut = self.quoter.table.cut
        for side in sides:
            cut[side] -= 1
        self.quoter.table.repeat_withdrawals()
