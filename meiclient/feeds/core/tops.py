# cython: language_level=3, annotation_typing=False, infer_types=True, wraparound=False
# cython: initializedcheck=False, cdivision=True
"""The top of market as one flat array, and the loop that applies ToM's ticks to it."""

from array import array

from meiclient.feeds.core import cells
from meiclient.model.values import prices
from meiclient.wire import mach, tom
from meiclient.wire.codes import QuoteCondition

# Compiled, these are C variables that Python cannot see, so they are declared in `cells`.
WIDTH, BID, ASK, LAST = cells.WIDTH, cells.BID, cells.ASK, cells.LAST
PRICE, SIZE, CUSTOMER_SIZE = cells.PRICE, cells.SIZE, cells.CUSTOMER_SIZE
CONDITION, TRADE_ID, TIME, CHANGED = cells.CONDITION, cells.TRADE_ID, cells.TIME, cells.CHANGED

HEADER = mach.HEADER.size
MAX_PRICE = prices.MAX_PRICE
REGULAR, PUBLIC_CUSTOMER = QuoteCondition.REGULAR.byte, QuoteCondition.PUBLIC_CUSTOMER.byte

# A tick is its type, the nanoseconds, the Product ID, and a body of one of these forms.
NANOSECONDS, PRODUCT, BODY = 1, 5, 9
OTHER, COMPACT, WIDE, COMPACT_BOTH, WIDE_BOTH, TRADE, CANCEL = 0, 1, 2, 3, 4, 5, 6
COMPACT_SIDE, WIDE_SIDE = 7, 13  # the bytes of one side: price, size, customer size, condition
CORRECTS = tom.Trade.layout.offset("reference_trade_id")
SALE = tom.Trade.layout.offset("price")

_TICKS = (
    (COMPACT, BID, (tom.CompactBid, tom.CompactCustomerBid)),
    (COMPACT, ASK, (tom.CompactAsk, tom.CompactCustomerAsk)),
    (WIDE, BID, (tom.WideBid, tom.WideCustomerBid)),
    (WIDE, ASK, (tom.WideAsk, tom.WideCustomerAsk)),
    (COMPACT_BOTH, BID, (tom.CompactBidAsk,)),
    (WIDE_BOTH, BID, (tom.WideBidAsk,)),
    (TRADE, LAST, (tom.Trade,)),
    (CANCEL, LAST, (tom.TradeCancel,)),
)


def _by_type() -> tuple[bytes, bytes, bytes]:
    """For each type byte: the form of the body, the cells that it sets, and its length."""
    forms, groups, sizes = bytearray(256), bytearray(256), bytearray(256)
    for form, group, messages in _TICKS:
        for message in messages:
            code = message.layout.code[0]
            forms[code], groups[code], sizes[code] = form, group, message.layout.size
    return bytes(forms), bytes(groups), bytes(sizes)


FORMS, GROUPS, SIZES = _by_type()


def _u32(data: bytes, at: int) -> int:
    high = data[at + 3]
    return data[at] | data[at + 1] << 8 | data[at + 2] << 16 | high << 24


class Tops:
    """The best bid, best offer and last sale of each row. An exchange's channels share one."""

    def __init__(self) -> None:
        self.rows = 0
        self.cells = array("q", [0])

    def make_room(self, row: int) -> None:
        if row >= self.rows:
            # A compiled module holds a view of the array, so it cannot grow in place.
            old = memoryview(self.cells)
            self.rows = row + row // 2 + 64
            new = array("q", [0]) * (self.rows * WIDTH)
            memoryview(new)[: len(old)] = old
            self.cells = new

    def middle(self, row: int) -> int:
        """Halfway between a firm bid and a firm offer that do not cross, or -1."""
        at = row * WIDTH
        bid, ask = self.cells[at + BID + PRICE], self.cells[at + ASK + PRICE]
        if self._is_firm(at + BID) and self._is_firm(at + ASK) and bid <= ask <= MAX_PRICE:
            return (bid + ask) // 2
        return -1

    def _is_firm(self, at: int) -> bool:
        condition = self.cells[at + CONDITION]
        priced = self.cells[at + SIZE] > 0 and self.cells[at + PRICE] > 0
        return priced and condition in (REGULAR, PUBLIC_CUSTOMER)

    def middles(self, rows: memoryview, into: memoryview) -> None:
        for index in range(len(rows)):
            into[index] = self.middle(rows[index])


