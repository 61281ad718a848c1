"""SesM: logins, replay, timers, GoodBye, and sessions."""

import random

import pytest

from meiclient.model.errors import InvalidArgument
from meiclient.wire import mei, sesm
from meiclient.wire.codes import CloseReason
from tests.sim.firm import ASK, BID, CALL, MS, Firm, codes, join, make_exchange, only


@pytest.mark.parametrize(
    ("login", "status"),
    [
        ({}, " "),
        ({"session": 1}, " "),
        ({"username": "WRONG"}, "X"),
        ({"computer_id": "WRONG"}, "X"),
        ({"session": 2}, "S"),
        ({"sequence": 1000}, "N"),
        ({"version": "1.0"}, "I"),
        ({"application_protocol": "MEI1.0"}, "A"),
    ],
)
def test_login_status(login, status):
    firm = Firm(make_exchange(), **login)
    assert firm.login.status.letter == status
    assert firm.connection.closed == (status != " ")


def test_a_second_login_is_refused_and_leaves_the_first_alone():
    exchange, first = join()
    assert Firm(exchange).login.status.letter == "L"
    assert first.quote(CALL, BID, "4.10", 10) == " "


def test_an_unnoticed_drop_holds_the_login_and_the_quotes_until_the_timeout():
    exchange, firm = join()
    firm.quote(CALL, BID, "4.10", 10)
    exchange.drop(noticed=False)
    assert firm.connection.closed
    assert Firm(exchange).login.status.letter == "L"
    assert exchange.quotes()
    exchange.tick(3000 * MS)
    assert not exchange.quotes()
    assert Firm(exchange).login.status.ok


def test_the_day_is_replayed_in_sequence_and_then_complete():
    firm = Firm(make_exchange(), sequence=1)
    messages = firm.read()
    assert firm.sequences == list(range(1, firm.login.highest_sequence + 1))
    assert codes(messages) == ["SN", *["SU"] * 60, *["QW"] * 6, "AN", "SN", *["UN"] * 6, "C"]
    assert [state.status.letter for state in only(mei.SystemState, messages)] == ["S", "P"]
    (arm,) = only(mei.ArmSettings, messages)
    assert (arm.mpid, arm.underlying, arm.percent, arm.period_ms) == ("", "", 105, 1000)


def test_a_replay_has_fills_but_no_acknowledgements_or_purge_notices():
    exchange, firm = join()
    firm.quote(CALL, ASK, "4.20", 10)
    exchange.buy(CALL, 1)
    firm.cancel()
    firm.close()
    assert codes(Firm(exchange, sequence=firm.login.highest_sequence + 1).read()) == ["EN", "C"]


def test_what_happens_during_a_replay_follows_it():
    exchange, firm = join()
    firm.feed(sesm.RetransmissionRequest(2, 61).encode())
    start = firm.connection.take(100)
    exchange.set_system_status("X")
    assert len(start) == 2 * 89
    assert codes(firm.read()) == [*["SU"] * 58, "SN"]
    assert firm.sequences == [*range(4, 62), firm.login.highest_sequence + 1]


@pytest.mark.parametrize("sent", [False, True])
def test_synchronization_complete_without_a_replay_is_a_setting(sent):
    _, firm = join({"sync_complete_without_replay": sent})
    assert codes(firm.read()) == ["C"] * sent


def test_heartbeats_fill_silence_and_a_silent_firm_is_given_up():
    exchange, firm = join()
    seen = []
    while (deadline := exchange.next_deadline()) is not None:
        exchange.tick(deadline - 1)
        assert not firm.read()
        exchange.tick(deadline)
        seen.append((deadline // MS, *codes(firm.read())))
    assert seen == [(1000, "0"), (2000, "0"), (3000, "G")]


def test_input_is_read_before_a_timeout_is_judged():
    exchange, firm = join()
    firm.connection.queue(sesm.ClientHeartbeat().encode(), 60_000 * MS)
    exchange.tick(60_000 * MS)
    assert not firm.connection.closed


def test_a_connection_that_does_not_log_in_is_closed():
    exchange = make_exchange()
    connection = exchange.connect("full1", 0)
    exchange.tick(exchange.next_deadline())
    assert connection.take()[2:4] == b"GL"


def test_a_request_before_the_login_gets_goodbye():
    connection = make_exchange().connect("full1", 0)
    connection.feed(sesm.unsequenced(mei.QuoteProtectionReset(1, "MM01", "SPY").encode()), 0)
    assert connection.take()[2:4] == b"GB"


def test_logout_purges_and_what_follows_it_is_not_read():
    exchange, firm = join()
    firm.quote(CALL, BID, "4.10", 10)
    logout = sesm.LogoutRequest(CloseReason.ORDERLY, "").encode()
    firm.feed(logout + firm.encode(mei.QuoteProtectionReset, "SPY"))
    assert firm.connection.closed
    assert not exchange.quotes()
    assert exchange.protection("SPY")


def test_a_port_pauses_after_a_disconnect():
    exchange, firm = join({"reconnect_pause_ms": 500})
    firm.close()
    assert exchange.connect("full1", 499 * MS).closed
    assert not exchange.connect("full1", 500 * MS).closed


RESET = mei.QuoteProtectionReset(1, "MM01", "SPY").encode()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\0\0", "length 0"),
        (sesm.frame(ord("?"), b""), "'?' is not expected"),
        (sesm.sequenced(1, RESET), "'S' is not expected"),
        (sesm.LoginRequest("1.1", "A", "B", "MEI2.2", 0, 0).encode(), "'L' is not expected"),
        (sesm.RetransmissionRequest(1, 999).encode(), "no messages 1 to 999"),
        (sesm.unsequenced(b""), "not a request"),
        (sesm.unsequenced(b"\x1b\xff"), r"'\x1b\xff' is not a request"),
        (sesm.unsequenced(b"PR" + RESET[2:]), "'PR' is not a request"),
        (sesm.unsequenced(RESET[:-1]), "takes 21 bytes, not 20"),
        (sesm.unsequenced(RESET + b" "), "takes 21 bytes, not 22"),
        (sesm.unsequenced(RESET[:-1] + b"\xff"), "must be ASCII"),
        (sesm.unsequenced(b"qq"), "takes 51 bytes"),
    ],
)
def test_anything_malformed_gets_goodbye_with_the_cause(data, cause):
    _, firm = join()
    firm.feed(data)
    (goodbye,) = firm.read()
    assert goodbye.reason is CloseReason.BAD_PACKET
    assert cause in goodbye.text
    assert firm.connection.closed


