"""Slips that a user can make in a call."""

import contextlib

import numpy as np
import pytest

from meiclient import InvalidArgument
from tests.desk import BID, Desk


@pytest.mark.parametrize("flag", [np.True_, None, 2, "yes", np.array([True, False])], ids=repr)
def test_post_only_that_is_no_bool_is_malformed_or_a_flag_and_breaks_nothing(flag):
    desk = Desk()
    chain = desk.session.series.chain("SPY")[:2]
    with contextlib.suppress(InvalidArgument):
        desk.session.quote(desk.spy, bid=("4.10", 10), post_only=flag)
    with contextlib.suppress(InvalidArgument):
        desk.session.quote_many(chain, bid=4.1, bid_size=10, post_only=flag)
    assert desk.flush().rejected == []
    desk.check_book()


@pytest.mark.parametrize("nothing", [[], "", 0])
def test_reset_single_side_of_an_empty_thing_is_malformed(nothing):
    with pytest.raises(InvalidArgument):
        Desk().session.reset_single_side(nothing)


def test_refusal_names_a_call_that_works_with_several_mpids():
    desk = Desk(mpids=["MM01", "MM02"])
    desk.exchange.trip_arm("SPY", "MM02")
    desk.settle()
    refused = desk.session.mpid("MM02").quote(desk.spy, bid=("4.10", 10))
    assert 'mpid("MM02").reset_protection("SPY")' in refused[BID].message
