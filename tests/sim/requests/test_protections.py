"""Mass cancels, resets, ARM, ARM² and single-side protection."""

import pytest

from meiclient.wire import mei
from meiclient.wire.codes import ArmAction, ResetSide, SecurityScope
from tests.sim.firm import (
    ASK,
    BID,
    CALL,
    DIME,
    HIGHER_CALL,
    PUT,
    QQQ,
    Firm,
    codes,
    join,
    only,
)


def busy(settings=None):
    """A firm with two quotes, and an open eQuote of each sort in SPY."""
    exchange, firm = join(settings)
    spread = exchange.add_strategy([(CALL, 1), (HIGHER_CALL, -1)])
    firm.block((CALL, BID, "4.10", 10), (QQQ, BID, "4.10", 10))
    for security in (PUT, spread):
        firm.equote(security, ASK, "1", 1, "A", event=exchange.start_auction(security, BID, 1, 5))
    firm.read()
    return exchange, firm, spread


def set_arm(firm, underlying, threshold, period_ms, action="S", arm2=False):
    kinds = (
        (mei.Arm2Update, mei.Arm2UpdateResponse) if arm2 else (mei.ArmUpdate, mei.ArmUpdateResponse)
    )
    code = ArmAction.from_byte(ord(action))
    return firm.ask(*kinds, code, underlying, threshold, period_ms).status.letter


def reset_side(firm, scope, security_id, side):
    fields = SecurityScope.from_byte(ord(scope)), security_id, ResetSide.from_byte(ord(side))
    return firm.ask(mei.SingleSideReset, mei.SingleSideResetResponse, *fields).status.letter


@pytest.mark.parametrize(
    ("scope", "answer", "notices", "blocked"),
    [
        ("YY", "  ", ["QP", "QC"], "R55"),
        ("YN", " Q", ["QP"], "R5 "),
        ("QN", " Q", ["QP"], "R  "),
        ("QY", "  ", ["QP", "QC"], "R 5"),
        ("NY", "Q ", ["QC"], "  5"),
        ("NN", "JJ", [], "   "),
        ("YQ", "JJ", [], "   "),
    ],
)
def test_a_mass_cancel_purges_and_blocks_its_scope_until_a_reset(scope, answer, notices, blocked):
    exchange, firm, spread = busy()

    def attempts():
        equotes = (firm.equote(each, BID, "1", 1).status.letter for each in (CALL, spread))
        return firm.quote(CALL, BID, "0", 0) + "".join(equotes)

    assert firm.cancel("SPY", scope) == answer
    assert codes(firm.read()) == notices
    symbols = [each.symbol for each in (*exchange.quotes().values(), *exchange.equotes())]
    assert [each in symbols for each in (CALL, PUT, "")] == [status == " " for status in blocked]
    assert QQQ in symbols
    assert attempts() == blocked
    assert firm.reset() == "  "
    assert attempts() == "   "


def test_the_simple_messages_leave_complex_liquidity_alone():
    exchange, firm, spread = busy()
    assert firm.ask(mei.MassQuoteCancel, mei.MassQuoteCancelResponse, 0, "").status.ok
    assert [(n.layout.code, n.reason.letter) for n in firm.read()] == [(b"QP", "U")] * 6
    assert not exchange.quotes()
    assert [each.strategy_id for each in exchange.equotes()] == [spread]
    firm.cancel("SPY", "NY")
    assert firm.ask(mei.QuoteProtectionReset, mei.QuoteProtectionResetResponse, "SPY").status.ok
    protection = exchange.protection("SPY")
    assert (protection.quotes, protection.equotes, protection.complex.letter) == (None, None, "U")
    assert exchange.protection("QQQ")


def test_bad_underlyings_and_scopes():
    _, firm = join()
    assert (firm.cancel("NOPE"), firm.cancel("", "QN")) == ("UU", "UQ")
    assert (firm.reset(""), firm.reset("SPY", "NN"), firm.reset("SPY", "NY")) == ("UU", "JJ", "Q ")


