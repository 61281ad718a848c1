"""A scenario on the user's own listing, and with their own model."""

import datetime
import re

import pytest

from meiclient.model.errors import MeiError
from meiclient.sim import Exchange, Flow, Listing, NewSeries, Scenario, Underlying
from meiclient.sim.exchange.control.access import find_series
from meiclient.sim.exchange.trading import touch

SECOND = 10**9
SPY = [Underlying("SPY", 600, 0.16)]
CALL, NEW = "SPY   270115C00600000", "SPY   270115C00601000"
FILE = 'underlyings = [{symbol = "SPY", spot = 600, volatility = 0.16}]\n'


def market(exchange, symbol):
    book = find_series(exchange.market, symbol)
    return touch.local(book, True), touch.local(book, False)


def test_one_underlying_takes_5000_series_of_which_the_first_1000_are_the_usual():
    for spot in (1, 14, 600):
        one = [Underlying("SPY", spot, 0.16, roots=["SPY", "SPY1"])]
        large, usual = (Listing.generate(size, underlyings=one) for size in (5000, 1000))
        assert len({each.symbol for each in large.contracts}) == 5000
        assert set(usual.contracts) < set(large.contracts)
    exchange = Exchange(scenario=Scenario(listing=5000, underlyings=SPY))
    assert market(exchange, exchange.listing.contracts[-1].symbol)[1] > 0


@pytest.mark.parametrize("day", [f"2024-03-{day}" for day in range(11, 18)])
def test_a_listing_for_another_date_has_a_friday_within_the_week(day):
    listing = Listing.generate(200, underlyings=SPY, trading_date=day)
    first = min(each.expiry for each in listing.contracts)
    assert first.weekday() == 4
    assert 0 <= (first - datetime.date.fromisoformat(day)).days < 7


def test_a_scenario_takes_a_listing_or_its_symbols(tmp_path):
    (tmp_path / "day.toml").write_text(FILE + 'listing = ["spy270115c00600000"]')
    for scenario in Scenario(listing=Listing(SPY, [CALL])), Scenario.load(tmp_path / "day.toml"):
        exchange = Exchange(scenario=scenario)
        assert [each.symbol for each in exchange.listing.contracts] == [CALL]
        assert all(market(exchange, CALL))


def test_a_series_listed_during_the_day_is_quoted_and_traded():
    new_series = [NewSeries(at=2, symbol=NEW.replace(" ", ""))]
    scenario = Scenario(listing=Listing(SPY, [CALL]), new_series=new_series, flow=Flow(customers=9))
    exchange, traded = Exchange(scenario=scenario), set()
    exchange.market.trade_watchers.append(lambda book, *_: traded.add(book.symbol))
    exchange.tick(2 * SECOND - 1)
    with pytest.raises(MeiError, match="does not list"):
        exchange.product_id(NEW)
    exchange.tick(5 * SECOND)
    assert all(market(exchange, NEW))
    assert NEW in traded


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('new_series = [{at = 1, symbol = "SPY"}]', "new_series[0]: 'SPY' is not an OCC symbol"),
        ('new_series = [{at = 1, symbol = "X270115C00600000"}]', "no underlying has the root 'X'"),
        (f'new_series = [{{at = 1, symbol = "{CALL}"}}]', "is listed from the start"),
        ('listing = ["QQQ270115C00600000"]', "has the root 'QQQ'"),
        ("listing = [1]", "1 is not an OCC symbol"),
        ("listing = []", "listing must be"),
        ("[listing]\nsize = 5", "listing"),
    ],
)
def test_a_bad_series_is_named(tmp_path, text, cause):
    (tmp_path / "day.toml").write_text(FILE + text)
    with pytest.raises(MeiError, match=re.escape(cause)):
        Exchange(scenario=Scenario.load(tmp_path / "day.toml"))


def test_the_market_quotes_round_the_users_model():
    asked = []

    def value(series, spot, volatility, years):
        asked.append((series.underlying, series.symbol, volatility, round(years * 365 * 24, 2)))
        return 50.0

    scenario = Scenario(listing=Listing(SPY, [CALL]))
    exchange = Exchange(scenario=scenario, value=value, starts_at=datetime.time(15, 15))
    assert market(exchange, CALL) == (498_900, 501_100)  # a cent and 0.2% either side
    assert asked[0] == ("SPY", CALL, 0.16, 32 * 24 + 1)


@pytest.mark.parametrize("answer", [float("nan"), -1, None, "4"])
def test_a_model_that_gives_no_price_is_named(answer):
    with pytest.raises(MeiError, match=r"value gave .* for SPY 2027-01-15 C 600"):
        Exchange(scenario=Scenario(listing=Listing(SPY, [CALL])), value=lambda *_: answer)
