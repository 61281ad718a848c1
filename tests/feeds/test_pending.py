"""A whole listing's tops go out in slices, and each ends as it stands."""

import pytest

from meiclient import ComplexTopOfMarket, TopOfMarket
from meiclient.sim.feeds.complex_ticks import NetBest
from meiclient.sim.feeds.ticks import Best
from meiclient.wire import mei
from meiclient.wire.codes import Activity, Side, UpdateReason
from tests.feeds.rig import Rig

COUNT = 2500


def fill(rig, kind, session, size):
    rig.start(session, range(1, COUNT + 2))
    for n in range(1, COUNT + 1):
        if kind == "tom":
            rig.publisher.top(n, Best(100, size), Best())
        else:
            legs = mei.Leg(n, 1, Side.BID), mei.Leg(n + 1, 1, Side.ASK)
            terms = n, "SPY", Activity.ACTIVE, UpdateReason.NEW, legs
            rig.publisher.announce(mei.StrategyDefinition(0, *terms))
            rig.publisher.complex_top(n, NetBest(0, size), NetBest())


@pytest.mark.parametrize(("kind", "event"), [("tom", TopOfMarket), ("ctom", ComplexTopOfMarket)])
def test_going_live_and_a_new_session_do_not_hold_up_the_loop(kind, event):
    rig = Rig(kind, wanted=[event], subscribe=False)
    fill(rig, kind, 1, 5)
    rig.lose()
    rig.subscribe()
    poll, counts = rig.channel.poll, []

    def counted(now):
        before = len(rig.events)
        poll(now)
        counts.append(len(rig.events) - before)

    def newest():
        tops = {t.series if kind == "tom" else t.strategy: t for t in rig.seen(event)}
        return [(top.bid and top.bid.size, top.stale) for top in tops.values()]

    rig.channel.poll = counted
    rig.run(1500)
    assert newest() == [(5, False)] * COUNT
    fill(rig, kind, 2, 7)
    rig.run(1500)
    assert newest() == [(7, False)] * COUNT
    assert max(counts) < 1100
