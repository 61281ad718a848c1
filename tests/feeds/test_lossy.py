"""All three feeds through a network that loses a fifth of each line, repeats and reorders."""

import pytest

from meiclient.model.auction import Auction
from meiclient.model.feed_events import FeedGap, FeedSessionStarted
from tests.feeds.rig import Rig
from tests.feeds.traffic import Traffic

KINDS = ("ais", "mor", "tom")
BAD = {"loss": 0.2, "repeat": 0.1, "reorder": 0.2, "reorder_ms": 8}
SETTLE = 9000  # a lost tail is seen only when a heartbeat gets through


def trade(rig, traffic, steps):
    for _ in range(steps):
        traffic.step()
        rig.run(1)


def lossy_rig(seed, **options):
    rig = Rig(*KINDS, network=BAD | {"seed": seed}, **options)
    return rig, Traffic(rig.publisher, seed)


@pytest.mark.parametrize("seed", range(40))
def test_every_message_comes_once_and_in_order_across_a_restart(seed):
    rig, traffic = lossy_rig(seed)
    rig.publisher.start_session(1)
    rig.run(SETTLE)  # so that it is heard before its first message, and needs no refresh
    for session in (1, 2):
        traffic.start(session)
        trade(rig, traffic, 120)
        rig.run(SETTLE)
        traffic.check_books(rig.market)

    assert rig.applied == rig.sent
    auctions = [(each.event_id, each.instrument.strike) for each in rig.seen(Auction)]
    assert auctions == traffic.auctions
    assert len(rig.seen(FeedSessionStarted)) == 2 * len(KINDS)
    assert sum(each.recovered for each in rig.market.statistics().values()) > 0


@pytest.mark.parametrize("seed", range(15))
def test_a_restart_in_mid_flow_costs_only_the_old_sessions_tail(seed):
    rig, traffic = lossy_rig(seed)
    rig.publisher.start_session(1)
    rig.run(SETTLE)
    for session in (1, 2):
        traffic.start(session)
        trade(rig, traffic, 60)
    rig.run(SETTLE)

    traffic.check_books(rig.market)
    for kind in KINDS:
        old = [each for each in rig.applied[kind] if each[0] == 1]
        assert rig.applied[kind] == rig.sent[kind][: len(old)] + [
            each for each in rig.sent[kind] if each[0] == 2
        ]
        for gap in rig.seen(FeedGap):
            assert gap.filled or gap.feed != f"1/{kind}" or gap.first == len(old) + 1


@pytest.mark.parametrize("seed", range(15))
def test_a_late_start_in_a_moving_market_ends_with_the_right_books(seed):
    rig, traffic = lossy_rig(seed, subscribe=False)
    traffic.start(1)
    trade(rig, traffic, 80)
    rig.subscribe()
    trade(rig, traffic, 40)
    rig.run(SETTLE)

    traffic.check_books(rig.market, sales=False)  # no refresh has the last sale
    assert rig.applied["mor"] == rig.sent["mor"]
    for kind in ("ais", "tom"):
        assert rig.channels[kind].statistics().refreshes == 1
        assert rig.applied[kind] == rig.sent[kind][-len(rig.applied[kind]) :]
