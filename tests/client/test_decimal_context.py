"""The caller's decimal context changes nothing."""

import decimal
from decimal import Decimal

import pytest

from meiclient import InvalidArgument, Limits
from meiclient.model.values.prices import price_from_text, to_decimal
from meiclient.sim import Listing, Underlying
from tests.desk import BID, Desk

EVERY_SIGNAL = list(decimal.Context().traps)
CONTEXTS = {
    "two digits": {"prec": 2},
    "no traps": {"prec": 1, "rounding": decimal.ROUND_UP, "traps": []},
    "every trap": {"prec": 2, "Emax": 1, "Emin": -1, "traps": EVERY_SIGNAL},
}


def trade():
    """All that a short day shows, as text."""
    price_from_text.cache_clear()
    to_decimal.cache_clear()
    symbols = ["SPY   270115C00600000", "SPY   270115P00600000", "SPY   270115C00612500"]
    limits = Limits(max_quote_notional=123_456, collar=Decimal("123.45"), collar_percent=12.5)
    desk = Desk(listing=Listing([Underlying("SPY", 600, 0.2)], symbols), limits=limits)
    session, chain = desk.session, desk.session.series.chain("SPY", min_strike=Decimal("599.5"))
    session.set_reference(chain, [Decimal("123.45")] * 3)
    shown = [list(chain), [series.symbol for series in chain], chain[2].tick(Decimal("123.45"))]
    shown += session.quote(desk.spy, bid=("123.46", 1), ask=(Decimal("123.45"), 1)).values()
    shown += session.quote(chain[2], bid=(123.45, 999)).values()
    with pytest.raises(InvalidArgument) as off_tick:
        session.quote(chain[2], bid=(Decimal("123.456"), 1))
    session.quote_many(chain, bid=Decimal("123.41"), bid_size=10, min_move=Decimal("0.015"))
    desk.flush()
    desk.exchange.sell(desk.spy, 3)
    equote, _ = desk.respond(desk.put, Decimal("123.57"), 2)
    shown += [off_tick.value, equote, session.quotes[desk.spy], *session.executions, *desk.events]
    assert desk.exchange.quote(desk.spy, BID).price == Decimal("123.41")
    return [*map(repr, shown), str(desk.exchange.cash())]


@pytest.mark.parametrize("name", CONTEXTS)
def test_a_days_trading_is_the_same_in_any_context_and_raises_no_flag(name):
    expected = trade()
    with decimal.localcontext(flags=[], **CONTEXTS[name]) as context:
        assert trade() == expected
        assert not any(context.flags.values())
    assert expected[0].endswith("<Series SPY 2027-01-15 C 612.5>]")
    assert expected[-1] == "-37023.00"
