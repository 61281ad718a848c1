"""Limits that change while a session runs, and the position limit that kills."""

import pytest

from meiclient import (
    EQuoteState,
    InvalidArgument,
    Limits,
    LimitTripped,
    QuoteRejected,
    RefusalReason,
    StorageError,
    UnderlyingLimits,
)
from meiclient.sim import Settings
from meiclient.wire import mei
from tests.desk import ASK, BID, FULL, Desk, level
from tests.engine.control.desk.stored import audited, look, set_limits
from tests.rig import CANCELS, DOWN


def limited(**limits):
    return Desk(limits=Limits(**limits), settings=Settings(arm=None))


def in_force(desk, key, *names):
    return [getattr(desk.session.underlyings[name].limits, key) for name in names]


@pytest.mark.parametrize(
    ("key", "value", "reason"),
    [
        ("max_quote_size", 20, RefusalReason.MAX_QUOTE_SIZE),
        ("max_position", "20", RefusalReason.MAX_POSITION),
        ("max_quote_notional", 10_000, RefusalReason.MAX_QUOTE_NOTIONAL),
        ("max_price", "4.15", RefusalReason.MAX_PRICE),
    ],
)
def test_a_tighter_limit_withdraws_only_what_no_longer_fits(key, value, reason):
    desk = limited(max_quote_size=100)
    desk.rest(bid=("4.10", 20), ask=("4.20", 30))
    desk.rest(qqq := desk.series("QQQ"), ask=("4.20", 30))
    set_limits(desk, {f"spy.{key}": value})
    assert (desk.book(), desk.book(side=ASK)) == (level("4.10", 20), None)
    assert desk.book(qqq, ASK) == level("4.20", 30)
    assert [each.reason for each in desk.seen(QuoteRejected)] == [reason]
    assert desk.session.quote(desk.spy, ask=("4.20", 30))[ASK].reason is reason
    assert desk.sent(*CANCELS) == []
    desk.check_book()


def test_a_quote_in_flight_and_an_open_equote_are_taken_down_too():
    desk = limited(max_quote_size=100)
    large, _ = desk.respond(desk.put, size=30)
    small, _ = desk.respond(desk.series("QQQ"), size=5)
    desk.hold(FULL)
    desk.bid(size=30)
    desk.poll_now()
    desk.session.set_limits(max_quote_size=20)
    desk.release()
    desk.settle()
    assert desk.book() is None
    assert (large.state, small.state) == (EQuoteState.CANCELLED, EQuoteState.OPEN)


def test_a_stale_reference_pulls_quotes_only_when_the_collar_changes():
    desk = limited(collar="1.00")
    desk.session.set_reference(desk.spy, "4.15")
    desk.rest()
    desk.run(2000)
    set_limits(desk, {"max_quote_size": 50})
    assert desk.book()
    set_limits(desk, {"collar": "0.50"})
    assert desk.book() is None


def test_a_change_outlasts_a_restart_and_lasts_until_it_is_cleared():
    desk = limited(max_quote_size=100)
    desk.wait(desk.session.set_limits("spy", max_quote_size=20, reason="earnings"))
    desk.start()
    assert in_force(desk, "max_quote_size", "SPY", "QQQ") == [20, 100]
    desk.wait(desk.session.set_limits("SPY", max_quote_size=None))
    assert desk.bid(size=100) is None
    assert audited(desk, "limits") == [
        ("limits", "SPY.max_quote_size=20", "earnings"),
        ("limits", "clear SPY.max_quote_size", "by the program"),
    ]


LOOSER = [
    ("max_quote_size", 101),
    ("collar", "0.51"),
    ("collar_percent", 1),  # of two collars, the wider applies
    ("fill_interval_ms", 999),
    ("refuse_closing_only", False),
    ("dead_man_ms", "none"),
    ("max_underlying_position_action", "refuse"),
]
TIGHT = {
    "max_quote_size": 100,
    "collar": "0.50",
    "refuse_closing_only": True,
    "dead_man_ms": 2000,
    "max_underlying_position_action": "kill",
}


