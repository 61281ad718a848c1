"""What the three bundled strategies do, on a quiet exchange."""

import ast
import collections
import decimal
import math
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from meiclient import Limits, NotListed
from meiclient.sim import Listing, Settings, Underlying
from meiclient.sim.exchange import pricing
from meiclient.sim.exchange.listing import Contract
from meiclient.strategies import surface
from meiclient.strategies.auction import Responder
from meiclient.strategies.join import Join
from meiclient.strategies.pricing import standard_root
from meiclient.strategies.surface import Surface
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT, close_at, prices

SPY = {"underlyings": ["SPY"]}
NO_ARM = {"settings": Settings(arm=None)}
# At 600 and 16%, with 32 days and 6.75 hours to go: 600 x erf(0.16 x sqrt(0.08844 / 8)).
AT_THE_MONEY = 11.389


def test_strategies_import_only_public_names():
    for file in Path(surface.__file__).parent.glob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not [each for each in modules if each.startswith("meiclient.")]
        reached = [node for node in nodes if isinstance(node, ast.Attribute)]
        private = [node for node in reached if node.attr[0] == "_" != node.attr[-1]]
        assert all(getattr(node.value, "id", "") == "self" for node in private)


def test_model_agrees_with_the_simulators_own():
    stage = Stage(strategy := Surface(**SPY), listing=600)
    chain = stage.session.series.chain("SPY")
    greeks = strategy.greeks("SPY", chain)

    def theirs(volatility):
        contracts = [Contract.parse(series.symbol) for series in chain]
        today, closes = stage.session.trading_date, pricing.closing_time(Underlying("SPY", 1, 1))
        years = [
            pricing.years_left(pricing.expiry_time(c, today, closes), 34_200) for c in contracts
        ]
        pairs = zip(contracts, years, strict=True)
        terms = [(c.right == "C", c.strike, 600, volatility, t) for c, t in pairs]
        return np.array([pricing.black_scholes(*each) for each in terms]).T

    assert greeks.value == pytest.approx(theirs(0.16)[0] / 1e4, abs=2e-4)
    assert greeks.delta == pytest.approx(theirs(0.16)[1], abs=1e-6)
    assert greeks.vega == pytest.approx((theirs(0.1601)[0] - theirs(0.1599)[0]) / 200, abs=1e-4)


def test_a_timer_requotes_many_underlyings_a_few_at_a_time(monkeypatch):
    names, turns = [f"U{n}" for n in range(60)], collections.defaultdict(list)
    listing = Listing.generate(120, underlyings=[Underlying(name, 50, 0.3) for name in names])
    monkeypatch.setattr(Surface, "requote", lambda me, name: turns[me.clock.elapsed].append(name))
    monkeypatch.setattr(Surface, "on_tick", lambda me, name: None)
    Stage(Surface(), listing=listing)
    assert [len(each) for each in turns.values()] == [25, 25, 10]
    assert sorted(name for each in turns.values() for name in each) == sorted(names)


def test_slope_makes_low_strikes_dearer():
    flat, skewed = (Stage(Surface(**SPY, slope=slope)) for slope in (0, -0.2))
    low, high = "SPY   270115P00595000", "SPY   270115C00605000"
    assert prices(skewed, low) > prices(flat, low)
    assert prices(skewed, high) < prices(flat, high)


def test_surface_stays_inside_the_priority_width_and_off_adjusted_roots():
    acme = Underlying("ACME", 80, 0.4, "D", roots=("ACME", "ACME1"))
    listing = Listing([acme], ["ACME 270115C00070000", "ACME1 270115C00070000"])
    stage = Stage(Surface(edge=50), listing=listing)
    chain = stage.session.series.chain("ACME", root="ACME")
    quotes = stage.session.quotes[chain]
    assert 4.5 < np.nanmax(quotes.ask - quotes.bid) <= 5 + 1e-9
    assert {symbol[:6] for symbol, _ in stage.exchange.quotes()} == {"ACME  "}


def test_surface_pauses_a_side_that_traded_and_leans_against_its_inventory():
    stage = Stage(Surface(**SPY, pause=2.5, lean=2, max_delta=4000, size=20), **NO_ARM)
    bid, ask = prices(stage)
    assert bid < AT_THE_MONEY < ask
    stage.exchange.sell(CALL, 20)
    stage.advance(2.4)
    assert prices(stage)[0] is None
    stage.advance(0.7)
    assert prices(stage)[0] < bid
    assert prices(stage)[1] < ask


