"""What `auction` does with a complex strategy's book. The synthetic is worth nothing, by parity."""

import pytest

from meiclient.strategies.auction import Responder
from meiclient.strategy.base import feeds_simulated
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT
from tests.strategy.test_bundled import response

BOTH = ["ais", "ctom"]


def answer(feeds, resting, side, price, *, silent=False):
    stage = Stage(Responder(underlyings=["SPY"]), feeds=feeds)
    synthetic = stage.exchange.add_strategy([(CALL, 1), (PUT, -1)])
    stage.exchange.place_order(synthetic, *resting)
    stage.advance()
    if silent:
        stage.exchange.market.clouds[0].feeds.streams["ctom"].end_session()
    return [price for price, _ in response(stage, synthetic, side, price, 20)]


@pytest.mark.parametrize(
    ("resting", "side", "price", "sent"),
    [
        (("ask", "0.07", 20), "bid", "0.10", []),  # better, and takes it all
        (("ask", "0", 20), "bid", "0.10", []),
        (("ask", "0.08", 20), "bid", "0.10", []),  # customers come first at one price
        (("ask", "0.07", 19), "bid", "0.10", ["0.08"]),
        (("ask", "0.09", 99), "bid", "0.10", ["0.08"]),
        (("bid", "-0.07", 20), "ask", "-0.10", []),
        (("bid", "-0.09", 99), "ask", "-0.10", ["-0.08"]),
        (("bid", "0.08", 1), "bid", "0.10", ["0.09"]),  # 0.08 would end the auction
        (("ask", "-0.09", 1), "ask", "-0.10", ["-0.10"]),
        (("bid", "0.10", 1), "bid", "0.10", []),
    ],
)
def test_a_response_is_sent_only_where_the_book_leaves_room(resting, side, price, sent):
    assert answer(BOTH, resting, side, price) == sent


def test_without_a_live_ctom_it_responds_blind():
    shut_out = ("ask", "0.07", 20), "bid", "0.10"
    assert answer(["ais"], *shut_out) == answer(BOTH, *shut_out, silent=True) == ["0.08"]


def test_a_simulated_market_gives_it_ctom():
    assert feeds_simulated(Responder()) == ["ais", "ctom", "tom"]
