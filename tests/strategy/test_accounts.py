import decimal
import math
from decimal import Decimal

import numpy as np
import pytest

from meiclient import Fees, InvalidArgument, Limits, Profit, UnderlyingLimits
from meiclient.cli.strategies.figures import figures
from meiclient.model.desk.positions import Adjustment, adjust
from meiclient.sim import Listing, Settings, Underlying
from meiclient.strategy.profit import dollars
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT, Idle

NO_ARM = {"settings": Settings(arm=None)}


def trade(stage, size, price, symbol=CALL):
    side, take = ("bid", stage.exchange.sell) if size > 0 else ("ask", stage.exchange.buy)
    series = stage.session.series[symbol]
    stage.session.quote(series, **{side: (price, 20)})
    stage.advance()
    assert take(symbol, abs(size)) == abs(size)
    stage.session.withdraw(series)
    stage.advance()


def at(price):
    return lambda chain: np.full(len(chain), price)


def test_profit_is_realised_at_average_cost_and_through_a_change_of_sign():
    stage = Stage(Idle(), fees=Fees(quote="0.25"), **NO_ARM)
    trade(stage, 10, "4.00")
    trade(stage, 10, "5.00")
    trade(stage, -5, "6.00")  # 5 x 1.50 is realised, and 15 are held at 4.50
    assert stage.accounts.profit(marks=at(4.0)) == Profit(750, -750, Decimal("6.25"), -6000)
    trade(stage, -20, "4.10")  # 15 x -0.40 more, and 5 are short at 4.10
    profit = stage.accounts.profit("SPY", marks=at(4.0))
    assert profit == Profit(150, 50, Decimal("11.25"), 2200)
    assert (profit.total, profit.cash) == (Decimal("188.75"), stage.exchange.cash())


def test_multiplier_comes_from_the_limits():
    stage = Stage(Idle(), limits=Limits(contract_multiplier=10, max_quote_size=20))
    trade(stage, 3, "4.00")
    assert stage.accounts.profit(marks=at(5.0)) == Profit(0, 30, 0, -120)


def test_multiplier_of_a_listed_underlying_is_not_lent_to_one_spelt_like_it():
    classes = [Underlying("SPY", 600, 0.2), Underlying("S.PY", 600, 0.2, roots=("OTHER",))]
    listing = Listing(classes, [CALL, CALL.replace("SPY  ", "OTHER")])
    limits = Limits(
        max_quote_size=20, underlyings={"S.PY": UnderlyingLimits(contract_multiplier=10)}
    )
    stage = Stage(Idle(), limits=limits, listing=listing)
    trade(stage, 3, "4.00")
    assert stage.accounts.profit(marks=at(5.0)) == Profit(0, 300, 0, -1200)


def test_default_mark_is_the_market_then_our_quote_then_the_last_known():
    for feeds, middle in (["tom"], "4.60"), ([], "4.50"):
        stage = Stage(Idle(), feeds=feeds)
        trade(stage, 1, "4.00")
        assert stage.accounts.profit().unrealised == 0
        call = stage.session.series[CALL]
        stage.session.quote(call, bid=("4.00", 10), ask=("5.00", 10))
        stage.exchange.place_order(CALL, "bid", "4.20", 1)
        stage.advance()
        gain = (Decimal(middle) - 4) * 100
        assert stage.accounts.profit().unrealised == gain
        stage.session.withdraw(call)
        stage.advance()
        assert stage.accounts.profit().unrealised == gain


def test_stock_leg_is_in_the_cash_the_fees_and_the_marks():
    stage = Stage(Idle(), fees=Fees(complex=1, share="0.01", quote=99))
    number = stage.exchange.add_strategy([(CALL, -1)], shares=100)
    stage.exchange.place_order(number, "ask", "588.00", 2)
    stage.advance()
    buy_write = stage.session.complex_strategies.by_id(number)
    stage.session.complex_equote(buy_write, "bid", "588.00", 2, "ioc")
    stage.advance()
    stage.tick("SPY", 610.0)
    profit = stage.accounts.profit(marks=at(20.0))
    assert (profit.cash, profit.fees) == (-117_600, 4)
    assert profit.total == 2 * 100 * (610 - 20 - 588) - 4


