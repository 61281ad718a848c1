"""Executions, each counted once, and the positions that they add up to (promise 8)."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

from attrs import evolve

from meiclient.engine.core.gate import Retired
from meiclient.engine.cursors import Marks, adopt, format_cursor, parse_cursor, stream_name
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import Execution, StockExecution
from meiclient.model.values.prices import brief, to_decimal
from meiclient.wire import mei
from meiclient.wire.codes import LiquidityType, Side, TradeSide
from meiclient.wire.errors import Unusable

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.port import Port
    from meiclient.engine.router import Arrival

Copies = list[tuple[str, int]]  # the streams that carried an execution, and where in each
Fill = mei.Execution | mei.StockExecution


class Positions:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.log: list[Execution | StockExecution] = []
        self.copies: list[Copies] = []  # beside `log`
        self.by_mpid: Counter[tuple[str, int]] = Counter()
        self.stock: Counter[tuple[str, str]] = Counter()
        self.unplaced: list[tuple[mei.Execution, Arrival, Copies]] = []  # their series is unknown
        self.adjustments: list[tuple[int, int]] = []  # the row and contracts of each, in order
        self._seen: dict[tuple[str, int, int], tuple[int, Fill, Copies]] = {}
        self._marks: Marks = {}
        self._reloads: set[int] = set()
        self._opening: dict[int, int] = {}
        self._adjustments: dict[str, tuple[int, int]] = {}
        self._unread = {port for port in engine.ports if not port.is_priority}
        self._garbled: set[Port] = set()
        self._inherited: dict[Port, int] = {}  # the turn until which a dead process's quotes rested
        self._address: dict[Port, str] = {}  # where each port last caught up
        # Why fills may be missing for good, with the size that could have filled unseen.
        self._gaps: dict[object, tuple[str, Retired]] = {}

    def on_execution(self, message: Fill, at: Arrival) -> None:
        port = at.port
        if not (message.side.known and message.status.known):
            self.note_loss(port)
            raise Unusable("an execution has an unknown side or status, and was not counted")
        copy = stream_name(port.name, port.on_backup, port.session, at.reload), at.sequence
        key = at.cloud.name, port.session, message.execution_id
        reload, known, copies = self._seen.setdefault(key, (at.reload, message, []))
        if reload != at.reload:
            copies = copies if _is_same_trade(known, message) else []
            self._seen[key] = at.reload, message, copies
            if copies:
                self._mark(*copy)
        first = not copies
        if copy not in copies:
            copies.append(copy)
        if at.history and at.replayed:
            at.cloud.ids.seen(message.client_message_id)
        if not first:
            return
        if isinstance(message, mei.StockExecution):
            self._book_stock(message, at, copies)
        elif not self._book(message, at, copies):
            self.unplaced.append((message, at, copies))
            self.engine.reconsider()
            if not at.replayed:  # in a replay, another port may be about to list it
                raise Unusable(f"an execution names Product ID {message.product_id}, not listed")

    def place(self) -> None:
        """Book the executions whose series has now been listed."""
        self.unplaced = [
            (message, at, copies)
            for message, at, copies in self.unplaced
            if (at.session, at.reload) != (at.cloud.session, at.cloud.reload)
            or not self._book(message, at, copies)
        ]
        self.engine.reconsider()

    def _book(self, message: mei.Execution, at: Arrival, copies: Copies) -> bool:
        engine = self.engine
        row = engine.catalogue.products(at.cloud.name).get(message.product_id)
        if row is None:
            return False
        sold, size = message.side is TradeSide.SOLD, message.size
        side = 2 * row + sold
        engine.gate.move(row, -size if sold else size)
        self.by_mpid[message.mpid, row] += -size if sold else size
        quoter, tag = engine.quoters.get(message.mpid), None
        version = engine.equotes.find(at.cloud, message)
        if version:
            tag = version.order.tag
        elif quoter and message.liquidity is LiquidityType.QUOTE:
            ref = 64 * message.client_message_id + min(message.quote_index, 63)
            quoter.fill(at.cloud, side, ref, size)
        series, terms = engine.catalogue.series(row), self._terms(message, at, copies)
        execution = Execution(series=series, liquidity=message.liquidity, tag=tag, **terms)
        self._record(execution, copies)
        if version:
            version.fill(side, execution)
        if not at.history:
            engine.breakers.count_fill(engine.catalogue.group[row], message.time, size)
        return True

    def _book_stock(self, message: mei.StockExecution, at: Arrival, copies: Copies) -> None:
        version = self.engine.equotes.find(at.cloud, message)
        execution = StockExecution(
            underlying=message.underlying,
            short_sale=message.short_sale,
            tag=version.order.tag if version else None,
            **self._terms(message, at, copies),
        )
        self.stock[message.mpid, message.underlying] += execution.signed_size
        self._record(execution, copies)
        if version:
            version.fill(None, execution)

    def _terms(self, message: Fill, at: Arrival, copies: Copies) -> dict[str, Any]:
        self._mark(*copies[0])
        return {
            "side": Side.ASK if message.side is TradeSide.SOLD else Side.BID,
            "price": to_decimal(message.price),
            "size": message.size,
            "mpid": message.mpid,
            "execution_id": message.execution_id,
            "trade_id": message.trade_id,
            "event_id": message.event_id,
            "cursor": format_cursor(self.engine.day, self._marks),
            **at.stamp(message.time),
        }

    def _mark(self, stream: str, sequence: int) -> None:
        if not self.unplaced:  # or the cursor would pass one that its holder has not seen
            self._marks[stream] = max(sequence, self._marks.get(stream, 0))

    def read_cursor(self, cursor: object) -> Marks:
        return adopt(parse_cursor(cursor, self.engine.day), self._reloads)

    def _record(self, execution: Execution | StockExecution, copies: Copies) -> None:
        self.log.append(execution)
        self.copies.append(copies)
        self.engine.outbox.emit(execution)

    def with_cursor(self, index: int, marks: Marks) -> Execution | StockExecution:
        """An execution, for a reader who has come to it by another way than this run's."""
        execution, cursor = self.log[index], format_cursor(self.engine.day, marks)
        return execution if cursor == execution.cursor else evolve(execution, cursor=cursor)

    def rows(self) -> set[int]:
        """All that have had a position."""
        adjusted = {row for row, _ in self.adjustments}
        return {row for _, row in self.by_mpid} | self._opening.keys() | adjusted

    # What MEI never sends.

    def set_opening(self, positions: dict[int, int]) -> None:
        for row in self._opening.keys() | positions.keys():
            self.engine.gate.move(row, positions.get(row, 0) - self._opening.get(row, 0))
        self._opening = positions
        self.engine.outbox.note(f"Opening positions set on {len(positions)} series")

    def adjust(self, row: int, contracts: int, id: str) -> None:
        if id not in self._adjustments:
            self._adjustments[id] = row, contracts
            self.adjustments.append((row, contracts))
            self.engine.gate.move(row, contracts)
            series = self.engine.catalogue.series(row)
            self.engine.outbox.note(f"Position in {series} adjusted by {contracts:+} ({id})")
        elif self._adjustments[id] != (row, contracts):
            raise InvalidArgument(f"The adjustment {brief(id)} was entered with other values.")

    # Knowing when fills are missing.

    def unread_ports(self, cloud: str) -> list[str]:
        """Those that have fills which no position or exposure allows for."""
        ports = self._unread | self._garbled | {at.port for _, at, _ in self.unplaced}
        ports |= {p for p, turn in self._inherited.items() if not p.up and p.delivered < turn}
        return sorted(port.name for port in ports if port.cloud.name == cloud)

    def orphan_cancelled(self, cloud: Cloud) -> None:
        """A dead process's quotes, of sizes that we never knew, could trade until now."""
        ports = [port for port in cloud.ports if not port.is_priority]
        self._inherited |= dict.fromkeys(ports, self.engine.timers.turn())
        self.engine.reconsider()

    def caveats(self) -> list[str]:
        ports = [port for port in self.engine.ports if not port.is_priority]
        caveats = [text for text, _ in self._gaps.values()]
        caveats += [f"Port {p.name} is not caught up." for p in ports if not (p.up or p.leaving)]
        caveats += [f"Port {p.name} skipped its replay." for p in ports if not p.replay]
        if self.unplaced:
            caveats.append(f"{len(self.unplaced)} executions name a series that is not listed.")
        return caveats

    def reconciled(self) -> None:
        for _, retired in self._gaps.values():
            retired.release(retired.mark)
        self._gaps.clear()
        for port in self.engine.ports:
            self.engine.equotes.reconciled(port)
        self._unread.clear()
        self._garbled.clear()
        self._inherited.clear()
        self.unplaced.clear()
        self.engine.outbox.note("Positions reconciled")
        self.engine.reconsider()

    def _gap(self, key: object, text: str) -> Retired:
        if key not in self._gaps:
            self._gaps[key] = text, Retired(self.engine.gate)
            self.engine.outbox.warn("gap", f"Positions may be incomplete. {text}")
        return self._gaps[key][1]

    def note_loss(self, port: Port) -> None:
        self._gap(port, f"Port {port.name} had a message that could not be read.")
        self._garbled.add(port)
        self.engine.reconsider()

    def note_failure(self) -> None:
        self._gap("failure", "The session failed, perhaps while it was booking a fill.")

    def port_caught_up(self, port: Port) -> None:
        if port.replay:
            self._unread.discard(port)
        if port.is_priority:
            return
        before = self._address.get(port, port.config.address)
        self._address[port] = port.address
        if before != port.address:
            self._strand(port, before)
        _, retired = self._gaps.pop((port, port.address, port.session), (None, None))
        if retired:
            retired.release(retired.mark)

    def _strand(self, port: Port, address: str) -> None:
        """It is not known whether one of a port's two addresses replays the other's fills."""
        text = f"Port {port.name} has left {address}, which may hold fills that were not read."
        retired = self._gap((port, address, port.session), text)
        port.retired.hand_over(retired)
        for sender in port.senders:
            sender.lane.strand(retired)
        self.engine.equotes.strand(port, retired)

    def first_session(self, cloud: Cloud) -> None:
        if cloud.session > 1 and any(port.replay for port in cloud.ports):
            self._gap(
                cloud,
                f"Cloud {cloud.name} is in session {cloud.session}, and replays no earlier one.",
            )

    def session_ended(self, cloud: Cloud) -> None:
        """Whatever the old session's ports had yet to deliver will never come."""
        text = f"Cloud {cloud.name} began a new session, and the end of the last was not read."
        retired = self._gap((cloud, "ended"), text)
        if cloud.reload:
            self._reloads.add(cloud.reload)
        for port in cloud.ports:
            port.retired.hand_over(retired)
            self._address.pop(port, None)


def _is_same_trade(one: Fill, other: Fill) -> bool:
    """For two with one Execution ID, which a new session under the old number may have reused."""
    names = "mpid", "client_message_id", "trade_id", "product_id", "side", "price", "size"
    return all(getattr(one, name, None) == getattr(other, name, None) for name in names)
