# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""The one gate: what is listed, what is at risk, and the limits on both."""

from collections.abc import Sequence

from meiclient.engine.core.columns import INT8, INT32, INT64, assign, column, grow, roomy
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.values import prices

TICK_BREAK = prices.TICK_BREAK
# The message rate is counted in tenths of a second. Eleven of them cover any one second.
BUCKETS = 11
BUCKET_NS = 100_000_000

_ROW_COLUMNS = """product group cloud low_tick high_tick active closing_only inactive_at
    position reference reference_time"""
_GROUP_COLUMNS = """max_size max_value max_price max_position max_gross collar collar_ppm max_age
    refuse_closing max_rate gross rate bucket_end"""


class Gate:
    """Shared by every MPID, so that limits sum over them.

    A check that fails leaves its `reason`, and the offending value in `found`.
    """

    def __init__(self) -> None:
        self.rows = 0
        self.groups = 0
        self.reason: RefusalReason | Obstacle = RefusalReason.INACTIVE
        self.found = 0
        self.tripped: list[int] = []  # groups whose message rate has just passed its limit

        # By row.
        self.product = column("I")
        self.group = column(INT32)
        self.cloud = column(INT32)
        self.low_tick = column(INT32)
        self.high_tick = column(INT32)
        self.active = column(INT8)
        self.closing_only = column(INT8)
        self.inactive_at = column(INT64)  # exchange time at which it last lost its quotes
        self.position = column(INT64)
        self.reference = column(INT32)
        self.reference_time = column(INT64)  # 0: there is no reference price

        # By side. All size that could yet be reported filled, and the part of that which is off
        # the book and only waits for a live port to show that no fill is coming.
        self.exposure = column(INT64)
        self.draining = column(INT64)

        # By group: the limits, where -1 is none, then what they measure.
        self.max_size = column(INT64)
        self.max_value = column(INT64)  # of price times size
        self.max_price = column(INT64)
        self.max_position = column(INT64)
        self.max_gross = column(INT64)
        self.collar = column(INT64)
        self.collar_ppm = column(INT64)
        self.max_age = column(INT64)
        self.refuse_closing = column(INT8)
        self.max_rate = column(INT64)
        self.gross = column(INT64)
        self.rate = column(INT64)
        self.bucket_end = column(INT64)
        self.buckets = column(INT64)

    def add_group(self) -> int:
        if self.groups + 1 >= len(self.gross):
            grow(self, _GROUP_COLUMNS, roomy(self.groups))
            grow(self, "buckets", BUCKETS * roomy(self.groups))
        self.groups += 1
        return self.groups - 1

    def describe(self, first: int, **columns: Sequence[int]) -> None:
        """Set these columns, for consecutive rows that may be new."""
        self.rows = max(self.rows, first + len(columns["group"]))
        if self.rows >= len(self.product):
            grow(self, _ROW_COLUMNS, roomy(self.rows))
            grow(self, "exposure draining", 2 * roomy(self.rows))
        for name, values in columns.items():
            assign(getattr(self, name), first, values)

    def tick(self, row: int, price: int) -> int:
        return self.high_tick[row] if price > TICK_BREAK else self.low_tick[row]

    def position_of(self, row: int) -> int:
        return self.position[row]

    def move(self, row: int, contracts: int) -> None:
        """Change a position."""
        old = self.position[row]
        self.position[row] = old + contracts
        self.gross[self.group[row]] += abs(old + contracts) - abs(old)

    def expose(self, side: int, size: int) -> None:
        self.exposure[side] += size

    def set_reference(self, row: int, price: int, now: int) -> None:
        """Set the price that the collar is around, or with a negative one forget it."""
        self.reference[row] = max(price, 0)
        self.reference_time[row] = max(now, 1) if price >= 0 else 0

    def set_references(self, rows: memoryview, values: memoryview, now: int) -> None:
        for index in range(len(rows)):
            self.set_reference(rows[index], values[index], now)

    def deny(self, reason: RefusalReason | Obstacle, found: int) -> bool:
        self.reason = reason
        self.found = found
        return False

    def admits_size(self, side: int, size: int) -> bool:
        """The limits that need no price, and so also bind the legs of a complex eQuote."""
        row = side >> 1
        group = self.group[row]
        if not self.active[row]:
            return self.deny(RefusalReason.INACTIVE, 0)
        if self.closing_only[row] and self.refuse_closing[group]:
            return self.deny(RefusalReason.CLOSING_ONLY, 0)
        if 0 <= self.max_size[group] < size:
            return self.deny(RefusalReason.MAX_QUOTE_SIZE, size)
        if 0 <= self.max_gross[group] <= self.gross[group] and self._held(side) >= 0:
            return self.deny(RefusalReason.MAX_UNDERLYING_POSITION, self.gross[group])
        return True

    def admits_value(self, group: int, price: int, size: int) -> bool:
        if 0 <= self.max_price[group] < price:
            return self.deny(RefusalReason.MAX_PRICE, price)
        if 0 <= self.max_value[group] < price * size:
            return self.deny(RefusalReason.MAX_QUOTE_NOTIONAL, price * size)
        return True

    def admits(self, side: int, price: int, size: int, now: int) -> bool:
        """Every limit on one quote or simple eQuote, but for position and rate."""
        row = side >> 1
        group = self.group[row]
        if not (self.admits_size(side, size) and self.admits_value(group, price, size)):
            return False
        if self.max_age[group] < 0:
            return True
        if not self.has_reference(row, now):
            return self.deny(RefusalReason.NO_REFERENCE, 0)
        return self.in_collar(group, price, self.reference[row])

    def has_reference(self, row: int, now: int) -> bool:
        time = self.reference_time[row]
        return time != 0 and now - time <= self.max_age[self.group[row]]

    def in_collar(self, group: int, price: int, reference: int) -> bool:
        distance = abs(price - reference)
        if distance <= self.collar[group]:
            return True
        if distance * 1_000_000 <= abs(reference) * self.collar_ppm[group]:
            return True
        return self.deny(RefusalReason.COLLAR, reference)

    def has_room(self, side: int, change: int) -> bool:
        """The worst case with the exposure changed: this side all filled, the other not at all."""
        limit = self.max_position[self.group[side >> 1]]
        worst = self._held(side) + self.exposure[side] + change
        return self.deny(RefusalReason.MAX_POSITION, worst) if 0 <= limit < worst else True

    def _held(self, side: int) -> int:
        """The position, counted in the direction in which this side trades."""
        return -self.position[side >> 1] if side & 1 else self.position[side >> 1]

    def spend(self, group: int, now: int) -> bool:
        """Count one message of new liquidity, unless that would pass the rate."""
        if self.max_rate[group] < 0:
            return True
        if now >= self.bucket_end[group]:
            self._rotate(group, now)
        if self.rate[group] >= self.max_rate[group]:
            if group not in self.tripped:
                self.tripped.append(group)
            return self.deny(RefusalReason.MAX_MESSAGES_PER_SECOND, self.rate[group] + 1)
        self.rate[group] += 1
        self.buckets[group * BUCKETS] += 1
        return True

    def _rotate(self, group: int, now: int) -> None:
        """Age a group's buckets, of which the first is the current one."""
        steps = (now - self.bucket_end[group]) // BUCKET_NS + 1
        self.bucket_end[group] += steps * BUCKET_NS
        self.rate[group] = 0
        for age in range(BUCKETS - 1, -1, -1):
            count = self.buckets[group * BUCKETS + age - steps] if age >= steps else 0
            self.buckets[group * BUCKETS + age] = count
            self.rate[group] += count