@pytest.mark.parametrize(
    ("cap", "put"), [({"max_delta": 800}, [True, False]), ({"max_vega": 1000}, [False, True])]
)
def test_surface_quotes_only_the_sides_that_a_cap_leaves_room_for(cap, put):
    stage = Stage(Surface(**SPY, size=10, pause=0, **cap), **NO_ARM)
    stage.exchange.sell(CALL, 10)  # 510 shares of delta, and $710 of vega
    stage.advance(1)
    assert [bool(price) for price in prices(stage)] == [False, True]
    assert [bool(price) for price in prices(stage, PUT)] == put


def test_surface_widens_and_then_steps_back_before_arm_trips():
    stage = Stage(Surface(**SPY, lean=0, size=20))
    bid, ask = prices(stage, PUT)
    stage.exchange.buy(CALL, 12)
    stage.advance()
    assert prices(stage, PUT)[0] < bid < ask < prices(stage, PUT)[1]
    stage.exchange.sell(CALL, 6)
    stage.advance()
    assert stage.exchange.quotes() == {}
    stage.advance(2)
    assert prices(stage, PUT) == (bid, ask)
    assert not stage.exchange.protection("SPY")


def test_surface_pulls_only_the_underlying_whose_price_has_stalled():
    stage = Stage(Surface(underlyings=["SPY", "QQQ"]), limits=Limits(collar=1, max_quote_size=50))
    assert all(prices(stage))
    stage.tick("SPY", math.nan)
    stage.advance(1)
    assert {symbol[:3] for symbol, _ in stage.exchange.quotes()} == {"QQQ"}


def join_stage(**parameters):
    stage = Stage(Join(**SPY, **parameters), start=False, **NO_ARM)
    stage.exchange.place_order(CALL, "bid", "4.00", 5)
    stage.exchange.place_order(CALL, "ask", "4.30", 5)
    stage.start()
    return stage


def watch(stage, seconds):
    seen = set()
    for _ in range(seconds * 8):
        stage.advance(0.125)
        seen.add(prices(stage))
    return seen


def test_join_follows_the_others_down_and_is_not_held_up_by_its_own_quote():
    stage = join_stage()
    assert watch(stage, 3) == {(4.00, 4.30)}
    stage.exchange.cancel_orders(CALL)
    stage.exchange.place_order(CALL, "bid", "3.50", 5)
    stage.exchange.place_order(CALL, "ask", "4.30", 5)
    stage.advance(2)
    assert watch(stage, 2) == {(3.50, 4.30)}


@pytest.mark.parametrize("delay_ms", [0, 400])
def test_join_improves_once_and_never_on_itself(delay_ms):
    stage = join_stage(improve=True)
    stage.exchange.impair_feeds(delay_ms=delay_ms)
    assert watch(stage, 10) == {(4.01, 4.29), (None, None)}


def test_join_stops_at_its_position_and_when_the_feed_is_stale():
    stage = join_stage(max_position=12, improve=True)
    stage.exchange.sell(CALL, 3)
    stage.advance(0.5)
    assert {bid for bid, _ in watch(stage, 3)} == {None}
    stage.exchange.cut_feed_lines("A", "B")
    stage.advance(4)
    assert watch(stage, 2) == {(None, None)}


def response(stage, security, side, price, size=20):
    event = stage.exchange.start_auction(security, side, price, size)
    stage.advance()
    found = [(str(each.price), each.size) for each in stage.exchange.equotes()]
    stage.exchange.end_auction(event)
    stage.advance()
    return found


def test_auction_is_answered_only_with_edge_and_within_the_position():
    stage = Stage(Responder(**SPY, max_position=14))
    assert response(stage, CALL, "bid", "11.39") == []
    assert response(stage, CALL, "ask", "11.38") == []
    assert response(stage, CALL, "bid", "11.41") == [("11.40", 10)]
    assert response(stage, CALL, "bid", "12.00") == [("11.98", 4)]
    assert response(stage, CALL, "bid", "12.00") == []
    assert response(stage, CALL, "ask", "11.00", 3) == [("11.02", 3)]
    stage.tick("SPY", math.nan)
    assert response(stage, CALL, "ask", "1.00") == []


