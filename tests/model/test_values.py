"""Prices, times and errors, on their own."""

import datetime
import decimal
import pickle
import time
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import meiclient
from meiclient import InvalidArgument, RefusalReason, Refused
from meiclient.model.values.prices import own_context, parse_price, to_decimal, to_units
from meiclient.model.values.times import SECOND, exchange_time


@given(st.integers(-2 * 10**9, 2 * 10**9))
def test_price_is_exact_as_text_decimal_and_float(units):
    exact = Decimal(units).scaleb(-4)
    assert to_decimal(units) == exact
    assert to_units(exact) == units
    for price in f"{exact:f}", exact, units / 10_000, units * 0.0001:
        assert parse_price(price, signed=True) == units


def test_callers_decimal_context_rounds_nothing():
    with decimal.localcontext(prec=2):
        assert parse_price(Decimal("1234.5678")) == 12_345_678
        assert str(to_decimal(12_345_679)) == "1234.5679"
        assert to_units(Decimal("-429496.7295")) == -4_294_967_295


def test_own_context_is_exact_and_gives_the_callers_back():
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_UP, traps=[decimal.Inexact]) as theirs:
        with own_context():
            assert Decimal("1234.5678") - Decimal("0.0001") == Decimal("1234.5677")
            assert f"{Decimal('0.121'):.2f}" == "0.12"
        assert decimal.getcontext() is theirs


@pytest.mark.parametrize(
    "price",
    [*map(Decimal, ["NaN", "sNaN", "1e999999", "1e-999999"]), "1e2", "1_0", "\u0664", "4,10", b"4"],
    ids=ascii,
)
def test_strange_price_is_malformed(price):
    with pytest.raises(InvalidArgument):
        parse_price(price)


@pytest.fixture
def in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "Asia/Tokyo")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the time zone cannot be changed here")
@pytest.mark.usefixtures("in_tokyo")
@pytest.mark.parametrize(("month", "hour"), [(1, 14), (7, 13)])
def test_exchange_time_is_new_yorks_wherever_the_host_is(month, hour):
    moment = exchange_time(datetime.date(2027, month, 15), 34_200 * SECOND)
    assert moment == datetime.datetime(2027, month, 15, hour, 30, tzinfo=datetime.UTC)


def test_errors_share_a_base_and_keep_their_detail_through_pickle():
    names = """ConfigError InvalidArgument LoginRejected Refused NotSent Rejected OutcomeUnknown
        CancelUnconfirmed Overflow"""
    assert all(issubclass(getattr(meiclient, name), meiclient.MeiError) for name in names.split())
    assert issubclass(InvalidArgument, ValueError)
    copy = pickle.loads(pickle.dumps(Refused("On hold.", RefusalReason.HOLD)))
    assert (str(copy), copy.reason) == ("On hold.", RefusalReason.HOLD)