def test_engagement_follows_the_example_of_mei_3_2():
    stage = Stage(Idle())
    session, exchange = stage.session, stage.exchange
    session.set_arm("SPY", percent=100, period_ms=1000)
    session.quote(session.series[CALL], ask=("4.20", 100))
    session.quote(session.series[PUT], ask=("4.20", 10))
    stage.advance()
    exchange.buy(CALL, 70)
    exchange.buy(PUT, 2)
    exchange.place_order(PUT, "ask", "3.00", 5)
    session.equote(session.series[PUT], "bid", "3.00", 5, "ioc")  # which does not count
    stage.advance()
    assert session.positions[session.series[PUT]] == 3
    assert stage.accounts.engagement("SPY") == pytest.approx(0.9)
    assert not exchange.protection("SPY")
    exchange.buy(PUT, 1)
    stage.advance()
    assert exchange.protection("SPY")
    assert stage.accounts.engagement("SPY") == 0


def test_engagement_lasts_the_period_and_survives_a_withdrawal():
    stage = Stage(Idle())
    call = stage.session.series[CALL]
    stage.session.quote(call, ask=("4.20", 100))
    stage.advance()
    stage.exchange.buy(CALL, 21)
    stage.advance()
    stage.session.withdraw(call)
    stage.exchange.buy(CALL, 21)  # before the withdrawal arrives
    stage.advance(0.9)
    assert stage.accounts.engagement("SPY") == pytest.approx(0.42 / 1.05)
    stage.advance(0.2)
    assert stage.accounts.engagement("SPY") == 0


def test_a_bust_takes_its_fill_out_of_the_accounts():
    stage = Stage(Idle(), fees=Fees(quote="0.25"), **NO_ARM)
    trade(stage, 10, "4.00")
    trade(stage, 10, "5.00")
    stage.session.positions.adjust(CALL, -10, id="the second")
    assert stage.accounts.profit(marks=at(4.5)) == Profit(0, 500, Decimal("2.50"), -4000)
    for _ in range(2):
        stage.session.positions.adjust(CALL, -10, id="the first")
    assert stage.accounts.profit(marks=at(9.0)) == Profit(0, 0, 0, 0)


def test_an_adjustment_with_a_price_busts_the_fill_at_that_price_or_else_trades_there():
    stage = Stage(Idle(), **NO_ARM)
    trade(stage, 10, "4.00")
    trade(stage, 10, "5.00")
    driver = stage.session._runtime.driver
    for id, price, realised in ("the first", "4.00", 0), ("sold elsewhere", "5.50", 500):
        entry = Adjustment(id=id, series=CALL, by=-10, price=price, reason="-", time="2026-12-14")
        driver.desk.commit(adjust(stage.session.trading_date, entry))
        assert (
            stage.accounts.profit(marks=at(5.0)).total
            == stage.accounts.profit().realised
            == realised
        )


@pytest.mark.parametrize(
    ("later", "adjustment"), [((), 10), ((), -10), ((5, 5), -10), ((-5, -5), 10), ((3,), -10)]
)
def test_no_adjustment_erases_a_realised_loss(later, adjustment):
    stage = Stage(Idle(), **NO_ARM)
    trade(stage, 10, "9.00")
    for size in -10, *later:
        trade(stage, size, "4.00")
    stage.session.positions.adjust(CALL, adjustment, id="a fill on another port")
    profit = stage.accounts.profit(marks=at(4.0))
    assert profit.realised == profit.total == -5000


def test_a_run_with_no_tom_feed_warns_once_that_a_position_has_no_price(caplog):
    stage = Stage(Idle())
    trade(stage, 1, "4.00")
    figures(stage._runner)
    assert not caplog.text
    for _ in range(2):
        stage.accounts.profit()
    assert caplog.text.count("Add a ToM feed") == 1


