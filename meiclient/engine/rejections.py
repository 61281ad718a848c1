"""Turns the core's records of refused and rejected sides into events, warnings and sentences."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from meiclient.model.events import QuoteRejected
from meiclient.model.values.prices import to_decimal
from meiclient.wire.codes import BlockStatus, Code, QuoteStatus, Side

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine

# The index in the call, the side, the reason, the price, the size and the offending value.
Record = tuple[int, int, Any, int, int, int]

KEPT = 1000


class Refusals(Mapping[int, dict[Side, QuoteRejected]]):
    """The sides that `quote_many` refused, by index in the chain. Empty when all is well."""

    def __init__(self, records: list[Record], build: Callable[[Record], QuoteRejected]) -> None:
        self._records = records
        self._build = build

    @cached_property
    def _by_index(self) -> dict[int, list[Record]]:
        by_index: dict[int, list[Record]] = {}
        for record in self._records:
            by_index.setdefault(record[0], []).append(record)
        return by_index

    def __getitem__(self, index: int) -> dict[Side, QuoteRejected]:
        return {each.side: each for each in map(self._build, self._by_index[index])}

    def __iter__(self) -> Iterator[int]:
        return iter(self._by_index)

    def __len__(self) -> int:
        return len(self._by_index)

    def __bool__(self) -> bool:
        return bool(self._records)

    def __repr__(self) -> str:
        first = f", first: {self._build(self._records[0])}" if self else ""
        return f"<{len(self._records):,} sides refused{first}>"


class Rejections:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.count = 0
        self._kept: list[tuple[str, Record]] = []

    def take(self) -> list[QuoteRejected]:
        """The first of those since the last call."""
        kept, self._kept = self._kept, []
        return [self._build(mpid, record) for mpid, record in kept]

    def rejected(
        self, mpid: str, rejected: list[tuple[int, int, int, int]], block: BlockStatus | None
    ) -> None:
        def reason(status: int) -> Code:
            return block or QuoteStatus.from_byte(max(status, 0))

        self.refused(mpid, [(-1, side, reason(s), p, size, 0) for side, s, p, size in rejected])

    def refused(self, mpid: str, records: list[Record]) -> Refusals:
        self.count += len(records)
        self._kept += [(mpid, record) for record in records[: KEPT - len(self._kept)]]
        # One event for each underlying and cause, so that a refused chain cannot flood a stream.
        group, alike = self.engine.catalogue.group, dict[object, list[Record]]()
        for record in records:
            alike.setdefault((group[record[1] >> 1], id(record[2])), []).append(record)
        for same in alike.values():
            event = self._build(mpid, same[0], len(same))
            self.engine.outbox.emit(event)
            others = f" ({len(same):,} sides in all)" if len(same) > 1 else ""
            verb = "Rejected" if isinstance(event.reason, Code) else "Refused"
            self.engine.outbox.warn(event.reason, f"{verb}: {event.message}{others}")
        return Refusals(records, lambda record: self._build(mpid, record))

    def _build(self, mpid: str, record: Record, count: int = 1) -> QuoteRejected:
        _, index, reason, price, size, found = record
        series, side = self.engine.catalogue.series(index >> 1), Side.ASK if index & 1 else Side.BID
        name = side.name.lower()
        what = f"the {name} for {size:,} of {series} at {to_decimal(price)}"
        if isinstance(reason, Code):
            what = what if size else f"the withdrawal of the {name} of {series}"
            message = f"The exchange rejected {what}: {reason.explanation}."
        else:
            obstacle = self.engine.limits.explain(reason, series.underlying, what, found)
            reason, message = obstacle.reason, obstacle.message
        return QuoteRejected(series, side, reason, to_decimal(price), size, mpid, message, count)
