"""ARM settings, widths for the opening, and changes to the listing."""

import datetime
from decimal import Decimal

import pytest

from meiclient import (
    Arm2Setting,
    ArmSetting,
    ArmSettingChanged,
    ComplexStrategyUpdated,
    InvalidArgument,
    Leg,
    NotListed,
    OpeningWidthChanged,
    OutcomeUnknown,
    Phase,
    Rejected,
    SeriesStatusChanged,
    SeriesUpdated,
    UnderlyingStatusChanged,
    WidthReliefChanged,
)
from meiclient.wire import mei
from meiclient.wire.codes import ArmStatus, SeriesStatus
from tests.desk import ASK, BID, FULL, NOON, Desk


def test_arm_in_force_is_its_own_else_the_mpids_else_the_exchanges():
    desk = Desk(clouds=2, limited_ports=1)
    session = desk.session

    def in_force(request):
        desk.wait(request)
        desk.settle()
        return session.underlyings["SPY"].arm, session.underlyings["QQQ"].arm

    exchanges, mpids = ArmSetting(None, None, 105, 1000), ArmSetting("MM01", None, 200, 100)
    own = ArmSetting("MM01", "SPY", 65_535, 15_000)
    assert in_force(session.set_arm("SPY", percent=65_535, period_ms=15_000)) == (own, exchanges)
    assert desk.sent()[0].encode()[10:] == b"SSPY        \xff\xff\0\0\x98\x3a"
    assert in_force(session.set_arm(None, percent=200, period_ms=100)) == (own, mpids)
    assert set(session.arm_settings) == {own, mpids, exchanges}
    assert in_force(session.delete_arm("SPY")) == (mpids, mpids)
    assert in_force(session.delete_arm(None)) == (exchanges, exchanges)
    changes = [(e.cloud, e.deleted) for e in desk.seen(ArmSettingChanged) if e.setting == own]
    assert changes == [("1", False), ("1", True)]


def test_arm2_is_set_survives_a_restart_and_is_deleted():
    desk = Desk()
    desk.wait(desk.session.set_arm2("SPY", triggers=99, period_ms=24_300_000))
    spy = desk.start().underlyings["SPY"]
    assert spy.arm2 == Arm2Setting("MM01", "SPY", 99, 24_300_000)
    desk.wait(desk.session.delete_arm2("SPY"))
    desk.settle()
    assert spy.arm2 is None
    error = desk.fails(desk.session.delete_arm2("SPY"), Rejected)
    assert error.status is ArmStatus.NO_SUCH_SETTING


def test_arm_values_outside_the_specs_ranges_are_malformed():
    desk = Desk()
    for percent, period in (0, 100), (65_536, 100), (100, 0), (100, 150), (100, 15_100):
        with pytest.raises(InvalidArgument):
            desk.session.set_arm("SPY", percent=percent, period_ms=period)
    for triggers, period in (2, 1000), (100, 1000), (3, 0), (3, 1500), (3, 24_301_000):
        with pytest.raises(InvalidArgument):
            desk.session.set_arm2("SPY", triggers=triggers, period_ms=period)
    with pytest.raises(InvalidArgument):
        desk.session.set_arm2(None, triggers=3, period_ms=1000)
    with pytest.raises(InvalidArgument):
        desk.session.delete_arm2(None)
    assert desk.sent() == []


def test_arm_change_cut_off_is_unknown():
    desk = Desk()
    request = desk.session.set_arm("SPY", percent=100, period_ms=100)
    desk.cut(FULL)
    desk.fails(request, OutcomeUnknown, "again")


@pytest.fixture
def widths():
    """A desk, and the valid width at a bid of a near or a long-term SPY call."""
    desk = Desk(limited_ports=1)
    desk.exchange.add_series("SPY   290119C00600000")

    def width(bid, long_term=False):
        desk.settle()
        series = desk.session.series["SPY   290119C00600000"] if long_term else desk.spy
        return desk.session.underlyings["SPY"].opening_width(series, bid)

    return desk, width


def test_opening_width_follows_the_examples_of_mei_3_6_and_appendix_c(widths):
    desk, width = widths
    desk.exchange.set_valid_widths("P", [(0, "0.25", 2), (2, "0.40", 2)])
    assert [width("1.99"), width(2), width(900)] == [Decimal(w) for w in ("0.25", "0.40", "0.40")]
    assert [width(0, True), width(2, True)] == [Decimal("0.50"), Decimal("0.80")]
    desk.exchange.set_valid_widths("P", [(0, "0.30", "1.5")])
    assert [width("1.99", True), width(900)] == [Decimal("0.45"), Decimal("0.30")]
    rows = [(e.max_width, e.long_term_multiplier) for e in desk.seen(OpeningWidthChanged)]
    assert rows.count((Decimal("0.30"), Decimal("1.5"))) == 1