def test_a_bust_is_of_a_fill_that_came_before_it_however_late_the_accounts_are_read():
    stage = Stage(Idle(), **NO_ARM)
    trade(stage, 10, "4.00")
    stage.session.positions.adjust(CALL, -10, id="bust")
    trade(stage, 10, "5.00")
    assert stage.accounts.profit(marks=at(5.0)) == Profit(0, 0, 0, -5000)


def test_any_other_adjustment_closes_at_average_cost_and_opens_at_the_first_mark():
    stage = Stage(Idle(), **NO_ARM)
    trade(stage, 10, "4.00")
    trade(stage, 10, "5.00")
    adjust, profit = stage.session.positions.adjust, stage.accounts.profit
    adjust(CALL, -4, id="a")
    assert profit(marks=at(5.0)) == Profit(0, 800, 0, -7200)
    adjust(CALL, -18, id="b")
    adjust(PUT, 3, id="c")
    assert profit(marks=at(math.nan)).total == 0
    assert profit(marks=at(5.0)) == Profit(0, 0, 0, 1000 - 1500)
    assert profit(marks=at(6.0)).unrealised == 300 - 200


def test_what_the_live_view_marks_at_does_not_reach_the_strategy():
    stage = Stage(Idle())
    trade(stage, 1, "4.00")
    call = stage.session.series[CALL]
    stage.session.quote(call, bid=("4.00", 10), ask=("5.00", 10))
    stage.advance()
    assert figures(stage._runner)["Profit"] == "$50.00"
    stage.session.withdraw(call)
    stage.advance()
    assert (stage.accounts.profit().total, figures(stage._runner)["Profit"]) == (0, "$50.00")


def test_a_mark_that_is_no_price_is_passed_over_and_marks_of_the_wrong_shape_are_refused():
    stage = Stage(Idle())
    trade(stage, 1, "4.00")
    for mark in 5.0, math.inf, -1.0, math.nan:
        assert stage.accounts.profit(marks=at(mark)).unrealised == 100
    with pytest.raises(InvalidArgument, match="marks"):
        stage.accounts.profit(marks=lambda chain: [1.0, 2.0])


def test_accounts_answer_for_a_listed_underlying_that_the_strategy_does_not_trade():
    class Curious(Idle):
        def on_protection(self, protection):
            name, accounts = protection.underlying, self.accounts
            self.seen = accounts.profit(name).cash, accounts.engagement(name)
            self.compliance = accounts.compliance(name.lower())

    stage = Stage(strategy := Curious())
    trade(stage, 2, "4.00", "QQQ   270115C00520000")
    stage.exchange.halt("QQQ")
    stage.advance()
    assert strategy.seen == (-800, 0)
    assert (strategy.compliance.met, strategy.compliance.short) == (True, {})
    assert stage.accounts.profit().cash == 0
    for call in stage.accounts.profit, stage.accounts.engagement, stage.accounts.compliance:
        with pytest.raises(InvalidArgument, match="NOPE"):
            call("NOPE")


def test_the_callers_decimal_context_changes_no_figure():
    stage = Stage(Idle(), fees=Fees(quote="0.25"))
    trade(stage, 7, "11.37")
    traps = [decimal.Inexact, decimal.FloatOperation]
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_UP, traps=traps):
        profit = stage.accounts.profit(marks=at(10.0001))
        figures = profit.cash, profit.total, dollars(profit.total), dollars(Decimal("1.001"))
    assert figures == (-7959, Decimal("-960.68"), "-$960.68", "$1.00")


def test_marks_that_are_labelled_go_to_the_series_that_they_name():
    stage = Stage(Idle())
    trade(stage, 1, "4.00")
    trade(stage, -1, "4.00", PUT)
    assert stage.accounts.profit(marks=lambda _: {PUT: 3.0, CALL: 6.0}).unrealised == 300