class Ticks:
    """Applies one channel's ticks.

    Attributes:
        rows: The row of each Product ID.
        second: The last System Time, in nanoseconds since the epoch.
        changed: Its first `changes` items are the rows changed since `forget_changes`, each once.
    """

    def __init__(self, tops: Tops, rows: dict[int, int]) -> None:
        self.tops = tops
        self.rows = rows
        self.second = 0
        self.changed = array("q", [0]) * 64
        self.changes = 0

    def apply(self, run: bytes, start: int, sales: bool) -> int:
        """Apply a run's ticks from an offset, and return that of the first other packet.

        Without `sales`, trades and their cancels count as other packets.
        """
        size = len(run)
        while start < size:
            end = start + (run[start + 8] | run[start + 9] << 8)
            if end <= start + HEADER or (not sales and FORMS[run[start + HEADER]] >= TRADE):
                break
            if not self.tick(run, start + HEADER, end):
                break
            start = end
        return start

    def tick(self, data: bytes, start: int, end: int) -> bool:
        """Apply one message, if it is a whole tick in a known series."""
        code = data[start]
        form = FORMS[code]
        if form == OTHER or end - start < SIZES[code]:
            return False
        row = self.rows.get(_u32(data, start + PRODUCT), -1)
        if row < 0:
            return False
        at = row * WIDTH + GROUPS[code]
        if form == COMPACT:
            self._compact(at, data, start + BODY)
        elif form == COMPACT_BOTH:
            self._compact(at, data, start + BODY)
            self._compact(at + ASK, data, start + BODY + COMPACT_SIDE)
        elif form == WIDE:
            self._wide(at, data, start + BODY)
        elif form == WIDE_BOTH:
            self._wide(at, data, start + BODY)
            self._wide(at + ASK, data, start + BODY + WIDE_SIDE)
        elif form == TRADE:
            self._trade(at, data, start)
        elif self.tops.cells[at + TRADE_ID] == _u32(data, start + BODY):
            self._set(at, 0, 0, 0, 0)
        self._touch(row, self.second + _u32(data, start + NANOSECONDS))
        return True

    def _compact(self, at: int, data: bytes, side: int) -> None:
        cents = data[side] | data[side + 1] << 8
        size = data[side + 2] | data[side + 3] << 8
        self._set(at, 100 * cents, size, data[side + 4] | data[side + 5] << 8, data[side + 6])

    def _wide(self, at: int, data: bytes, side: int) -> None:
        self._set(at, _u32(data, side), _u32(data, side + 4), _u32(data, side + 8), data[side + 12])

    def _trade(self, at: int, data: bytes, start: int) -> None:
        corrects = _u32(data, start + CORRECTS)
        # The correction of an earlier trade is not a later sale.
        if corrects == 0 or corrects == self.tops.cells[at + TRADE_ID]:
            price, size = _u32(data, start + SALE), _u32(data, start + SALE + 4)
            self._set(at, price, size, _u32(data, start + BODY), data[start + SALE + 8])

    def _set(self, at: int, price: int, size: int, third: int, condition: int) -> None:
        self.tops.cells[at + PRICE] = price
        self.tops.cells[at + SIZE] = size
        self.tops.cells[at + CUSTOMER_SIZE] = third
        self.tops.cells[at + CONDITION] = condition

    def _touch(self, row: int, time: int) -> None:
        at = row * WIDTH
        self.tops.cells[at + TIME] = time
        if not self.tops.cells[at + CHANGED]:
            self.tops.cells[at + CHANGED] = 1
            if self.changes == len(self.changed):
                self.changed = array("q", self.changed) * 2
            self.changed[self.changes] = row
            self.changes += 1

    def clear(self, row: int) -> None:
        """Make a row unknown again."""
        if self.tops.cells[row * WIDTH + TIME]:
            self._set(row * WIDTH + BID, 0, 0, 0, 0)
            self._set(row * WIDTH + ASK, 0, 0, 0, 0)
            self._set(row * WIDTH + LAST, 0, 0, 0, 0)
            self._touch(row, 0)

    def forget_changes(self) -> None:
        for index in range(self.changes):
            self.tops.cells[self.changed[index] * WIDTH + CHANGED] = 0
        self.changes = 0
