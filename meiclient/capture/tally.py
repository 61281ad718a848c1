"""What a day's records add up to: fills, positions, rejections and round trips."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

import attrs

from meiclient.capture.cleared import Cleared, contract_name
from meiclient.capture.corrections import Corrections
from meiclient.capture.records import Record
from meiclient.capture.times import exchange_time
from meiclient.model.trades import Entry
from meiclient.wire import mei
from meiclient.wire.codes import (
    CancelStatus,
    EQuoteStatus,
    QuoteStatus,
    ResetStatus,
    Status,
    SystemStatus,
)

#: Answers that are not success, and yet turn nothing down.
_NOT_REJECTIONS = {
    QuoteStatus.TEST,
    EQuoteStatus.TEST,
    CancelStatus.NOT_REQUESTED,
    CancelStatus.ALREADY_CANCELLED,
    ResetStatus.NOT_REQUESTED,
}
_BLOCK = mei.BulkQuoteResponse.layout


class Fill(NamedTuple):
    day: datetime.date
    #: Empty unless it comes from a journal.
    cloud: str
    contract: str
    execution: mei.Execution | mei.StockExecution


@attrs.define
class Position:
    """Sizes, and the sums of size times price that give the average prices."""

    bought: int = 0
    sold: int = 0
    paid: int = 0
    received: int = 0


class Durations:
    """Percentiles in constant memory: each duration is kept to its three leading digits."""

    def __init__(self) -> None:
        self.count = 0
        self.longest = 0
        self._buckets: Counter[int] = Counter()

    def add(self, nanoseconds: int) -> None:
        self.count += 1
        self.longest = max(self.longest, nanoseconds)
        self._buckets[round(nanoseconds, 3 - len(str(nanoseconds)))] += 1

    def percentile(self, per_mille: int) -> int:
        """The least duration that so many thousandths of them do not exceed."""
        passed = 0
        for duration in sorted(self._buckets):
            passed += self._buckets[duration]
            if passed * 1000 >= per_mille * self.count:
                return min(duration, self.longest)
        raise ValueError("there are no durations")


class Tally:
    """Memory grows with the fills, and not with the quotes.

    Attributes:
        positions: By MPID and contract, after `finish`. They follow a drop's records.
        cleared: The trades that stand, after `finish`. With `mpids`, only theirs.
        corrections: Adjustments and overnight positions, which are not in `positions`.
        rejections: By what was turned down and its status.
        round_trips: By the type of request.
        repeated: Executions that were seen again, in a replay or on another port.
        tests: Executions in a test session, which are left out.
        unclear: Fills with an unknown side or status, which are in no position.
    """

    def __init__(self, mpids: Collection[str] | None = None) -> None:
        self.cleared = Cleared(mpids)
        self.fills: list[Fill] = []
        self.positions: defaultdict[tuple[str, str], Position] = defaultdict(Position)
        self.corrections = Corrections()
        self.rejections: Counter[tuple[str, Status]] = Counter()
        self.round_trips: defaultdict[str, Durations] = defaultdict(Durations)
        self.repeated = self.tests = self.unclear = 0
        self._seen: defaultdict[tuple[object, ...], set[int | None]] = defaultdict(set)
        self._unnamed: dict[int, Record] = {}  # by index in `fills`
        self._testing: set[tuple[object, ...]] = set()

    def add(self, record: Record) -> None:
        if record.request and record.time >= record.request.time:  # the clock may have jumped
            self.round_trips[record.request.type].add(record.time - record.request.time)
        if record.protocol == "journal":
            self.corrections.add(record)
        self.cleared.add(record)
        if record.from_firm or record.protocol not in ("mei", "sesm"):
            return
        if record.type == "BulkQuoteResponse" and _is_all_accepted(record.data):
            return  # nearly every record, and the slowest to decode
        if record.type != "SeriesUpdate":
            self._message(record)

    def _message(self, record: Record) -> None:
        message = record.message
        # Each port has its own sequence, and one may replay a test while another is live.
        stream = (exchange_time(record.time).date(), record.port or record.source, record.session)
        match message:
            case mei.SystemState(status=SystemStatus.TEST_STARTED):
                self._testing.add(stream)
            case mei.SystemState(status=SystemStatus.TEST_ENDED):
                self._testing.discard(stream)
            case mei.Execution() | mei.StockExecution() if stream in self._testing:
                self.tests += 1
            case mei.Execution() | mei.StockExecution():
                self._execution(record, message)
            case mei.BulkQuoteResponse() if message.status.ok:
                for result in message.results:
                    self._answer("Quote", result.status)
            case mei.EQuoteResponse() | mei.ComplexEQuoteResponse():  # these are replayed
                if _is_rejection(message.status) and self._is_new(record, message):
                    self._answer(record.type, message.status)
            case mei.MassLiquidityCancelResponse() | mei.LiquidityProtectionResetResponse():
                for status in {message.simple_status, message.complex_status}:
                    self._answer(record.type, status)
            case _ if isinstance(getattr(message, "status", None), Status):
                self._answer(record.type, message.status)

    def _answer(self, response: str, status: Status) -> None:
        if _is_rejection(status):
            self.rejections[response.removesuffix("Response"), status] += 1

    def _execution(self, record: Record, execution: mei.Execution | mei.StockExecution) -> None:
        product_id = execution.product_id if isinstance(execution, mei.Execution) else 0
        # A capture does not say which cloud a port is on, so more than the ID has to agree.
        if not self._is_new(record, (execution.execution_id, execution.trade_id, product_id)):
            self.repeated += 1
            return
        if product_id and record.contract_of(execution) is None:
            self._unnamed[len(self.fills)] = record
        day = exchange_time(record.time).date()
        self.fills.append(Fill(day, _cloud(record), _contract(record), execution))
        self.unclear += not _is_clear(execution)

    def finish(self) -> None:
        """Call it once, at the end. One port may replay fills before another lists the series."""
        for index, record in self._unnamed.items():
            self.fills[index] = self.fills[index]._replace(contract=_contract(record))
        for day, _, contract, execution in self.fills:
            if _is_clear(execution):
                self.cleared.add_fill(day, contract, execution)
        for trade in self.cleared.trades():
            for version in trade.standing:
                self._book(version)

    def _book(self, version: Entry) -> None:
        position = self.positions[version.mpid, contract_name(version)]
        if version.sold:
            position.sold += version.size
            position.received += version.size * version.price
        else:
            position.bought += version.size
            position.paid += version.size * version.price

    def _is_new(self, record: Record, identity: object) -> bool:
        """Where the login was not captured the session is unknown, and may be any."""
        sessions = self._seen[exchange_time(record.time).date(), _cloud(record), identity]
        if record.session in sessions or None in sessions or (sessions and record.session is None):
            return False
        sessions.add(record.session)
        return True


def _cloud(record: Record) -> str:
    return record.port.rpartition("/")[0]


def _contract(record: Record) -> str:
    execution = record.message
    if isinstance(execution, mei.StockExecution):
        return f"{execution.underlying} stock"
    if named := record.contract_of(execution):
        return named.name
    where = f" on cloud {_cloud(record)}" if _cloud(record) else ""
    return f"product {execution.product_id}{where}"


def _is_clear(execution: mei.Execution | mei.StockExecution) -> bool:
    return execution.side.known and execution.status.known


def _is_rejection(status: Status) -> bool:
    return not status.ok and status not in _NOT_REJECTIONS


def _is_all_accepted(response: bytes) -> bool:
    statuses = response[_BLOCK.size :: _BLOCK.entry_struct.size]
    return response[_BLOCK.offset("status")] == ord(" ") and not statuses.strip(b" ")
