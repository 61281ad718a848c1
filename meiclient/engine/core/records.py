# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""The state that the quote path works on. Compiled, each of these is a C struct."""

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from meiclient.engine.core.columns import INT32, INT64, assign, column, grow

if TYPE_CHECKING:
    from meiclient.model.values import without_cython as cython
else:
    try:
        import cython
    except ImportError:
        from meiclient.model.values import without_cython as cython

FLUSH_IDS = 256  # as many as a side's byte holds
RATE_BUCKETS = 11  # tenths of a second, so that they cover any one second
ROUND_TRIPS = 4096


class Status:
    """Where a side's wanted quote is."""

    IDLE = 0  # nothing has yet to be sent
    PARKED = 1  # it waits for a reset's answer, for the store, or for room under a limit
    WITHDRAWING = 2  # in its port's queue of withdrawals
    QUOTING = 3  # in its port's queue of quotes


class Pegged:
    """How far a side's peg has got. Until its own quote is out, news of the old one is not its."""

    NO = 0
    UNSENT = 1
    SENT = 2
    RESTED = 3


class UnderlyingRisk:
    """One underlying's limits, where -1 is none, and what they measure. Its MPIDs share it."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.max_size = self.max_price = self.max_position = self.max_gross = -1
        self.max_value = -1  # of price times size
        self.max_age = -1  # of a reference price. It is -1 where there is no collar.
        self.max_rate = -1
        self.collar = self.collar_ppm = 0
        self.refuse_closing = False

        self.changes = 0  # rises with each answer, fill or cancel, which may change what rests
        self.gross = 0
        self.rate = self.bucket_end = 0
        self.buckets = [0 for _ in range(RATE_BUCKETS)]
        self.tripped = False  # its rate has passed the limit, and the breaker has yet to hear


class UnderlyingState:
    """One MPID's state on one underlying.

    Nothing here may lead back to a side. The garbage collector would not see that cycle.
    """

    def __init__(self, risk: UnderlyingRisk) -> None:
        self.risk = risk
        self.rows = array(INT32)  # those that have ever been used
        self.permission = -1  # the version of the permissions at which `blocker` was asked for
        self.blocker: Any = None
        self.awaiting_reset = self.awaiting_store = False  # wanted quotes are parked meanwhile
        self.protection_engaged = False  # so an acceptance is a surprise
        self.purged_at = 0  # quotes acknowledged up to this time are gone
        self.in_flight = 0  # new liquidity only
        self.touched = 0  # when its owner last quoted it
        self.quoted = False  # liquidity has been sent since the last confirmed cancel

        # A large underlying is swept a little at a time. A side has had all the sweeps up to
        # its own generation, and gets the rest when it is next touched.
        self.generation = 0
        self.sweeps: list[Sweep] = []  # the latest ones, which some side may have yet to get
        self.swept = 0  # how many of `rows` have had them all


class Sweep:
    """What is to happen to every side of an underlying: a purge, or else dropping the unsent."""

    def __init__(self, purges: bool, time: int, in_order_port: int) -> None:
        self.purges = purges
        self.time = time
        self.in_order_port = in_order_port


@cython.no_gc  # or a full garbage collection would visit them all, for 0.4 s at Emerald's size
@cython.cclass
class SideState:
    """One MPID's bid or ask on one series."""

    def __init__(self, index: int, underlying: UnderlyingState) -> None:
        self.index = index
        self.underlying = underlying
        self.generation = self.underlying.generation

        # What is wanted. A size of 0 is a withdrawal.
        self.wanted_price = self.wanted_size = 0
        self.wanted_post_only = 0
        self.status = 0
        self.by_user = 0  # not a withdrawal that the session decided on
        self.made_room = 0  # the old quote was withdrawn first, to make room for it
        self.flush_id = 0
        self.rank = 0  # in its queue. 0 unless it is there, and retreats.
        self.pegged = 0
        self.port = 0  # the same for both sides

        # The newest quote sent, and the count and size of all that are unanswered.
        self.sent_price = self.sent_size = self.sent_ref = 0
        self.sent_post_only = 0
        self.traded = 0  # contracts
        self.in_flight = self.in_flight_size = 0

        # What rests. In doubt, the size is the most that could.
        self.resting_price = self.resting_size = self.resting_ref = self.resting_port = 0
        self.resting_time = 0  # when it was acknowledged. 0: never.
        self.best_exposed_price = 0  # resting or in flight; negated for an ask
        self.doubt = 0
        self.lost_in_flight = 0  # updates cut off with their connection, which may yet arrive
        self.withdraw_again = 0  # when a withdrawal can be relied on
        self.single_side_protected = 0


class Route:
    """A cloud's full-service ports that are up."""

    def __init__(self) -> None:
        self.count = 0
        self.ports = column(INT32)

    def set(self, ports: Sequence[int]) -> None:
        self.count, self.ports = len(ports), column(INT32, len(ports) + 1)
        assign(self.ports, 0, ports)

    def has(self, port: int) -> bool:
        for at in range(self.count):  # noqa: SIM110 - Cython allows no generator here
            if self.ports[at] == port:
                return True
        return False


