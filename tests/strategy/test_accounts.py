from decimal import Decimal

import numpy as np
import pytest

from meiclient import Fees, InvalidArgument, Limits, Obligations, Profit
from meiclient.sim import Settings
from tests.strategy.stage import CALL, PUT, Idle, Stage, Steady

NO_ARM = {"settings": Settings(arm=None)}


def trade(stage, size, price, symbol=CALL):
    side, take = ("bid", stage.exchange.sell) if size > 0 else ("ask", stage.exchange.buy)
    series = stage.session.series[symbol]
    stage.session.quote(series, **{side: (price, 20)})
    stage.play()
    assert take(symbol, abs(size)) == abs(size)
    stage.session.withdraw(series)
    stage.play()


def at(price):
    return lambda chain: np.full(len(chain), price)


def test_profit_is_realised_at_average_cost_and_through_a_change_of_sign():
    stage = Stage(Idle(), fees=Fees(quote="0.25"), exchange=NO_ARM)
    trade(stage, 10, "4.00")
    trade(stage, 10, "5.00")
    trade(stage, -5, "6.00")  # 5 x 1.50 is realised, and 15 are held at 4.50
    assert stage.accounts.profit(marks=at(4.0)) == Profit(750, -750, Decimal("6.25"), -6000)
    trade(stage, -20, "4.10")  # 15 x -0.40 more, and 5 are short at 4.10
    profit = stage.accounts.profit("SPY", marks=at(4.0))
    assert profit == Profit(150, 50, Decimal("11.25"), 2200)
    assert (profit.total, profit.cash) == (Decimal("188.75"), stage.exchange.cash())
    with pytest.raises(InvalidArgument, match="QQQ"):
        stage.accounts.profit("QQQ")


def test_multiplier_comes_from_the_limits():
    stage = Stage(Idle(), limits=Limits(contract_multiplier=10, max_quote_size=20))
    trade(stage, 3, "4.00")
    assert stage.accounts.profit(marks=at(5.0)) == Profit(0, 30, 0, -120)


def test_default_mark_is_the_market_then_our_quote_then_the_last_known():
    for feeds, middle in (["tom"], "4.60"), ([], "4.50"):
        stage = Stage(Idle(), exchange={"feeds": feeds})
        trade(stage, 1, "4.00")
        assert stage.accounts.profit().unrealised == 0
        call = stage.session.series[CALL]
        stage.session.quote(call, bid=("4.00", 10), ask=("5.00", 10))
        stage.exchange.place_order(CALL, "bid", "4.20", 1)
        stage.play()
        gain = (Decimal(middle) - 4) * 100
        assert stage.accounts.profit().unrealised == gain
        stage.session.withdraw(call)
        stage.play()
        assert stage.accounts.profit().unrealised == gain


def test_stock_leg_is_in_the_cash_the_fees_and_the_marks():
    stage = Stage(Idle(), fees=Fees(complex=1, share="0.01", quote=99))
    number = stage.exchange.add_strategy([(CALL, -1)], shares=100)
    stage.exchange.place_order(number, "ask", "588.00", 2)
    stage.play()
    buy_write = stage.session.complex_strategies.by_id(number)
    stage.session.complex_equote(buy_write, "bid", "588.00", 2, "ioc")
    stage.play()
    stage.source.spots["SPY"] = 610.0
    profit = stage.accounts.profit(marks=at(20.0))
    assert (profit.cash, profit.fees) == (-117_600, 4)
    assert profit.total == 2 * 100 * (610 - 20 - 588) - 4


def test_engagement_follows_the_example_of_mei_3_2():
    stage = Stage(Idle())
    session, exchange = stage.session, stage.exchange
    session.set_arm("SPY", percent=100, period_ms=1000)
    session.quote(session.series[CALL], ask=("4.20", 100))
    session.quote(session.series[PUT], ask=("4.20", 10))
    stage.play()
    exchange.buy(CALL, 70)
    exchange.buy(PUT, 2)
    exchange.place_order(PUT, "ask", "3.00", 5)
    session.equote(session.series[PUT], "bid", "3.00", 5, "ioc")  # which does not count
    stage.play()
    assert session.positions[session.series[PUT]] == 3
    assert stage.accounts.engagement("SPY") == pytest.approx(0.9)
    assert not exchange.protection("SPY")
    exchange.buy(PUT, 1)
    stage.play()
    assert exchange.protection("SPY")
    assert stage.accounts.engagement("SPY") == 0


def test_engagement_lasts_the_period_and_survives_a_withdrawal():
    stage = Stage(Idle())
    call = stage.session.series[CALL]
    stage.session.quote(call, ask=("4.20", 100))
    stage.play()
    stage.exchange.buy(CALL, 21)
    stage.play()
    stage.session.withdraw(call)
    stage.exchange.buy(CALL, 21)  # before the withdrawal arrives
    stage.play(0.9)
    assert stage.accounts.engagement("SPY") == pytest.approx(0.42 / 1.05)
    stage.play(0.2)
    assert stage.accounts.engagement("SPY") == 0


def test_obligations_count_two_sided_quotes_within_the_valid_width_while_open():
    stage = Stage(Idle(), obligations=Obligations(series=0.3, time=0.75))
    session, chain = stage.session, stage.session.series.chain("SPY")
    assert len(chain) == 10
    # MEI Appendix C: 0.25 below a bid of 2, and 0.40 from there.
    for n, (bid, ask) in enumerate([(1, 1.25), (2, 2.4), (2, 2.1), (1.99, 2.25), (2, 2.41)]):
        session.quote(chain[n], bid=(bid, 10), ask=(ask, 10))
    session.quote(chain[5], bid=(1, 10))
    stage.play(4)
    assert stage.accounts.compliance("SPY").met
    session.withdraw(chain[2], "ask")
    stage.play(4)
    stage.exchange.halt("SPY")
    stage.play(4)
    compliance = stage.accounts.compliance("SPY")
    assert (compliance.series, compliance.time, compliance.met) == (0.2, 0.25, False)
    assert compliance.short == {**dict.fromkeys(chain[3:], 0), chain[2]: 0.5}
    assert list(compliance.short)[-1] == chain[2]


def test_obligations_follow_relief_a_fixed_width_and_new_series():
    stage = Stage(Steady(), obligations=Obligations(max_width=0.09))
    stage.play(1)
    assert stage.accounts.compliance("SPY").now == 0

    stage = Stage(Idle())
    stage.session.quote(stage.session.series[CALL], bid=(2, 10), ask=(2.8, 10))
    stage.play(1)
    assert stage.accounts.compliance("SPY").now == 0
    stage.exchange.grant_width_relief(2)
    stage.exchange.add_series("SPY   270115C00900000")
    stage.play(1)
    assert stage.accounts.compliance("SPY").now == 1 / 11
