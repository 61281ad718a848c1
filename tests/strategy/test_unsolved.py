"""The bundled strategies do not trade on the estimates that stand in for a table."""

import pytest

from meiclient.strategies.auction import Responder
from meiclient.strategies.surface import Surface
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT, prices

TERMS = {"underlyings": ["SPY"], "rate": 0.05, "interval": 60}  # only a put is exercised early


def slow(kind):
    """As in a live run, where a table is solved later: here, after a second."""

    class Slow(kind):
        def offload(self, function, on_done):
            return self.clock.after(1, lambda: on_done(function()))

    return Slow


@pytest.mark.parametrize("max_move", [0, 100])
def test_surface_quotes_a_series_only_while_its_table_is_solved(max_move):
    with Stage(strategy := slow(Surface)(**TERMS, max_move=max_move)) as stage:
        stage.advance(0.5)
        assert all(prices(stage, CALL))
        assert not any(prices(stage, PUT))
        assert strategy.books["SPY"].delta.min() < 0  # a put would still count as a risk
        stage.advance(0.6)  # long before its timer
        assert all(prices(stage, PUT))

        stage.set(rate=0.06)
        stage.tick("SPY", 600.5)
        assert all(prices(stage, CALL))
        assert not any(prices(stage, PUT))
        stage.advance(1.1)
        assert all(prices(stage, PUT))


def test_no_auction_is_answered_on_an_estimate():
    def responses(series):
        event = stage.exchange.start_auction(series, "bid", "15.00", 20)
        stage.advance()
        found = len(stage.exchange.equotes())
        stage.exchange.end_auction(event)
        stage.advance()
        return found

    with Stage(slow(Responder)(**TERMS)) as stage:
        assert (responses(CALL), responses(PUT)) == (1, 0)
        stage.advance(1)
        assert responses(PUT) == 1
