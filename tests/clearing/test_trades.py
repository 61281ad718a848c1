"""The book of trades alone, on records written from the spec's table."""

import itertools

import pytest

from meiclient.model.trades import Entry, TradeBook, read_record
from meiclient.wire.codes import TradeSide
from meiclient.wire.codes.clearing import ClearedLiquidity, TradeType
from meiclient.wire.errors import Unusable
from tests.clearing.desk import record

CALL = "SPY   270115C00600000"
FILL = "MEI's fill of 10 at 4.10"
NEW, FIRST = record(), (1, 0)
WITHDRAWN = record("X", "3", 0, FIRST)
LATER = NEW.processing_time + 1000


def enter(book, item):
    if item is FILL:
        terms = CALL, "SPY", "MM01", False, 41000, 10
        book.add_fill(Entry(*terms, 1, 1, 0, ClearedLiquidity.QUOTE, 0, []))
    else:
        for stream in "drop1#1", "drop2#1":
            book.add_record(read_record(item.encode(), [(stream, 1)], {"MM01"}))


def standing(book):
    return sorted((v.signed_size, v.price) for trade in book.trades() for v in trade.standing)


HISTORIES = {
    "ordinary": ([NEW], [(10, 41000)]),
    "bust": ([NEW, record("X")], []),
    "bust with no terms or ID": ([NEW, record("X", price=0, size=0, execution_id=9)], []),
    "bust as a correction": ([NEW, record("X", "2", 1, FIRST)], []),
    "bust under the next number": ([NEW, record("X", number=1)], []),
    "bust whose original is never replayed": ([record("X")], []),
    "correction whose original is never replayed": (
        [record("C", "2", 1, FIRST, size=4)],
        [(4, 41000)],
    ),
    "two corrections": (
        [NEW, record("C", "2", 1, FIRST, size=4), record("C", "2", 2, (1, 1), size=5, price=40000)],
        [(5, 40000)],
    ),
    "two corrections under the old numbers": (
        [NEW, record("C", "2", 0, FIRST, size=4), record("C", "2", 1, (1, 1), size=5)],
        [(5, 41000)],
    ),
    "corrected and then busted": ([NEW, record("C", "2", 1, FIRST), record("X", number=1)], []),
    "corrected and busted, both under the old number": (
        [NEW, record("C", "2", 0, FIRST, size=4), record("X", processing_time=LATER)],
        [],
    ),
    "split under one ID, and the first piece busted under the next number": (
        [
            *(NEW, WITHDRAWN, record("N", "3", 1, FIRST, size=4)),
            *(record("N", "3", 2, FIRST, size=6), record("X", "1", 3, (1, 1))),
        ],
        [(6, 41000)],
    ),
    "corrected, and withdrawn with the same reference": (
        [NEW, record("C", "2", 1, FIRST), record("X", "3", 1, FIRST)],
        [],
    ),
    "split under new IDs, and a piece busted": (
        [
            *(NEW, WITHDRAWN, record("N", "3", 0, FIRST, trade_id=2, size=4)),
            *(record("N", "3", 0, FIRST, trade_id=3, size=6), record("X", trade_id=2)),
        ],
        [(6, 41000)],
    ),
    "split under one ID, and a piece corrected": (
        [
            *(NEW, WITHDRAWN, record("N", "3", 1, FIRST, size=4)),
            *(record("N", "3", 2, FIRST, size=6), record("C", "2", 1, (1, 1), size=3)),
        ],
        [(3, 41000), (6, 41000)],
    ),
    "withdrawn under the number of its piece": (
        [NEW, record("X", "3", 1, FIRST), record("N", "3", 1, FIRST, size=4)],
        [(4, 41000)],
    ),
    "given up to another firm": ([NEW, record("C", "3", 1, FIRST, mpid="ELSE")], []),
    "both sides, and one busted": (
        [NEW, record(side=TradeSide.SOLD, execution_id=2), record("X")],
        [(-10, 41000)],
    ),
    "other IDs than MEI's": (
        [record(trade_id=7, execution_id=8), record("C", "2", 1, (7, 0), trade_id=7, size=4)],
        [(4, 41000)],
    ),
    "another size than MEI's": ([record(size=8)], [(8, 41000)]),
    "a code that is too new": ([record(kind="*")], [(10, 41000)]),
    "an order on the same terms": (
        [NEW, record(trade_id=2, execution_id=2, liquidity=ClearedLiquidity.ORDER)],
        [(10, 41000), (10, 41000)],
    ),
    "an earlier day's trade with the same ID": (
        [NEW, record("X", as_of_date=20261211)],
        [(10, 41000)],
    ),
}


