"""A store that is slow, and calls that need more IDs than it has time to give."""

import collections

import pytest

from meiclient import NotSent
from meiclient.sim import Listing
from meiclient.wire import mei
from tests.desk import FULL, Desk, level
from tests.rig import MS, SECOND


def wide(count):
    return Listing.generate(count, min_underlyings=count)


def names(listing):
    return [getattr(each, "symbol", each) for each in listing.underlyings]


def repeated_ids(desk):
    counts = collections.Counter(each.client_message_id for each in desk.sent())
    return [number for number, count in counts.items() if count > 1]


def test_one_take_over_repeats_no_message_id():
    listing = wide(400)
    desk = Desk(listing=listing, config={"message_ids": (1, 10_000)})
    desk.wait(desk.session.take_over(names(listing)))
    assert len(repeated_ids(desk)) == 0


@pytest.mark.parametrize(("ids", "pause"), [((1, 10_000_000), 30_000), (None, 100)])
def test_a_take_over_after_a_restart_repeats_no_message_id(ids, pause):
    listing = wide(1300)
    desk = Desk(listing=listing, config={"message_ids": ids} if ids else {})
    desk.wait(desk.session.take_over(names(listing)))
    desk.run(pause)
    desk.disk_delay = 20 * MS
    desk.start()
    desk.wait(desk.session.take_over(names(listing)))
    assert len(repeated_ids(desk)) == 0


def test_a_slow_store_catches_up_with_its_claims():
    """The 100 claims are 10 s of work, so a minute is ample."""
    listing = wide(100)
    desk = Desk(listing=listing)
    series = [desk.series(name) for name in names(listing)]
    desk.disk_delay = 100 * MS
    for _ in range(60):
        for each in series:
            desk.session.quote(each, bid=("0.05", 10))
        desk.run(1000)
        desk.driver.check_store()
    resting = sum(desk.book(each) is not None for each in series)
    assert (resting, len(desk.jobs) < 10) == (100, True), f"{len(desk.jobs)} jobs are queued"


def test_an_equote_that_waits_for_its_claim_ends_with_its_connection():
    desk = Desk()
    desk.disk_delay = 3 * SECOND
    equote = desk.session.equote(desk.spy, "bid", "4.10", 5, "ioc")
    desk.run(10)
    for port in desk.exchange.ports:
        desk.cut(port)
    desk.run(5000)
    assert desk.sent(mei.EQuote) == []
    desk.fails(equote, NotSent)


def test_an_old_price_does_not_rest_while_its_successor_waits_for_ids():
    desk = Desk(config={"message_ids": (1, 10_000)})
    desk.rest(ask=None)
    desk.disk_delay = 60 * SECOND
    counter, size = desk.engine.clouds["1"].ids.counter, 10
    while counter.left() > counter.margin:
        size = 21 - size
        assert desk.bid(size=size) is None
        desk.run(1)
    assert desk.bid(price="3.00") is None
    desk.run(4000)
    assert desk.book() in (None, level("3.00", 10))


def test_an_interrupted_permission_check_lets_no_quote_through():
    desk = Desk()
    desk.rest()
    desk.hold(FULL)
    table = desk.engine.quotes.tables["MM01"]
    desk.session.kill("stop")
    ask = table.ask

    def interrupted(number):
        table.ask = ask
        raise KeyboardInterrupt

    table.ask = interrupted
    with pytest.raises(KeyboardInterrupt):
        desk.bid(price="4.00")
    assert desk.bid(price="4.00") is not None