class Retired:
    """Size that has left the book, but whose fills may still be on their way through one port.

    It stays in the gate's exposure until the port shows that they are not (promise 12).
    """

    def __init__(self, gate: Gate) -> None:
        self.gate = gate
        self.live = False
        self.mark = 0  # entries ever added. Read it now to `release` them later.
        self.sides: list[int] = []
        self.sizes: list[int] = []

    def add(self, side: int, size: int) -> None:
        """Take over size that is already counted as exposure."""
        if size:
            self.sides.append(side)
            self.sizes.append(size)
            self.mark += 1
            if self.live:
                self.gate.draining[side] += size

    def release(self, mark: int) -> None:
        """Stop counting what was added before a mark."""
        count = len(self.sides) - (self.mark - mark)
        if count <= 0:
            return
        for index in range(count):
            side, size = self.sides[index], self.sizes[index]
            self.gate.exposure[side] -= size
            if self.live:
                self.gate.draining[side] -= size
        del self.sides[:count], self.sizes[:count]

    def set_live(self, live: bool) -> None:
        if live != self.live:
            self.live = live
            for index in range(len(self.sides)):
                side, size = self.sides[index], self.sizes[index]
                self.gate.draining[side] += size if live else -size

    def hand_over(self, other: "Retired") -> None:
        """Leave everything with another, for fills that this port will not be delivering."""
        for index in range(len(self.sides)):
            side, size = self.sides[index], self.sizes[index]
            self.gate.exposure[side] += size
            other.add(side, size)
        self.release(self.mark)
