"""A drop that is down, late or wrong, and the caveats that one which is well can settle."""

import attrs
import pytest

from meiclient import BadMessage, Config, ConfigError, Connected, Disconnected, RefusalReason
from meiclient.wire import ctd, sesm
from meiclient.wire.codes import TradeSide
from tests.clearing.desk import DROP, ClearedDesk, record
from tests.desk import FULL
from tests.rig import DOWN, SECOND
from tests.wire.vectors import example


def test_it_is_sent_nothing_but_a_login_heartbeats_and_a_logout():
    desk = ClearedDesk()
    desk.sell()
    desk.exchange.drop(FULL, stay_down=True)
    desk.session.cancel_all()
    desk.run(1000)
    desk.exchange.restore()
    desk.reconnect()
    desk.wait(desk.session.close())
    sent = [each.message for each in desk.written if each.port == DROP]
    assert {type(each) for each in sent[1:-1]} == {sesm.ClientHeartbeat}
    assert (sent[0].application_protocol, type(sent[-1])) == ("CTD1.2", sesm.LogoutRequest)
    assert desk.exchange.logged_in == []


def test_drop_that_is_down_is_a_caveat_and_resumes_where_it_was():
    desk = ClearedDesk()
    fill = desk.sell()
    desk.exchange.drop(DROP, stay_down=True)
    desk.exchange.bust(fill)
    desk.run(100)
    assert desk.session.positions.caveats == ["Drop drop1 is not caught up."]
    assert (desk.net, desk.bid()) == (-3, None)
    desk.exchange.restore()
    desk.run(2000)
    assert (desk.net, desk.session.positions.caveats) == (0, [])
    assert [login.sequence for login in desk.sent(sesm.LoginRequest, port=DROP)] == [1, 2]
    assert desk.seen(Disconnected)[0].port == desk.seen(Connected)[0].port == DROP


@pytest.mark.parametrize("fault", ["down", "silent", "refused"])
def test_session_opens_without_a_drop_that_fails(fault):
    desk = ClearedDesk(drop={"username": "WRONG"} if fault == "refused" else {})
    desk.exchange.drop(DROP, stay_down=fault == "down")
    if fault == "silent":
        desk.hold(DROP)
    began = desk.now
    assert desk.start().positions.caveats == ["Drop drop1 is not caught up."]
    assert desk.now - began < 4 * SECOND


def test_required_drop_takes_quotes_down_until_it_is_back():
    desk = ClearedDesk(drop={"required": True})
    desk.rest()
    desk.exchange.drop(DROP, stay_down=True)
    desk.run(10)
    assert (desk.exchange.quotes(), desk.bid()) == ({}, RefusalReason.POSITION_UNKNOWN)
    desk.exchange.restore()
    desk.run(2000)
    assert desk.bid() is None


def test_drop_that_has_said_its_last_is_no_caveat():
    desk = ClearedDesk()
    desk.exchange.close_drops()
    desk.settle()
    desk.exchange.drop(DROP, stay_down=True)
    desk.run(100)
    assert desk.session.positions.complete


def test_only_a_fill_that_is_not_confirmed_in_time_is_a_warning(caplog):
    desk = ClearedDesk(drop={"confirm_ms": 200})
    desk.sell()
    desk.run(1000)
    desk.hold(DROP, DOWN)
    fill = desk.sell()
    desk.run(150)
    assert "not confirmed" not in caplog.text
    desk.run(150)
    assert f"not confirmed execution {fill.execution_id} in SPY" in caplog.text
    assert caplog.text.count("within 200 ms.") == 1


def test_it_brings_the_fills_of_an_exchange_session_that_mei_does_not_replay():
    desk = ClearedDesk()
    desk.sell()
    desk.exchange.restart(renumber=True)
    session = desk.start()
    assert (desk.net, len(session.executions), session.positions.caveats) == (-3, 0, [])


