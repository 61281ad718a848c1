"""The top of market, against the reference vectors and figures worked out by hand."""

import datetime
import struct
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest

from meiclient.cli.render.feed_text import as_text
from meiclient.model.errors import InvalidArgument
from meiclient.model.market_data import BestPrice, LastSale, Sale, TopOfMarket
from meiclient.sim.feeds.ticks import Best
from meiclient.wire.codes import QuoteCondition, SystemStatus
from tests.feeds.rig import SECOND, SERVERS, Rig, packet
from tests.wire.vectors import example, label, vectors

QUOTES = [vector for vector in vectors("tom") if vector["type"] in "BOhiWAjkdD"]


def given(*messages, **options):
    """A channel that has had the vectors' time and series, then these messages."""
    rig = Rig("tom", **options)
    messages = [example("tom", "1"), example("tom", "P"), *messages]
    rig.give("A", b"".join(packet(n, message) for n, message in enumerate(messages, 1)))
    return rig, rig.market.top(rig.market.series["BRKB7 270115P00472500"])


def side_of(fields, prefix=""):
    cents = fields.get(f"{prefix}price_cents")
    price = Decimal(cents) / 100 if cents else Decimal(fields[f"{prefix}price"]) / 10_000
    sizes = fields[f"{prefix}size"], fields[f"{prefix}priority_customer_size"]
    return BestPrice(price, *sizes, QuoteCondition(fields[f"{prefix}condition"]))


@pytest.mark.parametrize("vector", QUOTES, ids=label)
def test_the_core_reads_each_quote_vector(vector):
    _, top = given(bytes.fromhex(vector["hex"]))
    code, fields = vector["type"], vector["fields"]
    if code in "dD":
        assert (top.bid, top.ask) == (side_of(fields, "bid_"), side_of(fields, "offer_"))
    else:
        sides = (side_of(fields), None)
        assert (top.bid, top.ask) == (sides if code in "BhWj" else sides[::-1])
    assert top.time == datetime.datetime(2027, 1, 15, 8, 0, 0, 987654, datetime.UTC)


def test_a_one_sided_update_leaves_the_other_side():
    _, top = given(example("tom", "d"), example("tom", "W"))
    assert (top.bid.price, top.ask.price) == (Decimal("12.35"), Decimal("70.05"))


def test_the_largest_values_do_not_wrap():
    _, top = given(struct.pack("<cIIIIIc", b"A", 0, 72200, *[2**32 - 1] * 3, b"A"))
    assert (top.ask.price, top.ask.size) == (Decimal("429496.7295"), 2**32 - 1)


def trade(trade_id, dollars, corrects=0):
    values = (trade_id, bool(corrects), corrects, 0, dollars * 10_000, 5, b"I")
    return struct.pack("<cIIIBIBIIc", b"T", 0, 72200, *values)


def cancel(trade_id):
    return struct.pack("<cIIIBIIc", b"X", 0, 72200, trade_id, 0, 1, 5, b"A")


@pytest.mark.parametrize("wanted", [[], [Sale]], ids=["unwatched", "watched"])
@pytest.mark.parametrize(
    ("messages", "last"),
    [
        ([trade(1, 4), trade(2, 5)], LastSale(5, 5, 2, "I")),
        ([trade(1, 4), trade(2, 5), trade(2, 6, corrects=2)], LastSale(6, 5, 2, "I")),
        ([trade(1, 4), trade(2, 5), trade(1, 6, corrects=1)], LastSale(5, 5, 2, "I")),
        ([trade(1, 4), trade(2, 5), cancel(1)], LastSale(5, 5, 2, "I")),
        ([trade(1, 4), cancel(1)], None),
    ],
)
def test_the_last_sale_follows_corrections_and_cancels(messages, last, wanted):
    rig, top = given(*messages, wanted=wanted)
    assert top.last == last
    assert len(rig.seen(Sale)) == len(wanted) * len(messages)


def test_sales_say_what_they_correct():
    rig, _ = given(example("tom", "T"), example("tom", "X"), wanted=[Sale])
    assert [(s.price, s.size, s.trade_id, s.corrects, s.cancelled) for s in rig.seen(Sale)] == [
        (Decimal("12.35"), 250, 73300, 75500, False),
        (Decimal("12.35"), 250, 73300, None, True),
    ]


def test_a_batch_makes_one_event_for_a_series():
    rig, top = given(example("tom", "B"), example("tom", "O"), wanted=[TopOfMarket])
    assert rig.seen(TopOfMarket) == [top]


def test_a_top_that_went_out_as_stale_goes_out_again_once_the_channel_is_live():
    rig, _ = given(wanted=[TopOfMarket])
    rig.hung.update(SERVERS)
    rig.give("A", packet(5, example("tom", "1")))
    rig.run(10)
    rig.give("B", packet(3, example("tom", "B")))
    rig.give("B", packet(4, example("tom", "1")))
    assert [(top.bid.size, top.stale) for top in rig.seen(TopOfMarket)] == [
        (250, True),
        (250, False),
    ]


def test_ticks_leave_no_objects_behind_when_nobody_subscribes():
    rig, _ = given()
    tick = example("tom", "d")
    runs = [b"".join(packet(n + k, tick) for k in range(20)) for n in range(3, 2003, 20)]
    rig.channel.arbiter._deliver = rig.channel.reader.apply  # without the rig's record
    tracemalloc.start()
    for run in runs:
        rig.channel.receive(rig.channel.lines[0], run, rig.now)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rig.channel.statistics().sequence == 2002
    assert peak < 2000


