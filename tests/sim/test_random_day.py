"""What must hold after any mix of requests, trades and interventions."""

import random
from collections import Counter

import pytest

from meiclient.wire import mei
from tests.sim.firm import ASK, BID, CALL, HIGHER_CALL, PUT, Firm, join, only

MPIDS = ["MM01", "MM02"]
SERIES = [CALL, HIGHER_CALL, PUT]
FLAGS = ["single_side_protection", "rejected_replacement_cancels", "equote_cancels_on_purge"]


def act(rng, exchange, firm, spread):
    firm.mpid, series, side = rng.choice(MPIDS), rng.choice(SERIES), rng.choice([BID, ASK])
    security, size = rng.choice([*SERIES, spread]), rng.randint(8, 20)
    price, events = f"1.0{rng.randrange(5)}", list(exchange.market.auctions)
    spy = exchange.market.classes["SPY"]
    actions = {
        lambda: firm.quote(series, side, price, size, int(rng.random() < 0.1)): 30,
        lambda: firm.quote(series, side, "0", 0): 2,
        lambda: firm.equote(security, side, price, size, rng.choice("ISO")): 8,
        lambda: firm.equote(security, side, price, size, "A", event=rng.choice([0, *events])): 8,
        lambda: rng.choice([exchange.buy, exchange.sell])(security, size): 8,
        lambda: exchange.place_order(security, side, price, size): 4,
        lambda: events or not spy.is_open or exchange.start_auction(security, side, price, 9): 3,
        lambda: events and exchange.end_auction(events[0]): 1,
        lambda: (exchange.set_active(series, False), exchange.set_active(series, True)): 1,
        lambda: firm.cancel("SPY", rng.choice(["YY", "QN", "NY"])): 1,
        firm.reset: 12,
        lambda: firm.wait(300): 3,
        lambda: exchange.halt("SPY"): 1,
        exchange.open: 3,
    }
    rng.choices(list(actions), list(actions.values()))[0]()
    return spy.is_open


@pytest.mark.parametrize("seed", range(4))
def test_the_book_stays_sound_and_the_wire_accounts_for_every_position(seed):
    rng = random.Random(seed)
    exchange, firm = join({flag: rng.random() < 0.5 for flag in FLAGS}, mpids=MPIDS)
    spread = exchange.add_strategy([(CALL, 1), (HIGHER_CALL, -1)])
    reported = {mpid: Counter() for mpid in MPIDS}
    for step in range(500):
        if step % 100 == 99:
            exchange.restart(renumber=True)
            firm = Firm(exchange)
        is_open = act(rng, exchange, firm, spread)

        symbols = {exchange.product_id(series): series for series in SERIES}
        messages = firm.read()
        for fill in only(mei.Execution, messages):
            sign = 1 if fill.side.letter == "B" else -1
            reported[fill.mpid][symbols[fill.product_id]] += sign * fill.size
        times = [message.time for message in messages]
        assert times == sorted(set(times))

        quotes = []
        for mpid in MPIDS:
            own, protection = exchange.quotes(mpid), exchange.protection("SPY", mpid)
            assert exchange.positions(mpid) == reported[mpid]
            assert not (protection.quotes and own)
            assert not own.keys() & protection.single_sides
            quotes += own.values()
        assert all(quote.size > 0 for quote in quotes)
        for bid in (quote for quote in quotes if quote.side is BID):
            for ask in (q for q in quotes if q.side is ASK and q.symbol == bid.symbol):
                assert bid.price < ask.price or (not is_open and bid.mpid != ask.mpid)
    assert len(exchange.executions) > 20