def test_a_looser_change_takes_a_config_that_allows_it_whoever_stored_it():
    strict, lenient = limited(**TIGHT), limited(**TIGHT, allow_looser=True)
    before = strict.session.underlyings["SPY"].limits
    for key, value in LOOSER:
        with pytest.raises(InvalidArgument, match="allow_looser"):
            strict.session.set_limits(**{key: value})
        set_limits(strict, {key: value, f"SPY.{key}": value})
        lenient.wait(lenient.session.set_limits(**{key: value}))
        assert str(in_force(lenient, key, "SPY")[0]).startswith(str(value))
    assert strict.session.underlyings["SPY"].limits == before


def test_a_change_for_all_tightens_each_underlying_and_loosens_none():
    overrides = {
        "SPY": UnderlyingLimits(max_position=1000),
        "QQQ": UnderlyingLimits(max_position=5),
    }
    desk = limited(max_position=500, underlyings=overrides, allow_looser=True)
    set_limits(desk, {"IWM.max_position": 400, "AAPL.max_position": 7})
    set_limits(desk, {"max_position": 100})
    assert in_force(desk, "max_position", "SPY", "QQQ", "IWM", "AAPL") == [100, 5, 100, 7]
    set_limits(desk, {"SPY.max_position": 300})
    assert in_force(desk, "max_position", "SPY", "IWM") == [300, 100]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "Name a limit"),
        ({"max_postion": 1}, "Did you mean max_position"),
        ({"max_position": -1}, "whole number"),
        ({"max_position": 1, "max_price": "x"}, "max_price must be"),
        ({"contract_multiplier": 1}, "only in the config"),
        ({"max_position": 1, "reason": " "}, "Give a reason"),
        ({"underlying": "NOPE", "max_position": 1}, "not listed"),
    ],
)
def test_a_bad_change_changes_nothing(arguments, words):
    desk = limited(max_position=500)
    with pytest.raises(InvalidArgument, match=words):
        desk.session.set_limits(**arguments)
    assert (in_force(desk, "max_position", "SPY"), desk.store.desk_record("limits")) == (
        [500],
        None,
    )


def test_a_change_binds_its_own_process_while_the_disk_is_stalled():
    desk = limited(max_quote_size=100)
    desk.rest(bid=("4.10", 30))
    desk.disk_delay = 60 * 10**9
    desk.fails(desk.session.set_limits(max_quote_size=20), StorageError, "only this process")
    assert desk.book() is None
    desk.disk_delay = None
    desk.run(61_000)
    look(desk)
    set_limits(desk, {}, cleared=["max_quote_size"])
    assert in_force(desk, "max_quote_size", "SPY") == [100]


def test_a_record_that_cannot_be_read_stops_quoting_until_it_is_mended():
    desk = limited(max_quote_size=100)
    set_limits(desk, {"max_quote_size": 20})
    good = desk.store.desk_record("limits").content
    entry = good["entries"][0] | {"key": "max_vega"}  # as a later release might store
    desk.store.edit_desk_record("limits", lambda _: {"entries": [entry]})
    look(desk)
    assert desk.bid() is RefusalReason.STORAGE
    desk.store.edit_desk_record("limits", lambda _: good)
    look(desk)
    assert (desk.bid(), desk.bid(size=21)) == (None, RefusalReason.MAX_QUOTE_SIZE)


@pytest.mark.parametrize("before", [60_000, "none"])
def test_a_shorter_dead_man_applies_to_what_rests_already(before):
    desk = limited(dead_man_ms=before)
    desk.rest()
    set_limits(desk, {"dead_man_ms": 100})
    desk.run(150)
    assert desk.book() is None


def test_a_change_to_another_limit_does_not_put_the_dead_man_off():
    desk = limited(dead_man_ms=100)
    desk.rest()
    desk.run(80)
    set_limits(desk, {"max_quote_size": 50})
    desk.run(30)
    assert desk.book() is None