@pytest.mark.parametrize("name", HISTORIES)
def test_promise_16_each_record_counts_once_in_every_order(name):
    records, expected = HISTORIES[name]
    for order in itertools.permutations([FILL, *records]):
        book = TradeBook()
        for item in order:
            enter(book, item)
        assert standing(book) == expected, order


def test_another_mpids_trade_is_not_kept_until_a_correction_makes_it_ours():
    book = TradeBook()
    enter(book, record(mpid="ELSE"))
    assert book.log == []
    enter(book, record("C", "3", 1, FIRST))
    assert standing(book) == [(10, 41000)]


def test_once_the_ids_have_agreed_a_like_record_is_another_trade():
    book = TradeBook()
    for item in record(trade_id=5, execution_id=5, size=1), NEW, FILL:
        enter(book, item)
    terms = CALL, "SPY", "MM01", False, 41000, 1
    book.add_fill(Entry(*terms, 6, 6, 0, ClearedLiquidity.QUOTE, 0, []))
    assert standing(book) == [(1, 41000), (1, 41000), (10, 41000)]


@pytest.mark.parametrize(
    "change",
    [{"right": "*"}, {"expiry": 20271315}, {"expiry": 2**32 - 1}, {"right": "", "underlying": ""}],
)
def test_record_that_names_no_instrument_is_unusable(change):
    with pytest.raises(Unusable, match="names no series"):
        read_record(record(**change).encode(), [], None)


def fill(trade_id, execution_id, size=10, message_id=0):
    terms = CALL, "SPY", "MM01", False, 41000, size
    return Entry(*terms, trade_id, execution_id, message_id, ClearedLiquidity.QUOTE, 0, [])


@pytest.mark.parametrize(
    "trades",
    [[(1, 1, 10, 0), (2, 2, 10, 0), (3, 3, 7, 0)], [(1, 1, 10, 5), (9, 1, 4, 6), (3, 3, 7, 7)]],
    ids=["two are alike", "a new session has reused an Execution ID"],
)
def test_promise_16_several_fills_each_meet_one_record_in_every_order(trades):
    names = "trade_id", "execution_id", "size", "client_message_id"
    records = [record(**dict(zip(names, each, strict=True))).encode() for each in trades]
    for order in itertools.permutations([*trades, *records]):
        book = TradeBook()
        for item in order:
            if isinstance(item, bytes):
                book.add_record(read_record(item, [], None))
            else:
                book.add_fill(fill(*item))
        assert standing(book) == sorted((each[2], 41000) for each in trades), order


def test_promise_16_fill_that_has_been_busted_is_not_joined_to_a_like_trades_record():
    records = [NEW, record("X"), record(trade_id=2, execution_id=2), record("X", trade_id=2)]
    for order in itertools.permutations([(1, 1), (2, 2), *records]):
        book = TradeBook()
        for item in order:
            book.add_fill(fill(*item)) if isinstance(item, tuple) else enter(book, item)
        assert standing(book) == [], order


def test_trade_that_staff_entered_is_not_one_that_mei_has():
    assert not read_record(record(trade_type=TradeType.MANUAL).encode(), [], None).is_from_mei