def test_a_repeated_cancel_is_already_cancelled_unless_it_reaches_further():
    _, firm = join()
    answers = [firm.cancel("SPY", scope) for scope in ("QN", "QN", "YY", "YY")]
    assert [*answers, firm.cancel("")] == [" Q", "NQ", "  ", "NN", "  "]


def test_already_cancelled_may_engage_no_protection():
    _, firm = join({"already_cancelled_protects": False})
    assert firm.cancel() == "NN"
    assert firm.quote(CALL, BID, "4.10", 10) == " "
    assert firm.cancel() == " N"
    assert firm.quote(CALL, BID, "4.10", 10) == "R"


def test_a_purge_may_send_a_notice_for_each_equote():
    _, firm, _ = busy({"equote_cancels_on_purge": True})
    firm.cancel()
    assert [notice.liquidity.letter for notice in firm.read(mei.CancelNotification)] == ["E", "C"]


def test_still_in_progress_does_nothing():
    exchange, firm, _ = busy()
    exchange.answer_next("cancel", times=2)
    exchange.answer_next("reset", "H")
    assert [firm.cancel(), firm.cancel("SPY", "YN")] == ["II", "IQ"]
    assert exchange.quote(CALL, BID)
    assert [firm.cancel(), firm.reset()] == ["  ", "HH"]
    assert exchange.protection("SPY")
    assert firm.reset() == "  "


def test_the_exchanges_cancel_and_its_kill_switch():
    exchange, firm, _ = busy()
    exchange.purge("SPY", quotes_only=True)
    assert [notice.reason.letter for notice in firm.read()] == ["E"]
    assert (len(exchange.quotes()), len(exchange.equotes())) == (1, 2)
    exchange.set_kill_switch(True)
    assert {notice.reason.letter for notice in firm.read()} == {"K"}
    assert not exchange.equotes()
    assert firm.reset() == "KK"
    exchange.set_kill_switch(False)
    assert firm.quote(CALL, BID, "4.10", 10) == "R"
    assert firm.reset() == "  "


@pytest.mark.parametrize(
    ("size", "pause_ms", "trips"), [(3, 999, True), (2, 0, False), (3, 1000, False)]
)
def test_arm_example_of_section_3_2(size, pause_ms, trips):
    """At 100%: 70 of a 100-lot and 3 of a 10-lot, within the counting period."""
    exchange, firm = join()
    assert set_arm(firm, "SPY", 100, 1000) == " "
    firm.block((CALL, ASK, "4.20", 100), (HIGHER_CALL, ASK, "2.20", 10))
    exchange.buy(CALL, 70)
    firm.wait(pause_ms)
    exchange.buy(HIGHER_CALL, size)
    assert [n.reason.letter for n in firm.read(mei.QuoteProtectionTrigger)] == ["R"] * trips
    assert bool(exchange.quotes()) != trips


@pytest.mark.parametrize(
    ("settings", "requote", "trips"),
    [
        ({}, False, True),
        ({}, True, False),
        ({"reset_on_quote": False}, True, True),
        ({"arm_nets_sides": True}, False, False),
        ({"arm": None}, False, False),
        ({"arm": (106, 1000)}, False, False),
    ],
)
def test_default_arm_trips_at_105_percent(settings, requote, trips):
    exchange, firm = join(settings)
    firm.block((CALL, ASK, "4.20", 100), (CALL, BID, "4.10", 100))
    exchange.buy(CALL, 60)
    if requote:
        firm.quote(CALL, ASK, "4.20", 100)
    exchange.sell(CALL, 45)
    assert bool(exchange.protection("SPY")) == trips


def test_reset_on_quote_clears_what_was_counted_before_it_was_switched_on():
    exchange, firm = join({"reset_on_quote": False})
    firm.quote(CALL, ASK, "4.20", 100)
    exchange.buy(CALL, 60)
    firm.quote(CALL, ASK, "4.20", 100)
    exchange.configure(reset_on_quote=True)
    firm.quote(CALL, ASK, "4.20", 100)
    exchange.buy(CALL, 60)
    assert not exchange.protection("SPY")


def test_arm_spans_the_roots_of_an_underlying():
    exchange, firm = join(listing=6000)
    adjusted = DIME.replace("ACME ", "ACME1")
    firm.block((DIME, ASK, "1", 10), (adjusted, ASK, "1", 10))
    assert (exchange.buy(DIME, 6), exchange.buy(adjusted, 6), exchange.buy(DIME, 1)) == (6, 6, 0)