class Entry:
    """One quote of a block in flight."""

    side: SideState

    def __init__(self) -> None:
        self.price = self.size = 0
        self.left = 0  # a fill can come before the answer
        self.dead = False  # and so can a cancel
        self.by_user = 0
        self.flush_id = 0


class Block:
    def __init__(self, capacity: int) -> None:
        self.message_id = 0
        self.writer = 0  # its MPID's place among the port's writers
        self.sent_at = self.event_seq = self.watermark = 0
        self.in_doubt = False  # what the exchange accepts of it may be purged with no notice
        self.length = 0
        self.entries = [Entry() for _ in range(capacity)]


class Counters:
    """What the whole session has sent. A flush ID is for what was wanted between two flushes."""

    def __init__(self) -> None:
        self.flush_id = 0
        self.awaited = -1  # the flush ID of the oldest flush that is waiting
        self.unsettled = [0 for _ in range(FLUSH_IDS)]
        self.accepted = self.test = self.unknown = self.discarded = 0
        self.blocks = self.quotes = self.requests = 0
        self.needs_python = False  # the core has left something for the rest of the engine
        self.round_trips = column(INT64, ROUND_TRIPS)  # the latest
        self.answers = 0

    def is_flush_due(self) -> bool:
        return self.awaited >= 0 and self.unsettled[self.awaited] == 0

    def hold_flush(self, flush_id: int, count: int) -> None:
        """Have a flush wait for so many more things, or fewer."""
        self.unsettled[flush_id] += count

    def time_answer(self, round_trip: int) -> None:
        self.round_trips[self.answers % ROUND_TRIPS] = round_trip
        self.answers += 1


class MessageIdCounter:
    """One cloud's reserved Client Message IDs, in up to two runs, and then its spare ones."""

    def __init__(self, spare: range, spares_used: int) -> None:
        self.next = self.stop = 0
        self.following = self.following_stop = 0
        self.low_water = 0  # with fewer left, more are to be reserved
        self.margin = 0  # with no more left, quotes wait, and the rest is for taking them away
        self.spare_start, self.spare_count, self.spares_used = spare.start, len(spare), spares_used

    def left(self) -> int:
        return self.stop - self.next + self.following_stop - self.following

    def peek(self) -> int:
        if self.next >= self.stop and self.following < self.following_stop:
            self.next, self.stop = self.following, self.following_stop
            self.following = self.following_stop = 0
        if self.next < self.stop:
            return self.next
        return self.spare_start + (self.spares_used + 1) % self.spare_count

    def take(self) -> int:
        message_id = self.peek()
        if self.next < self.stop:
            self.next += 1
        else:
            self.spares_used += 1
        return message_id


class RefusalLog:
    """Refused sides, in columns, since a call may refuse two million.

    `causes` has, for each underlying and reason, its first refusal and how many there are.
    """

    def __init__(self) -> None:
        self.count = 0
        self.cells = column(INT32, 20)  # five for each: its cause, place in the call, side, ...
        self.found = column(INT64, 4)
        self.causes: list[Cause] = []
        self._by_key: dict[tuple[int, int], Cause] = {}
        self._last = Cause(-1, -1, None, 0)

    def add(self, side: SideState, at: int, price: int, size: int, reason: Any, found: int) -> None:
        cause, count = self._last, self.count
        if cause.reason is not reason or cause.underlying != side.underlying.risk.number:
            cause = self._last = self._cause(side.underlying.risk.number, reason)
        if count == len(self.found):
            self.reserve(2 * count)
        cause.count += 1
        self.cells[5 * count] = cause.number
        self.cells[5 * count + 1] = at
        self.cells[5 * count + 2] = side.index
        self.cells[5 * count + 3] = price
        self.cells[5 * count + 4] = size
        self.found[count] = found
        self.count = count + 1

    def reserve(self, capacity: int) -> None:
        grow(self, "cells", 5 * capacity)
        grow(self, "found", capacity)

    def _cause(self, underlying: int, reason: Any) -> "Cause":
        cause = self._by_key.get((underlying, id(reason)))
        if cause is None:
            cause = Cause(len(self.causes), underlying, reason, self.count)
            self._by_key[underlying, id(reason)] = cause
            self.causes.append(cause)
        return cause

    def read(self, number: int) -> tuple[Any, int, int, int, int]:
        """The reason, the side's index, the price, the size and the offending value."""
        at, cells = 5 * number, self.cells
        reason = self.causes[cells[at]].reason
        return reason, cells[at + 2], cells[at + 3], cells[at + 4], self.found[number]


class Cause:
    def __init__(self, number: int, underlying: int, reason: Any, first: int) -> None:
        self.number = number
        self.underlying = underlying
        self.reason = reason
        self.first = first
        self.count = 0
