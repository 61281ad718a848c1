# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""The checks that all new liquidity passes: what is listed, what is at risk, and the limits."""

from collections.abc import Sequence
from typing import Any

from meiclient.engine.core import records
from meiclient.engine.core.columns import INT8, INT16, INT32, INT64, assign, column, grow, roomy
from meiclient.model.refusals import RefusalReason
from meiclient.model.values import prices

TICK_BREAK = prices.TICK_BREAK
BUCKETS = records.RATE_BUCKETS
BUCKET_NS = 100_000_000

_ROW_COLUMNS = """product underlying cloud low_tick high_tick active closing_only position
    reference reference_time"""


class RiskChecks:
    """Shared by every MPID, so that limits sum over them.

    A check that fails leaves its `reason`, and the offending value in `found`.
    """

    def __init__(self) -> None:
        self.rows = 0
        self.underlyings: list[records.UnderlyingRisk] = []
        self.permissions = 0  # a version, which rises when every blocker is to be asked for again
        self.reason: Any = RefusalReason.INACTIVE
        self.found = 0
        self.tripped: list[records.UnderlyingRisk] = []
        self.inactive_at: dict[int, int] = {}  # when a row last lost its quotes, by the exchange
        self.last_inactive = 0

        # Where max_position is shared with other processes.
        self.shares: dict[int, tuple[int, int]] = {}  # by underlying: ours, and all there are
        self.traded: dict[int, int] = {}  # by row: the position that any MPID's trades have made
        self.traded_here: dict[int, int] = {}  # and that of the MPIDs whose shares are ours

        # By row.
        self.product = column("I")
        self.underlying = column(INT32)
        self.cloud = column(INT16)
        self.low_tick = column(INT16)
        self.high_tick = column(INT16)
        self.active = column(INT8)
        self.closing_only = column(INT8)
        self.position = column(INT64)
        self.reference = column(INT32)
        self.reference_time = column(INT64)  # 0: there is no reference price

        # By side. All size that could yet be reported filled, and the part of that which is off
        # the book and only waits for a live port to show that no fill is coming.
        self.exposure = column(INT64)
        self.releasable = column(INT64)
        self.withdrawn = column(INT8)  # an operator is keeping it down

    def describe(self, first: int, **columns: Sequence[int]) -> None:
        """Set these columns, for consecutive rows that may be new."""
        self.rows = max(self.rows, first + len(columns["underlying"]))
        if self.rows >= len(self.product):
            grow(self, _ROW_COLUMNS, roomy(self.rows))
            grow(self, "exposure releasable withdrawn", 2 * roomy(self.rows))
        for name, values in columns.items():
            assign(getattr(self, name), first, values)

    def delist(self, row: int) -> None:
        self.product[row] = self.active[row] = 0

    def set_withdrawn(self, row: int, side: int, on: bool) -> None:
        """Refuse new liquidity on a row's bid (0) or ask (1), or stop refusing it."""
        self.withdrawn[2 * row + side] = on

    def tick(self, row: int, price: int) -> int:
        return self.high_tick[row] if price > TICK_BREAK else self.low_tick[row]

    def move(self, row: int, contracts: int) -> None:
        """Change a position."""
        old, risk = self.position[row], self.underlyings[self.underlying[row]]
        self.position[row] = old + contracts
        risk.gross += abs(old + contracts) - abs(old)

    def expose(self, side: int, size: int) -> None:
        self.exposure[side] += size

    def set_references(self, rows: memoryview, values: memoryview, now: int) -> None:
        """Set the prices that the collar is around, or with negative ones forget them."""
        for at in range(len(rows)):
            self.reference[rows[at]] = max(values[at], 0)
            self.reference_time[rows[at]] = max(now, 1) if values[at] >= 0 else 0

    def deny(self, reason: Any, found: int) -> bool:
        self.reason = reason
        self.found = found
        return False

    def admits_size(self, risk: records.UnderlyingRisk, side: int, size: int) -> bool:
        """The limits that need no price, and so also bind the legs of a complex eQuote."""
        if not self.active[side >> 1]:
            return self.deny(RefusalReason.INACTIVE, 0)
        if self.withdrawn[side]:
            return self.deny(RefusalReason.WITHDRAWN, 0)
        if risk.refuse_closing and self.closing_only[side >> 1]:
            return self.deny(RefusalReason.CLOSING_ONLY, 0)
        if 0 <= risk.max_size < size:
            return self.deny(RefusalReason.MAX_QUOTE_SIZE, size)
        if 0 <= risk.max_gross <= risk.gross and self._signed_position(side) >= 0:
            return self.deny(RefusalReason.MAX_UNDERLYING_POSITION, risk.gross)
        return True

    def admits_value(self, risk: records.UnderlyingRisk, price: int, size: int) -> bool:
        if 0 <= risk.max_price < price:
            return self.deny(RefusalReason.MAX_PRICE, price)
        if 0 <= risk.max_value < price * size:
            return self.deny(RefusalReason.MAX_QUOTE_NOTIONAL, price * size)
        return True

    def admits(
        self, risk: records.UnderlyingRisk, side: int, price: int, size: int, now: int
    ) -> bool:
        """Every limit on one quote or simple eQuote, but for position and rate."""
        if not (self.admits_size(risk, side, size) and self.admits_value(risk, price, size)):
            return False
        if risk.max_age < 0:
            return True
        if not self.has_reference(risk, side >> 1, now):
            return self.deny(RefusalReason.NO_REFERENCE, 0)
        return self.in_collar(risk, price, self.reference[side >> 1])

    def has_reference(self, risk: records.UnderlyingRisk, row: int, now: int) -> bool:
        time = self.reference_time[row]
        return time != 0 and now - time <= risk.max_age

    def in_collar(self, risk: records.UnderlyingRisk, price: int, reference: int) -> bool:
        distance = abs(price - reference)
        if distance <= risk.collar or distance * 1_000_000 <= abs(reference) * risk.collar_ppm:
            return True
        return self.deny(RefusalReason.COLLAR, reference)

    def has_room(self, risk: records.UnderlyingRisk, side: int, change: int) -> bool:
        """The worst case with the exposure changed: this side all filled, the other not at all."""
        worst = self._signed_position(side) + self.exposure[side] + change
        if self.shares and risk.number in self.shares:
            worst = max(worst, self._worst_of_shares(risk, side, change))
        if 0 <= risk.max_position < worst:
            return self.deny(RefusalReason.MAX_POSITION, worst)
        return True

    def _worst_of_shares(self, risk: records.UnderlyingRisk, side: int, change: int) -> int:
        """The firm's worst case, if every share were used as ours would be."""
        ours, shares = self.shares[risk.number]
        row, sign = side >> 1, -1 if side & 1 else 1
        here, traded = self.traded_here.get(row, 0), self.traded.get(row, 0)
        used = shares * (sign * here + self.exposure[side] + change)
        scaled = (used + ours - 1) // ours if used > 0 else -(-used // ours)  # rounded up
        return scaled + sign * (self.position[row] - traded)

    def _signed_position(self, side: int) -> int:
        """The position, counted in the direction in which this side trades."""
        return -self.position[side >> 1] if side & 1 else self.position[side >> 1]

    def spend(self, risk: records.UnderlyingRisk, now: int) -> bool:
        """Count one message of new liquidity, unless that would pass the rate."""
        if risk.max_rate < 0:
            return True
        if now >= risk.bucket_end:
            self._age_buckets(risk, now)
        if risk.rate >= risk.max_rate:
            if not risk.tripped:
                risk.tripped = True
                self.tripped.append(risk)
            return self.deny(RefusalReason.MAX_MESSAGES_PER_SECOND, risk.rate + 1)
        risk.rate += 1
        risk.buckets[0] += 1
        return True

    def _age_buckets(self, risk: records.UnderlyingRisk, now: int) -> None:
        """The first is the current one."""
        steps = (now - risk.bucket_end) // BUCKET_NS + 1
        risk.bucket_end += steps * BUCKET_NS
        risk.rate = 0
        for age in range(BUCKETS - 1, -1, -1):
            risk.buckets[age] = risk.buckets[age - steps] if age >= steps else 0
            risk.rate += risk.buckets[age]