def test_reliefs_multiply_as_in_mei_4_2_4(widths):
    desk, width = widths
    desk.exchange.set_valid_widths("P", [(0, "0.25", 2)])
    desk.exchange.grant_width_relief(2, "SPY")
    desk.exchange.grant_width_relief(9, "QQQ")
    assert width(1) == Decimal("0.50")
    desk.exchange.grant_width_relief("1.5")
    assert [width(1), width(1, True)] == [Decimal("0.75"), Decimal("1.50")]
    assert [e.underlying for e in desk.seen(WidthReliefChanged)] == ["SPY", "QQQ", None]


def test_phase_follows_the_day_and_each_change_is_one_event():
    desk = Desk(phase="pre_open", limited_ports=1)
    spy, phases = desk.session.underlyings["SPY"], []
    closed = b"UN" + NOON.to_bytes(8, "little") + b"SPY".ljust(11) + b"CA" + bytes(8)
    for change in (
        lambda: desk.exchange.open("SPY"),
        lambda: desk.exchange.halt("SPY", manual=True),
        lambda: desk.exchange.open("SPY", delay_ms=5000),
        lambda: desk.say(closed),
    ):
        phases.append(spy.phase)
        change()
        desk.settle()
    assert [*phases, spy.phase] == [
        Phase.PRE_OPEN,
        Phase.OPEN,
        Phase.HALTED,
        Phase.OPEN,
        Phase.CLOSED,
    ]
    opening, halt, reopening, _ = desk.seen(UnderlyingStatusChanged)
    assert (opening.manual, halt.manual, halt.expected_time) == (False, True, None)
    wait = reopening.expected_time - reopening.time
    assert abs(wait - datetime.timedelta(seconds=5)) < datetime.timedelta(milliseconds=1)


def test_changes_to_a_series_are_one_event_each_on_two_ports():
    desk = Desk(limited_ports=1)
    desk.exchange.set_closing_only(desk.spy, True)
    desk.exchange.set_closing_only(desk.spy, False)
    desk.exchange.announce_series_status(desk.spy, "closing_rotation")
    desk.settle()
    assert [event.series for event in desk.seen(SeriesUpdated)] == [desk.spy] * 2
    assert not desk.spy.closing_only
    assert desk.session.underlyings["SPY"].trading_status(desk.spy) is SeriesStatus.CLOSING_ROTATION
    assert [e.status for e in desk.seen(SeriesStatusChanged)] == [SeriesStatus.CLOSING_ROTATION]


def test_series_listed_during_the_day_can_be_quoted():
    desk = Desk()
    desk.rest()
    for strike in range(700, 900):
        desk.exchange.add_series(f"SPY   270115C00{strike}000")
    desk.settle()
    chain = desk.session.series.chain("SPY", min_strike=700)
    desk.session.quote_many(chain, bid=1, bid_size=10)
    assert desk.flush().accepted == 200
    desk.check_book()


def test_complex_strategy_is_listed_with_its_legs():
    desk = Desk(limited_ports=1)
    strategy = desk.strategy([(desk.spy, -1), (desk.put, 2)], shares=100)
    assert strategy.legs == (Leg(desk.spy, 1, ASK), Leg(desk.put, 2, BID), Leg(None, 100, BID))
    desk.exchange.set_active(strategy.strategy_id, False)
    desk.settle()
    assert [event.strategy.active for event in desk.seen(ComplexStrategyUpdated)] == [True, False]
    assert [each.active for each in desk.session.complex_strategies] == [False]
    with pytest.raises(NotListed):
        desk.session.complex_strategies.by_id(999)


def test_statistics_count_what_was_written_and_answered():
    desk = Desk()
    desk.session.quote_many(desk.session.series.chain()[:75], bid=1, bid_size=[9] + [10] * 74)
    desk.flush()
    stats = desk.session.statistics()
    assert (stats.quotes_sent, stats.quotes_accepted, stats.quotes_rejected) == (75, 74, 1)
    assert (stats.blocks_sent, stats.block_fullness) == (len(desk.sent(mei.BulkQuote)), 0.75)
    assert stats.round_trip_p50 == pytest.approx(100e-6)