def test_arm_leaves_equotes_alone_and_does_not_count_them():
    exchange, firm, _ = busy({"arm": (100, 1000)})
    exchange.place_order(HIGHER_CALL, ASK, "2", 100)
    firm.equote(HIGHER_CALL, BID, "2", 50)
    assert not exchange.protection("SPY")
    exchange.sell(CALL, 10)
    assert codes(firm.read()) == ["EN", "EN", "QP"]
    assert len(exchange.equotes()) == 2
    assert firm.equote(HIGHER_CALL, BID, "2", 50).status.ok


def test_a_trip_inside_a_block_rejects_the_rest_and_is_later_than_the_acknowledgement():
    exchange, firm = join({"arm": (100, 1000)})
    exchange.place_order(PUT, ASK, "1", 10)
    response = firm.block((CALL, BID, "1", 10), (PUT, BID, "1", 10), (CALL, ASK, "2", 10))
    assert [result.status.letter for result in response.results] == [" ", " ", "R"]
    assert firm.read(mei.QuoteProtectionTrigger)[0].time > response.time
    assert not exchange.quotes()


def test_the_underlyings_setting_beats_the_mpids_which_beats_the_exchanges():
    exchange, firm = join()

    def trips_at():
        firm.reset()
        firm.block((CALL, ASK, "4.20", 100), (CALL, BID, "4.10", 100))
        return sum(exchange.buy(CALL, 5) or exchange.sell(CALL, 5) for _ in range(40))

    set_arm(firm, "", 150, 1000)
    exchange.set_arm("SPY", (120, 1000))
    notices = [(n.underlying, n.percent, n.source.letter) for n in firm.read()]
    assert notices == [("", 150, "T"), ("SPY", 120, "E")]
    assert trips_at() == 120
    set_arm(firm, "SPY", 0, 0, "D")
    assert trips_at() == 150
    set_arm(firm, "", 0, 0, "D")
    assert trips_at() == 105
    exchange.configure(arm=(110, 1000))
    assert trips_at() == 110
    assert [n.action.letter for n in firm.read(mei.ArmSettings)] == ["D", "D", "S"]


@pytest.mark.parametrize(
    ("arm2", "fields", "status"),
    [
        (False, ("SPY", 65_535, 15_000), " "),
        (False, ("SPY", 65_536, 1000), "P"),
        (False, ("SPY", 100, 150), "D"),
        (False, ("SPY", 100, 15_100), "D"),
        (False, ("NOPE", 100, 1000), "U"),
        (False, ("SPY", 100, 1000, "?"), "A"),
        (False, ("SPY", 100, 1000, "D"), "N"),
        (True, ("SPY", 99, 24_300_000), " "),
        (True, ("SPY", 2, 1000), "P"),
        (True, ("SPY", 100, 1000), "P"),
        (True, ("SPY", 3, 1500), "D"),
        (True, ("", 3, 1000), "U"),
        (True, ("SPY", 3, 1000, "D"), "N"),
    ],
)
def test_arm_settings_status(arm2, fields, status):
    _, firm = join()
    assert set_arm(firm, *fields, arm2=arm2) == status
    assert len(firm.read()) == (status == " ")


def test_the_last_default_sent_becomes_every_clouds_in_the_next_session():
    exchange, first = join(clouds=2)
    set_arm(first, "", 200, 1000)
    set_arm(first, "SPY", 3, 1000, arm2=True)
    set_arm(Firm(exchange, "2/full1"), "", 300, 2000)
    exchange.restart()
    replay = Firm(exchange, sequence=1).read()
    assert [(n.mpid, n.percent) for n in only(mei.ArmSettings, replay)] == [
        ("", 105),
        ("MM01", 300),
    ]
    assert [n.triggers for n in only(mei.Arm2Settings, replay)] == [3]