def test_a_request_before_status_s_gets_goodbye():
    exchange, firm = join(phase="starting")
    firm.feed(sesm.unsequenced(RESET))
    assert "before system status S" in firm.read()[0].text
    exchange.set_system_status("S")
    assert Firm(exchange).reset() == "  "


def test_requests_may_arrive_a_byte_at_a_time():
    _, firm = join()
    for byte in sesm.DebugText("ignored").encode() + sesm.unsequenced(RESET) * 2:
        firm.feed(bytes([byte]))
    assert codes(firm.read()) == ["PR", "PR"]


def test_every_damaged_request_gets_an_answer_or_goodbye():
    rng = random.Random(1)
    exchange, firm = join({"single_side_protection": True})
    strategy = exchange.add_strategy([(CALL, 1)], shares=-100)
    exchange.place_order(strategy, ASK, "-590", 999_999)
    sent, feed = [], firm.feed
    firm.feed = lambda data: (sent.append(data), feed(data))
    firm.block((CALL, BID, "4.10", 10), (CALL, ASK, "4.20", 10))
    firm.equote(CALL, BID, "4.20", 1)
    firm.equote(strategy, BID, "-590", 1, short="Y")
    firm.cancel("ACME", "NN")
    for kind in (mei.ArmUpdate, mei.Arm2Update, mei.SingleSideReset):
        body = kind.layout.code + b"\1\0\0\0MM01SSPY".ljust(kind.layout.size - 2)
        sent.append(sesm.unsequenced(body[: kind.layout.size]))
    for packet in sent * 150:
        if firm.connection.closed:
            firm = Firm(exchange)
            firm.reset()
        damaged = bytearray(packet)
        damaged[rng.randrange(3, len(packet))] = rng.randrange(256)
        Firm.feed(firm, bytes(damaged))
        assert firm.read()


def test_a_restart_starts_a_new_session_with_other_product_ids_and_the_same_positions():
    exchange, firm = join()
    firm.quote(CALL, ASK, "4.20", 10)
    exchange.buy(CALL, 3)
    old_id = exchange.product_id(CALL)
    exchange.restart(renumber=True)
    assert firm.connection.closed
    assert not exchange.quotes()
    assert Firm(exchange, session=1).login.status.letter == "S"

    firm = Firm(exchange, sequence=1)
    replay = firm.read()
    assert (firm.login.session, firm.sequences[0]) == (2, 1)
    assert not only(mei.Execution, replay)
    terms = {
        (s.root, s.expiry, s.strike, s.right.letter): s for s in only(mei.SeriesUpdate, replay)
    }
    new_id = terms["SPY", "20270115", 6_000_000, "C"].product_id
    assert new_id != old_id
    assert old_id in {series.product_id for series in terms.values()}
    assert firm.quote(new_id, ASK, "4.20", 10) == " "
    exchange.buy(CALL, 1)
    assert exchange.positions() == {CALL: -4}
    assert len({fill.execution_id for fill in exchange.executions}) == 2


def test_end_of_session_is_the_last_word():
    exchange = make_exchange(full_ports=2)
    firms = Firm(exchange), Firm(exchange, "1/full2")
    exchange.end_session()
    assert [codes(firm.read()) for firm in firms] == [["E"], ["E"]]
    assert Firm(exchange).login.status.letter == "S"
    exchange.restart()
    assert Firm(exchange).login.status.ok


def test_goodbye_and_unknown_messages_can_be_injected():
    exchange, firm = join()
    exchange.send("full1", b"zzfuture")
    exchange.goodbye(text="Maintenance")
    assert firm.read() == [
        mei.Unknown(b"zz", b"future"),
        sesm.GoodBye(CloseReason.APPLICATION, "Maintenance"),
    ]


def test_the_request_log_is_bounded_and_opt_in():
    exchange, firm = join(log_requests=2)
    for underlying in ("SPY", "QQQ", "IWM"):
        firm.reset(underlying)
    assert [request.underlying for request in exchange.requests("full1")] == ["QQQ", "IWM"]
    with pytest.raises(InvalidArgument, match="log_requests"):
        make_exchange().requests("full1")
