"""Once nothing is unanswered, the exchange has no quote that the change rules out."""

import random
from decimal import Decimal

import pytest

from meiclient import Limits
from meiclient.engine.front.basics import commit
from meiclient.model.desk import limits, withdrawals
from meiclient.sim import Settings
from tests.desk import BID, FULL, FULL2, Desk
from tests.rig import DOWN, UP

MPIDS = ["MM01", "MM02"]
RULED_OUT = {
    "max_quote_size=20": lambda side, quote: quote.size > 20,
    "max_price=4.15": lambda side, quote: quote.price > Decimal("4.15"),
    "max_quote_notional=8300": lambda side, quote: 100 * quote.price * quote.size > 8300,
    "bids": lambda side, quote: side is BID,
}


def stir(desk, chain, rng):
    port = rng.choice([FULL, FULL2])
    match rng.randrange(10):
        case 0:
            desk.hold(port, rng.choice([None, UP, DOWN]))
        case 1:
            desk.release(port)
        case 2:
            desk.cut(port, lose_requests=rng.random() < 0.5)
        case _:
            quote = rng.choice(["4.10", "4.20"]), rng.choice([10, 20, 30])
            desk.session.mpid(rng.choice(MPIDS)).quote(rng.choice(chain), bid=quote)
    desk.run(rng.choice([0, 0, 1]))
    desk.poll_now()


def change(desk, rule):
    now, part = desk.engine.clock.now(), None
    if rule == "bids":
        part = withdrawals.Withdrawal(underlying="SPY", side="bid", reason="risk", time=now)
        commit(desk.store, withdrawals.withdraw(part))
    else:
        changes = limits.parse_changes([rule.split("=")], "risk", now)
        commit(desk.store, limits.set_limits(changes, [], "risk", now))
    desk.driver.check_store()
    return desk.driver.desk.unanswered(["SPY"], part)


@pytest.mark.parametrize("seed", [*range(21), 362, 371, 689])  # the last four lose a replacement
def test_whatever_is_queued_in_flight_or_cut_off(seed):
    rng, settings = random.Random(seed), Settings(arm=None)
    desk = Desk(
        limits=Limits(max_quote_size=100), mpids=MPIDS, full_ports=2, settings=settings, listing=60
    )
    chain = desk.session.series.chain("SPY", root="SPY")[:2]
    rule = rng.choice(list(RULED_OUT))

    def wrong():
        books = [desk.exchange.quotes(mpid=mpid) for mpid in MPIDS]
        return [q for book in books for (_, side), q in book.items() if RULED_OUT[rule](side, q)]

    for _ in range(12):
        stir(desk, chain, rng)
    unanswered = change(desk, rule)
    for _ in range(6):
        assert unanswered.look()
        assert unanswered.count or not wrong()
        stir(desk, chain, rng)
    desk.release()
    desk.run(20_000)
    assert unanswered.look()
    assert unanswered.count or not wrong()
    for mpid in MPIDS:
        desk.session.mpid(mpid).quote_many(chain, bid=4.1, bid_size=10)
    desk.flush()
    assert unanswered.look()
    assert (unanswered.count, wrong()) == (0, [])
