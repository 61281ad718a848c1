"""A strategy's profit follows the clearing record."""

from decimal import Decimal

from meiclient import Fees
from meiclient.testing import Stage
from tests.strategy.stage import CALL, Steady


def test_profit_is_as_if_each_trade_had_been_right_from_the_start():
    stage = Stage(Steady(), drops=1, fees=Fees(quote="0.10"))
    exchange = stage.exchange

    def figures():
        stage.advance()
        profit = stage.accounts.profit(marks=lambda chain: [4.0] * len(chain))
        assert profit.cash == exchange.cash()
        return profit.realised, profit.unrealised, profit.fees

    stage.advance(0.3)
    exchange.sell(CALL, 5)
    exchange.buy(CALL, 2)
    bought, sold = exchange.executions
    assert figures() == (20, -30, Decimal("0.70"))
    exchange.correct(bought, price="4.00", size=4)
    assert figures() == (40, 0, Decimal("0.60"))
    exchange.bust(sold)
    assert figures() == (0, 0, Decimal("0.40"))
    exchange.add_trade(CALL, "ask", "4.50", 1, manual=True)
    exchange.correct(bought, split=[3, (1, "ELSE")])
    assert figures() == (50, 0, Decimal("0.40"))