def test_it_settles_a_lost_fill_and_frees_the_exposure_but_only_when_no_record_can_be_late():
    desk = ClearedDesk(drop={"confirm_ms": 2000})
    desk.rest()
    desk.hold(FULL, DOWN)
    desk.exchange.buy(desk.spy, 3)
    desk.settle()
    desk.exchange.restart()
    desk.cut(FULL)
    desk.release()
    desk.reconnect()
    desk.run(1500)
    assert "began a new session" in desk.session.positions.caveats[0]
    assert any(desk.engine.checks.exposure)
    desk.run(2000)
    assert (desk.net, desk.session.positions.caveats) == (-3, [])
    assert not any(desk.engine.checks.exposure)


def test_port_that_is_down_is_no_caveat_while_the_drop_is_up():
    desk = ClearedDesk(full_ports=2)
    desk.exchange.drop(FULL, stay_down=True)
    desk.start(require_all=False)
    assert (desk.session.positions.caveats, desk.bid()) == ([], None)
    desk.exchange.drop(DROP, stay_down=True)
    desk.run(10)
    assert len(desk.session.positions.caveats) == 2
    assert desk.bid() is RefusalReason.POSITION_UNKNOWN


@pytest.mark.parametrize("replay", [True, False])
def test_new_session_on_the_drop_counts_nothing_twice_and_settles_nothing(replay):
    desk = ClearedDesk()
    first, second = desk.sell(3), desk.sell(4)
    desk.exchange.correct(second, size=5)
    desk.settle()
    desk.exchange.restart_drops(replay=replay)
    desk.exchange.bust(first)
    desk.exchange.restart()
    desk.run(10_000)
    assert desk.net == -5
    assert len(desk.session.positions.caveats) == 2
    desk.session.positions.reconciled()
    assert desk.session.positions.complete


@pytest.mark.parametrize(
    ("message", "is_loss"),
    [
        (b"", False),
        (b"Znew", False),
        (b"S", False),
        (record().encode()[:-1], True),
        (record(side=TradeSide.from_byte(ord("*"))).encode(), True),
    ],
    ids=range(5),
)
def test_promise_13_bad_message_on_the_drop_is_reported_and_passed_over(message, is_loss):
    desk = ClearedDesk()
    desk.clear(message, ctd.decode(example("ctd", "R")), record().encode() + b"more")
    assert [(each.port, each.data) for each in desk.seen(BadMessage)] == [(DROP, message)]
    assert (desk.net, desk.session.positions.complete) == (10, not is_loss)


def test_what_it_cannot_count_is_a_caveat_until_it_is_entered_by_hand():
    desk = ClearedDesk()
    desk.clear(record(strike=1_0000), record("X", trade_id=2, as_of_date=20261211))
    desk.clear(record(trade_id=3, as_of_date=20261211, size=2))
    assert (desk.net, len(desk.session.positions.caveats)) == (2, 2)
    desk.session.positions.reconciled()
    assert desk.session.positions.complete


def test_promise_14_drop_is_not_dialled_after_midnight():
    desk = ClearedDesk()
    desk.exchange.drop(DROP, stay_down=True)
    desk.run(100)
    desk.wall_offset += 86_400 * SECOND
    desk.exchange.restore()
    desk.run(10_000)
    assert len(desk.sent(sesm.LoginRequest, port=DROP)) == 1


CONFIG = """
mpids = ["MM01"]
[[clouds]]
name = "1"
[[clouds.ports]]
address = "127.0.0.1:9001"
username = "USER1"
computer_id = "COMP0001"
[[drops]]
address = "127.0.0.1:9301"
backup = "127.0.0.1:9302"
username = "USER1"
computer_id = "COMP0001"
"""


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (CONFIG + 'clouds = ["2"]', 'names the cloud "2"'),
        (CONFIG + "requird = true", "did you mean required"),
        (CONFIG.replace("9301", "9001"), "address and username of another"),
    ],
    ids=range(3),
)
def test_config_is_read_and_a_bad_one_names_its_fault(tmp_path, text, problem):
    (path := tmp_path / "firm.toml").write_text(CONFIG)
    (drop,) = Config.load(path).drops
    assert attrs.astuple(drop)[:3] == ("127.0.0.1:9301", "127.0.0.1:9302", "USER1")
    assert "USER1" not in repr(drop)
    path.write_text(text)
    with pytest.raises(ConfigError, match=problem):
        Config.load(path)
