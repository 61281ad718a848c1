"""Which side leaves first: withdrawals, then retreats by dollars at risk, then the rest."""

import numpy as np
import pytest

from meiclient.engine.core.queues import rank_of
from meiclient.sim import Listing, Port, Settings, Underlying
from meiclient.wire import mei
from tests.desk import ASK, BID, FULL, Desk
from tests.rig import DOWN, UP


def wide_desk(strikes=300, **options):
    names = "AAA", "BBB"
    listing = Listing(
        [Underlying(name, spot=50, volatility=0.3, min_quote_size=1) for name in names],
        [f"{name:<6}270115C{1000 * (n + 1):08d}" for name in names for n in range(strikes)],
    )
    options = {"ports": [Port("full1", "full")], "settings": Settings(arm=None), **options}
    desk = Desk(listing=listing, limits="none", **options)
    return desk, *map(desk.session.series.chain, names)


def resting(desk, chain, sizes=10, mpid="MM01"):
    view = desk.session.mpid(mpid)
    assert not view.quote_many(chain, bid=2.00, bid_size=sizes, ask=2.50, ask_size=sizes)
    desk.flush()
    desk.written.clear()


def order(desk):
    """The side and the place in its chain of each quote written."""
    series = desk.session.series
    return [(q.side, int(series.by_id(q.product_id).strike) - 1) for q in desk.quotes_sent()]


