"""Series that are listed or changed during the day."""

import pytest

from meiclient import Reentry
from meiclient.sim import Listing, Settings, Underlying
from meiclient.strategies.auction import Responder
from meiclient.strategies.join import Join
from meiclient.strategies.surface import Surface
from meiclient.testing import Stage
from tests.strategy.stage import CALL, Idle, prices
from tests.strategy.test_bundled import join_stage, response

NEW, NEWER = "SPY   270115C00599500", "SPY   270115P00599500"
SPY = {"underlyings": ["SPY"]}


class Counting(Idle):
    def on_start(self):
        self.sizes = []

    def on_listing(self, underlying):
        self.sizes.append(int(self.standard_chain(underlying).active.sum()))


def test_a_burst_of_listings_in_its_own_underlyings_makes_one_call():
    stage = Stage(strategy := Counting())
    for symbol in NEW, NEWER, "QQQ   270115C00519500":
        stage.exchange.add_series(symbol)
    stage.advance(1)
    assert strategy.sizes == [12]


@pytest.mark.parametrize(
    ("change", "sizes"),
    [
        (lambda exchange: exchange.add_series(NEWER), [11, 12]),
        (lambda exchange: exchange.set_active(NEW, False), [11, 10]),
        (lambda exchange: None, [11]),
    ],
)
def test_what_changed_during_an_outage_is_told_after_it(change, sizes):
    stage = Stage(strategy := Counting())
    stage.exchange.add_series(NEW)
    stage.advance()
    stage.disconnect(stay_down=True)
    change(stage.exchange)
    stage.reconnect()
    assert strategy.sizes == sizes


def test_surface_quotes_a_new_series_at_once_and_keeps_a_side_that_traded_down():
    stage = Stage(Surface(**SPY, interval=60, pause=90), settings=Settings(arm=None))
    stage.fill(CALL, "bid", 1)
    stage.exchange.add_series(NEW)
    stage.advance()
    assert prices(stage, NEW)[0] < 11.63 < prices(stage, NEW)[1]
    assert [bool(price) for price in prices(stage)] == [False, True]


def test_surface_leaves_a_series_alone_while_it_is_inactive(caplog):
    stage = Stage(Surface(**SPY), start=False)
    stage.exchange.set_active(CALL, False)
    stage.start()
    for active in True, False, True:
        stage.exchange.set_active(CALL, active)
        stage.advance(3)
        assert all(prices(stage)) == active
    assert not caplog.text


def test_surface_quotes_what_was_listed_while_it_was_disconnected():
    stage = Stage(Surface(**SPY), reentry=Reentry(after=["reconnect"], cool_down=0))
    stage.disconnect(stay_down=True)
    stage.exchange.add_series(NEW)
    stage.reconnect()
    stage.advance(1)
    assert all(prices(stage, NEW))


def test_join_joins_in_a_new_series_and_still_knows_its_own_quotes():
    stage = join_stage(improve=True)
    stage.exchange.add_series(NEW)
    stage.exchange.place_order(NEW, "bid", "5.00", 5)
    stage.exchange.place_order(NEW, "ask", "5.30", 5)
    stage.advance(0.3)
    assert (prices(stage), prices(stage, NEW)) == ((4.01, 4.29), (5.01, 5.29))


def test_auction_responds_in_a_new_series():
    stage = Stage(Responder(**SPY))
    stage.exchange.add_series(NEW)
    stage.advance()
    assert response(stage, NEW, "bid", "12.00") == [("11.98", 10)]


@pytest.mark.parametrize("kind", [Surface, Join])
def test_an_underlying_that_had_only_adjusted_options_gains_standard_ones(kind):
    acme, new = Underlying("ACME", 80, 0.4, roots=("ACME", "ACME1")), "ACME  270115C00080000"
    stage = Stage(kind(), listing=Listing([acme], ["ACME1 270115C00080000"]))
    stage.exchange.add_series(new)
    stage.exchange.place_order(new, "bid", "3.00", 5)
    stage.exchange.place_order(new, "ask", "5.00", 5)
    stage.advance(0.3)
    assert all(prices(stage, new))
