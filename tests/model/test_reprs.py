"""What is printed at a prompt fits a line, and leaves out nothing that matters."""

from decimal import Decimal

import attrs
import pytest

from meiclient import Level, Limits, QuoteState, Side
from meiclient.testing import Stage

OLD, NEW, NONE = Level(Decimal("4.10"), 10), Level(Decimal("4.15"), 5), Level(Decimal(0), 0)


@pytest.mark.parametrize(
    ("state", "shown"),
    [
        (QuoteState(), "bid none; ask none"),
        (QuoteState(bid=OLD, wanted_bid=OLD, bid_pegged=True), "bid 10 at 4.10, pegged; ask none"),
        (QuoteState(wanted_ask=NEW), "bid none; ask none, 5 at 4.15 wanted"),
        (
            QuoteState(bid=OLD, wanted_bid=NEW, in_flight_bid=NEW),
            "bid 10 at 4.10, 5 at 4.15 in flight; ask none",
        ),
        (
            QuoteState(ask=OLD, in_flight_ask=NONE, ask_in_doubt=True),
            "bid none; ask 10 at 4.10, withdrawal in flight, in doubt",
        ),
    ],
)
def test_a_quote_shows_what_rests_and_what_differs_from_that(state, shown):
    assert repr(state) == f"<QuoteState: {shown}>"


def test_a_refusal_shows_the_quote_and_the_reason():
    with Stage(limits=Limits(max_quote_size=5, max_position=50, dead_man_ms="none")) as stage:
        call = stage.session.series["SPY270115C00600000"]
        refusal = stage.session.quote(call, bid=("4.10", 10))[Side.BID]
    quote = "bid for 10 SPY 2027-01-15 C 600 at 4.10"
    assert repr(refusal) == f"<QuoteRejected: {quote}, MAX_QUOTE_SIZE>"
    assert f"{quote} and 2 more," in repr(attrs.evolve(refusal, count=3))