def test_rank_rises_with_what_is_at_risk_and_tells_an_eighth_apart():
    amounts = sorted({int(1.01**n) for n in range(2200)} | {0})
    ranks = [rank_of(each) for each in amounts]
    assert ranks == sorted(ranks)
    assert [rank_of(n) for n in range(16)] == list(range(1, 17))
    assert all(rank_of(each + each // 8 + 1) > rank_of(each) for each in amounts)
    assert rank_of(2**62) == 255


def test_promise_2_withdrawals_go_first_then_retreats_by_dollars_at_risk_then_the_rest():
    desk, chain, _ = wide_desk(8)
    resting(desk, chain, [10, 10, 100, 10, 10, 10, 10, 10])
    quote = desk.session.quote
    quote(chain[0], bid=("2.10", 10))  # advances
    quote(chain[1], bid=("1.95", 10))  # $0.05 on 10
    quote(chain[2], ask=("2.52", 100))  # $0.02 on 100
    quote(chain[3], bid=("2.00", 5))  # a size cut
    quote(chain[4], bid=("1.90", 50))  # $0.10 on the 10 that rest
    quote(chain[5], ask=("2.50", 20))  # more size
    quote(chain[6], ask=("3.00", 1))  # $0.50 on 10
    desk.session.withdraw(chain[7], "bid")
    desk.flush()
    assert order(desk) == [
        (BID, 7),
        *[(ASK, 6), (ASK, 2), (BID, 4), (BID, 1), (BID, 3)],
        *[(BID, 0), (ASK, 5)],
    ]


def test_a_side_is_ranked_again_when_it_is_wanted_again():
    desk, chain, _ = wide_desk(3)
    resting(desk, chain)
    for place, price in (0, "1.00"), (1, "1.90"), (2, "2.10"), (2, "1.50"), (0, "2.20"):
        desk.bid(chain[place], price)
    desk.flush()
    assert order(desk) == [(BID, 2), (BID, 1), (BID, 0)]


def test_a_retreat_is_measured_from_what_is_in_flight_too():
    desk, chain, _ = wide_desk(2, session={"window": 2})
    resting(desk, chain)
    desk.hold(FULL, UP)
    desk.bid(chain[1], "2.40")
    desk.poll_now()
    desk.bid(chain[0], "1.90")
    desk.bid(chain[1], "2.10")
    desk.poll_now()
    assert order(desk) == [(BID, 1), (BID, 1), (BID, 0)]


def test_a_side_is_ranked_again_when_its_update_fails():
    desk, chain, _ = wide_desk(2, session={"window": 1})
    resting(desk, chain)
    desk.exchange.answer_next("quotes", "R")
    desk.hold(FULL, DOWN)
    desk.bid(chain[1], "2.40")
    desk.settle()
    desk.bid(chain[1], "2.10")  # the larger retreat, but only if 2.40 comes to rest
    desk.bid(chain[0], "1.90")
    desk.release()
    assert desk.flush().rejected_count == 1
    assert order(desk) == [(BID, 1), (BID, 0), (BID, 1)]


def cost(desk, at_risk):
    """Dollars at risk times the number of the block, as sent and in the best order."""
    blocks = [[q.product_id for q in b.quotes if q.side is BID] for b in desk.sent(mei.BulkQuote)]
    last = {product: number for number, block in enumerate(blocks, 1) for product in block}
    best = np.sort(list(at_risk.values()))[::-1] @ (np.arange(len(at_risk)) // 50 + 1)
    return sum(last[product] * risk for product, risk in at_risk.items()) / best


@pytest.mark.parametrize("behind_a_backlog", [False, True])
def test_a_jump_costs_little_more_than_the_best_order_across_underlyings(behind_a_backlog):
    desk, first, second = wide_desk(500)
    chain, dice = first + second, np.random.default_rng(1)
    sizes, cents = dice.choice([1, 5, 10, 50, 200], 1000), dice.integers(1, 150, 1000)
    resting(desk, chain, sizes)
    if behind_a_backlog:
        desk.session.quote_many(chain, bid=1.99, bid_size=sizes, ask=2.49, ask_size=sizes)
        desk.poll_now()
        desk.written.clear()
    bids = 1.99 - cents / 100
    desk.session.quote_many(chain, bid=bids, bid_size=sizes, ask=bids + 0.5, ask_size=sizes)
    desk.flush()
    at_risk = dict(zip([each.product_id for each in chain], (cents + 1) * sizes, strict=True))
    assert cost(desk, at_risk) < 1.02
    assert [side for side, _ in order(desk)] == [BID] * 1000 + [ASK] * 1000
    desk.check_book()


def test_the_order_holds_across_the_mpids_of_a_port():
    desk, first, second = wide_desk(150, mpids=["MM01", "MM02"])
    resting(desk, first)
    resting(desk, second, mpid="MM02")
    one, two = map(desk.session.mpid, ["MM01", "MM02"])
    one.quote_many(first, bid=np.repeat([2.10, 1.99, 1.80], 50), bid_size=10)
    two.quote_many(second, bid=np.repeat([1.90, 1.00, 1.50], 50), bid_size=10)
    desk.flush()
    blocks = [(b.mpid, {q.price // 100 for q in b.quotes}) for b in desk.sent(mei.BulkQuote)]
    assert blocks == [
        *[("MM02", {100}), ("MM02", {150}), ("MM01", {180})],
        *[("MM02", {190}), ("MM01", {199}), ("MM01", {210})],
    ]


@pytest.mark.parametrize("mpid", ["MM01", "MM02"])
@pytest.mark.parametrize("price", ["2.10", "1.99"])  # an advance, and the least of retreats
def test_promise_2_no_side_starves_under_a_steady_stream_of_retreats(mpid, price):
    desk, stream, others = wide_desk(100, mpids=["MM01", "MM02"], session={"window": 1})
    resting(desk, stream, 100)
    resting(desk, others, mpid=mpid)
    patient = {each.product_id for each in others}
    # The bound: a burst of the longest backlog, and then ten blocks for each MPID and 50 sides.
    bound = (200 // 50 + 2) + 10 * 2 * (200 // 50)
    for tick in range(1, bound + 1):
        desk.session.mpid("MM01").quote_many(stream, ask=2.50 + tick / 20, ask_size=100)
        desk.session.mpid(mpid).quote_many(others, bid=price, bid_size=10)
        desk.run(1, until=lambda tick=tick: len(desk.sent(mei.BulkQuote)) >= tick)
    blocks = desk.sent(mei.BulkQuote)
    assert len(blocks) == bound
    assert patient <= {quote.product_id for block in blocks for quote in block.quotes}
    assert not patient & {quote.product_id for block in blocks[:6] for quote in block.quotes}


def test_promise_4_a_retreat_in_size_that_crosses_its_other_side_lets_that_go_first():
    desk, chain, _ = wide_desk(1)
    desk.rest(chain[0], bid=("2.00", 100), ask=("2.10", 10))
    desk.written.clear()
    desk.session.quote(chain[0], bid=("2.20", 5), ask=("2.30", 10))
    desk.flush()
    assert order(desk) == [(ASK, 0), (BID, 0)]
    desk.check_book()


def test_retreats_do_not_wait_for_the_sweep_of_another_underlying():
    desk, first, second = wide_desk(100)
    resting(desk, first + second)
    desk.engine.quotes.tables["MM01"].swept_at_once = 0
    desk.session.quote_many(first, bid=1.00, bid_size=10)
    desk.bid(second[0], "1.99")
    desk.session.mass_cancel("AAA")
    assert [quote.product_id for quote in desk.quotes_sent()] == [second[0].product_id]


def test_min_move_can_differ_by_series():
    desk, chain, _ = wide_desk(3)
    resting(desk, chain)
    desk.session.quote_many(chain, bid=1.97, bid_size=10, min_move=np.array([0, 0.03, 0.04]))
    desk.flush()
    assert order(desk) == [(BID, 0), (BID, 1)]