def test_the_position_limit_kills_as_it_is_reached_and_leaves_a_way_back():
    desk = limited(max_underlying_position=20, max_underlying_position_action="kill")
    chain = desk.session.series.chain("SPY", root="SPY")[:5]
    desk.session.quote_many(chain, bid=4.1, bid_size=10)
    desk.flush()
    for series in chain:
        desk.exchange.sell(series, 10)
        desk.settle()
    assert sum(desk.session.positions.values()) == 20
    (trip,) = desk.seen(LimitTripped)
    assert "20 contracts held reached max_underlying_position = 20" in trip.message

    desk.wait(desk.session.revive("to flatten", "SPY"))
    desk.session.positions.adjust(chain[0], 10, id="more")
    assert desk.bid(chain[2]) is RefusalReason.MAX_UNDERLYING_POSITION
    desk.flush()
    desk.rest(chain[0], bid=None)
    desk.exchange.buy(chain[0], 5)
    desk.settle()
    assert (desk.session.positions[chain[0]], desk.session.holds) == (15, [])
    assert desk.book(chain[0], BID) is None


def test_an_equote_comes_down_for_its_replacement_in_flight():
    desk = limited(max_quote_size=100)
    equote, _ = desk.respond()
    desk.hold(FULL)
    equote.replace("4.50", 10)
    desk.poll_now()
    desk.session.set_limits(max_price="4.20")
    desk.release()
    desk.settle()
    assert equote.state is EQuoteState.CANCELLED


def test_a_tighter_collar_cancels_the_equotes_outside_it_and_no_others():
    desk = limited(collar="1.00")
    qqq = desk.series("QQQ")
    for series, reference in (desk.spy, "4.15"), (desk.put, "4.90"), (qqq, "4.10"):
        desk.session.set_reference(series, reference)
    equotes = [desk.respond(each)[0] for each in (desk.spy, desk.put, qqq)]
    desk.session.set_reference(qqq, float("nan"))
    set_limits(desk, {"SPY.collar": "0.10"})
    assert [each.state.name for each in equotes] == ["OPEN", "CANCELLED", "OPEN"]


def test_a_change_that_binds_but_cannot_be_stored_is_still_audited(monkeypatch):
    def locked(*_):
        raise StorageError("Another process is holding its lock.")

    desk = limited(max_quote_size=100)
    monkeypatch.setattr(desk.store, "edit_desk_record", locked)
    desk.fails(desk.session.set_limits(max_quote_size=20, reason="why"), StorageError)
    assert audited(desk, "limits") == [("limits", "max_quote_size=20 (not stored)", "why")]


def test_the_use_of_the_rate_limits_falls_as_time_passes():
    def used():
        row = desk.driver.desk.overview("SPY").underlying("SPY")["used"]
        return row["max_filled_contracts"], row["max_messages_per_second"]

    desk = limited(max_filled_contracts=50, fill_interval_ms=5000, max_messages_per_second=90)
    desk.rest()
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    seen = [used()]
    for size in 4, 0, 0:
        desk.run(3000)
        if size:
            desk.exchange.sell(desk.spy, size)
            desk.settle()
        seen.append(used())
    assert seen == [(3, 2), (7, 0), (4, 0), (0, 0)]


def test_a_side_in_doubt_is_held_to_the_price_that_was_cut_off():
    desk = Desk(limits=Limits(max_quote_size=100), full_ports=2)
    desk.rest(ask=None)
    (port,) = set(desk.ports_of(mei.BulkQuote))
    desk.hold(port, DOWN)
    desk.bid(price="4.20")
    desk.run(1)
    desk.cut(port)
    desk.release()
    desk.reconnect(port)
    assert desk.book() == level("4.20", 10)
    set_limits(desk, {"max_price": "4.15"})
    desk.run(20_000)
    assert desk.book() is None
