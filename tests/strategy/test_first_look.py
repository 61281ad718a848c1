"""A backtest publishes ToM only once a strategy that did not ask for it looks."""

import pytest

from meiclient import FeedStateChanged, Sale, Strategy, TopOfMarket, backtest
from meiclient.sim import Flow, Outage, Scenario
from meiclient.sim.feeds.publisher import Publisher

BUSY = Scenario(listing=12, flow=Flow(customers=5))


class Looker(Strategy):
    """It looks at 3 s, and twice a second from then on."""

    interval: float = 0.5

    def on_start(self):
        self.tops, self.events, self.stale = [], [], []

    def on_timer(self):
        if self.clock.elapsed >= 3:
            self.look()

    def look(self):
        self.tops.append([self.session.market.top(s) for s in self.session.series.chain("SPY")])

    def on_event(self, event):
        if isinstance(event, FeedStateChanged):
            self.stale.append(event.state.value)


class Streamer(Looker):
    def look(self):
        if not self.tops:
            self.tops.append(self.session.on_event(self.events.append, TopOfMarket, Sale))


def played(strategy, scenario=BUSY, seconds=6, *, declared=False):
    kind = type("Declared", (strategy,), {"feeds": ("tom",)}) if declared else strategy
    return backtest(kind(), seconds=seconds, scenario=scenario).instance


def test_a_late_look_sees_the_tops_and_last_sales_that_a_reader_of_the_feed_does():
    late, throughout = (
        [[(top.bid, top.ask, top.last, top.stale) for top in tops] for tops in each.tops]
        for each in (played(Looker), played(Looker, declared=True))
    )
    assert late == throughout
    assert any(bid and ask and last and not stale for bid, ask, last, stale in late[0])


def test_a_late_stream_has_what_happens_after_it_opens_and_no_earlier_sale():
    late, throughout = (
        [(type(each), each.series, getattr(each, "trade_id", 0)) for each in instance.events]
        for instance in (played(Streamer), played(Streamer, declared=True))
    )
    assert late == throughout
    assert {kind for kind, *_ in late} == {Sale, TopOfMarket}


def test_with_no_look_no_top_is_published_and_a_quiet_feed_does_not_go_stale(monkeypatch):
    class Blind(Looker):
        def look(self):
            pass

    monkeypatch.setattr(Publisher, "top", None)
    assert "stale" not in played(Blind, Scenario(listing=6), seconds=130).stale


@pytest.mark.parametrize("declared", [False, True])
def test_an_outage_of_the_feeds_is_still_noticed_in_three_seconds(declared):
    scenario = Scenario(listing=6, outages=[Outage(at=1, seconds=4, feeds=True)])
    tops = played(Looker, scenario, seconds=7, declared=declared).tops
    assert [each[0].stale for each in (tops[0], tops[3], tops[-1])] == [False, True, False]
    assert all(each[0].ask for each in tops), "a look in the outage sees the prices from before"


def test_a_first_look_in_on_stop_sees_the_last_prices_as_stale():
    class Last(Strategy):
        def on_stop(self):
            self.top = self.session.market.top(self.session.series.chain("SPY")[0])

    late, throughout = (played(Last, seconds=2, declared=each).top for each in (False, True))
    assert late.ask
    assert (late.ask, late.stale) == (throughout.ask, True)