class PendingFills:
    """Size that has left the book, but whose fills may still be on their way through one port.

    It stays in the exposure until the port shows that they are not (promise 12).
    """

    def __init__(self, checks: RiskChecks) -> None:
        self.checks = checks
        self.live = False
        self.watermark = 0  # entries ever added. Read it now to `release` them later.
        self.first = self.count = 0
        self.cells = column(INT32, 64)  # a side and a size for each

    def add(self, side: int, size: int) -> None:
        """Take over size that is already counted as exposure."""
        if size:
            if self.first + 2 * self.count == len(self.cells):
                self._make_room()
            self.cells[self.first + 2 * self.count] = side
            self.cells[self.first + 2 * self.count + 1] = size
            self.count += 1
            self.watermark += 1
            if self.live:
                self.checks.releasable[side] += size

    def _make_room(self) -> None:
        kept = memoryview(self.cells)[self.first :]
        cells = column(INT32, 2 * len(kept) + 64)
        memoryview(cells)[: len(kept)] = kept
        self.cells, self.first = cells, 0

    def release(self, watermark: int) -> None:
        """Stop counting what was added before a watermark."""
        while self.count and self.watermark - self.count < watermark:
            side, size = self.cells[self.first], self.cells[self.first + 1]
            self.checks.exposure[side] -= size
            if self.live:
                self.checks.releasable[side] -= size
            self.first += 2
            self.count -= 1
        if not self.count:
            self.first = 0

    def set_live(self, live: bool) -> None:
        for number in range(self.count if live != self.live else 0):
            side, size = (
                self.cells[self.first + 2 * number],
                self.cells[self.first + 2 * number + 1],
            )
            self.checks.releasable[side] += size if live else -size
        self.live = live

    def hand_over(self, other: "PendingFills") -> None:
        """Leave everything with another, for fills that this port will not be delivering."""
        for number in range(self.count):
            side, size = (
                self.cells[self.first + 2 * number],
                self.cells[self.first + 2 * number + 1],
            )
            self.checks.exposure[side] += size
            other.add(side, size)
        self.release(self.watermark)