def test_complex_auction_is_priced_by_its_legs_and_sells_stock_only_when_told_how():
    stage = Stage(Responder(**SPY))
    synthetic = stage.exchange.add_strategy([(CALL, 1), (PUT, -1)])  # worth nothing, by parity
    buy_write = stage.exchange.add_strategy([(CALL, -1)], shares=100)  # worth 588.611
    assert response(stage, synthetic, "ask", "-0.01") == []
    assert response(stage, synthetic, "ask", "-0.10") == [("-0.08", 10)]
    assert response(stage, synthetic, "bid", "0.10") == [("0.08", 10)]
    assert response(stage, buy_write, "ask", "588.59") == [("588.60", 10)]
    assert response(stage, buy_write, "bid", "590") == []
    assert stage.accounts.profit().cash == stage.exchange.cash() == Decimal(-588_600 + 160)

    stage = Stage(Responder(**SPY, short_sale="short"))
    buy_write = stage.exchange.add_strategy([(CALL, -1)], shares=100)
    assert response(stage, buy_write, "bid", "590") == [("589.98", 10)]


def test_a_series_is_priced_to_its_own_closing_time():
    today = "SPY   261214C00600000"
    listing = Listing([Underlying("SPY", 600, 0.16)], [today])
    stage = Stage(strategy := Surface(), listing=listing, start=False)
    close_at(stage, today, 13 * 3600)
    stage.start()
    stage.advance(9)
    hours = strategy.years_left(stage.session.series.chain("SPY")) * 365 * 24
    assert hours == pytest.approx([3.5 - 9 / 3600], abs=1e-4)


@pytest.mark.parametrize("kind", [Surface, Join, Responder])
@pytest.mark.parametrize(
    ("name", "roots", "standard"),
    [
        ("MDU", ["MDU1"], []),
        ("BRK.B", ["BRKB", "BRKB1"], ["BRKB"]),
        ("SPX", ["SPX", "SPXW"], ["SPX"]),
        ("SPY", ["SPY", "SPYJ"], ["SPY"]),
        ("BRK.B", ["BRKB", "BRKBJ"], ["BRKB"]),
        ("NDX", ["NDX1", "NDXPM"], ["NDXPM"]),
        ("X0006", ["X0006", "X00061"], ["X0006"]),
    ],
)
def test_only_standard_roots_are_traded(kind, name, roots, standard):
    symbols = {root: f"{root:<6}270115C00600000" for root in roots}
    listing = Listing([Underlying(name, 600, 0.16, roots=tuple(roots))], symbols.values())
    stage = Stage(kind(), listing=listing, start=False)
    for symbol in symbols.values():
        stage.exchange.place_order(symbol, "bid", "10.00", 5)
        stage.exchange.place_order(symbol, "ask", "13.00", 5)
    stage.start()
    if kind is Responder:
        traded = [root for root in roots if response(stage, symbols[root], "bid", "12.00")]
    else:
        traded = [root for root in roots if all(stage.resting(symbols[root]))]
    assert traded == standard


def test_an_underlying_with_only_adjusted_options_is_named_and_quoted_only_on_request(caplog):
    listing = Listing([Underlying("ACME", 80, 0.4, roots=("ACME1",))], ["ACME1 270115C00080000"])
    assert len(Stage(Surface(adjusted=True), listing=listing).exchange.quotes()) == 2
    assert not caplog.text
    Stage(strategy := Surface(), listing=listing)
    assert "ACME lists only adjusted options (ACME1)" in caplog.text
    with pytest.raises(NotListed, match="only adjusted"):
        standard_root(strategy, "ACME")


@pytest.mark.parametrize(
    ("spot", "volatility"), [(600, 16), (0.16, 600), (math.inf, 0.16), (0, 0.16), (600, -0.16)]
)
def test_nonsense_from_any_source_takes_the_quotes_down_and_is_named_once(spot, volatility, caplog):
    stage = Stage(Surface(**SPY))
    stage.tick("SPY", spot, volatility=volatility)
    stage.advance(2)
    assert stage.exchange.quotes() == {}
    assert caplog.text.count(f"SPY a spot of {spot / 1} and a volatility of {volatility / 1}") == 1


@pytest.mark.parametrize("bad", [{"rate": 1}, {"curvature": 3}, {"slope": -10}, {"lean": 50}])
def test_a_percentage_is_refused_where_a_fraction_is_meant(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be .* is \\d+%"):
        Surface(**bad)


def test_a_response_is_priced_the_same_in_any_decimal_context():
    stage = Stage(Responder(**SPY))
    with decimal.localcontext(prec=2):
        assert response(stage, CALL, "bid", "11.50") == [("11.48", 10)]