def test_arm2_locks_an_underlying_until_operations_lift_it():
    exchange, firm = join()
    set_arm(firm, "SPY", 3, 1000, arm2=True)
    answers = []
    for pause_ms in (0, 600, 600, 100):
        firm.wait(pause_ms)
        exchange.trip_arm("SPY")
        answers.append(firm.reset("SPY", "YN"))
    assert answers == [" Q", " Q", " Q", "AQ"]
    assert firm.equote(CALL, BID, "1", 1).status.ok
    exchange.lift_arm2("SPY")
    notices = firm.read(mei.Arm2UnderlyingProtection)
    assert [(n.state.letter, n.triggers, n.period_ms) for n in notices] == [
        ("T", 3, 1000),
        ("R", 3, 1000),
    ]
    assert firm.quote(CALL, BID, "1", 10) == "R"
    assert firm.reset() == "  "


def test_firm_arm2_counts_distinct_underlyings_and_purges_every_cloud():
    exchange, first = join({"firm_arm2": (2, 1000)}, clouds=2)
    second = Firm(exchange, "2/full1")
    second.quote(QQQ, BID, "1", 10)
    exchange.trip_arm("SPY")
    exchange.trip_arm("SPY")
    assert exchange.quotes()
    exchange.trip_arm("IWM")
    assert not exchange.quotes()
    announcement, *notices = second.read()
    assert first.read(mei.Arm2FirmProtection) == [announcement]
    assert [notice.reason.letter for notice in notices] == ["F"] * 3
    exchange.restart("2")
    second = Firm(exchange, "2/full1", sequence=1)
    assert second.reset("QQQ") == "FF"
    exchange.lift_arm2()
    assert [n.state.letter for n in second.read(mei.Arm2FirmProtection)] == ["T", "R"]
    assert second.reset("QQQ") == "  "


def test_single_side_protection_blocks_an_exhausted_side_until_its_own_reset():
    exchange, firm = join({"single_side_protection": True, "arm": None})
    firm.block((CALL, BID, "4.10", 10), (CALL, ASK, "4.20", 10))
    exchange.buy(CALL, 9)
    assert not exchange.protection("SPY")
    exchange.buy(CALL, 1)
    (notice,) = firm.read(mei.SingleSideTrigger)
    assert (notice.side, notice.client_message_id, notice.quote_index) == (ASK, firm.last_id, 1)
    assert exchange.protection("SPY").single_sides == ((CALL, ASK),)
    firm.reset()
    assert [firm.quote(CALL, ASK, "4.20", 10), firm.quote(CALL, BID, "4.10", 10)] == ["Y", " "]
    assert [firm.equote(CALL, ASK, "5", 1, kind).status.letter for kind in "IS"] == ["Y", " "]
    assert reset_side(firm, "P", notice.security_id, "A") == " "
    assert firm.quote(CALL, ASK, "4.20", 10) == " "


def test_an_exhausted_ioc_cancels_the_quote_on_its_side_and_an_iso_does_not():
    exchange, firm = join({"single_side_protection": ["MM01"]})
    spread = exchange.add_strategy([(CALL, 1), (HIGHER_CALL, -1)])
    firm.quote(CALL, BID, "4.10", 10)
    for security in (CALL, spread):
        exchange.place_order(security, ASK, "4.20", 100)
    firm.read()
    firm.equote(CALL, BID, "4.20", 5, "S")
    firm.equote(CALL, BID, "4.20", 5, "I")
    firm.equote(spread, BID, "4.20", 5, "I")
    messages = firm.read()
    assert codes(messages) == ["EN", "EN", "XN", "QX", "EN", "EN", "QX"]
    assert messages[2].reason.letter == "B"
    assert reset_side(firm, "P", 0, "N") == " "
    assert exchange.protection("SPY").single_sides == ((spread, BID),)


def test_single_side_reset_status():
    exchange, firm = join({"single_side_protection": ["MM01"]}, mpids=["MM01", "MM02"])
    requests = [("?", 1, "B"), ("S", 1, "B"), ("P", 1, "N"), ("P", 0, "B")]
    assert [reset_side(firm, *request) for request in requests] == ["C", "I", "S", "S"]
    for firm.mpid, status in (("MM02", "E"), ("WHO", "M")):
        assert reset_side(firm, "P", exchange.product_id(CALL), "B") == status