def test_arrays_follow_the_chain():
    rig = Rig("tom").start(strikes=(610, 600, 605, 615))
    rig.publisher.top(1, Best(10_000, 1), Best(12_000, 2, 1))
    rig.publisher.top(2, Best(), Best(500, 7))
    rig.publisher.top(4, Best(100, 1, 0, QuoteCondition.NOT_FIRM), Best(300, 1))
    rig.publisher.trade(1, 9, 11_000, 3)
    rig.run(1)
    top = rig.market.top(rig.market.series.chain("SPY"))
    np.testing.assert_array_equal(top.bid, [np.nan, np.nan, 1.0, 0.01])
    np.testing.assert_array_equal(top.ask, [0.05, np.nan, 1.2, 0.03])
    np.testing.assert_array_equal(top.mid, [np.nan, np.nan, 1.1, np.nan])
    np.testing.assert_array_equal(top.last, [np.nan, np.nan, 1.1, np.nan])
    assert top.ask_size.tolist() == [7, 0, 2, 1]
    assert top.ask_customer_size.tolist() == [0, 0, 1, 0]
    assert top.time.astype("datetime64[s]").astype(str).tolist()[:2] == [
        "2026-12-14T14:30:00",
        "NaT",
    ]
    assert top.to_frame().loc["SPY   270115C00610000", "last_size"] == 3

    rig.publisher.network.cut.update("AB")
    rig.run(3000)
    assert np.isnan(rig.market.top(top.chain).mid).all()
    assert not top.stale.any()
    assert len(rig.market.top(top.chain[:0]).bid) == 0


def test_a_new_session_empties_the_book_and_gives_ids_to_other_contracts():
    rig = Rig("tom").start(strikes=(600, 605))
    old = rig.call(600)
    rig.publisher.top(1, Best(100, 1), Best())
    rig.start(session=2, strikes=(605,))
    rig.publisher.top(1, Best(200, 2), Best())
    rig.run(1)
    assert (old.product_id, rig.market.top(old).bid) == (None, None)
    assert rig.market.top(rig.call(605)).bid.size == 2


def test_a_test_session_leaves_the_book_alone():
    rig = Rig("tom").start()
    rig.publisher.top(1, Best(100, 1), Best())
    rig.publisher.system_status(SystemStatus.TEST_STARTED)
    rig.publisher.top(1, Best(900, 9), Best())
    rig.publisher.system_status(SystemStatus.TEST_ENDED)
    rig.publisher.top(1, Best(900, 9), Best(1000, 2))
    rig.run(1)
    top = rig.market.top(rig.call(600))
    assert (top.bid.size, top.ask.size) == (1, 2)
    assert rig.channel.statistics().test_messages == 1


def test_a_gap_that_cannot_be_filled_leaves_no_old_price():
    rig = Rig("tom", retransmission=()).start()
    rig.publisher.top(1, Best(100, 1), Best())
    rig.run(1)
    rig.publisher.top(1, Best(200, 2), Best())
    rig.lose()
    rig.run(1100)
    assert rig.market.top(rig.call(600)).bid is None


def test_references_are_firm_middles_renewed_while_the_channel_is_live():
    rig, references = Rig("tom", collar_reference=True), {}

    def set_references(rows, prices, time):
        references.update((row, (price, time)) for row, price in zip(rows, prices, strict=True))

    rig.outlet.set_references = set_references
    rig.start()
    rig.publisher.top(1, Best(41_000, 1), Best(42_000, 1))
    rig.publisher.top(2, Best(), Best(500, 1))
    rig.publisher.top(3, Best(600, 1), Best(500, 1))
    for _ in range(40):
        rig.run(250)
        assert [references[row][0] for row in range(3)] == [41_500, -1, -1]
        assert rig.now <= references[0][1] <= rig.now + 2 * SECOND
    rig.publisher.network.cut.update("AB")
    rig.run(3000)
    assert references[0][0] == -1


def test_asking_for_a_feed_that_is_not_configured_says_so():
    rig = Rig("ais").start()
    with pytest.raises(InvalidArgument, match="There is no feed 1/tom"):
        rig.market.top(rig.call(600))
    with pytest.raises(InvalidArgument, match="not a Series, Chain or"):
        rig.market.top("SPY")


@pytest.mark.parametrize(
    ("bid", "ask", "middle"), [(40_000, 42_000, 41_000), (0, 42_000, -1), (43_000, 42_000, -1)]
)
def test_a_zero_bid_or_a_crossed_market_has_no_middle(bid, ask, middle):
    rig = Rig("tom").start(strikes=[600])
    rig.publisher.top(1, Best(bid, 5), Best(ask, 5))
    rig.run(1)
    assert rig.subscription.venues["emerald"].tops.middle(0) == middle
    (mid,) = rig.market.top(rig.market.series.chain()).mid
    assert np.isnan(mid) if middle < 0 else mid == pytest.approx(middle / 10_000)


def test_a_price_that_is_not_firm_is_printed_as_such():
    rig = Rig("tom").start()
    rig.publisher.top(1, Best(41_000, 5, 0, QuoteCondition.HALTED), Best(42_000, 5))
    rig.run(1)
    assert as_text(rig.market.top(rig.call(600))).endswith("4.10 × 5 (halted) / 4.20 × 5")


def test_a_status_does_not_outlive_a_loss_that_may_have_held_a_halt():
    rig = Rig("tom", retransmission=()).start()
    rig.give("A", packet(6, example("tom", "H")))
    assert rig.channel.reader.statuses
    rig.give("A", packet(8, example("tom", "1")))
    rig.run(10)
    assert not rig.channel.reader.statuses


@pytest.mark.parametrize("length", [3, 12])
def test_a_quote_that_cannot_be_read_leaves_no_old_price(length):
    _, top = given(example("tom", "d"), example("tom", "W")[:length])
    assert (top.bid, top.ask) == (None, None)
