import pytest

from meiclient.wire import WireError, sesm
from meiclient.wire.codes import CloseReason, LoginStatus
from meiclient.wire.sesm_client import BadPacket, CaughtUp, Gap, LoggedIn, LoginFailed, SesmClient

OK = LoginStatus(" ")
SYNCHRONIZED = sesm.SynchronizationComplete().encode()


def new(**options):
    return SesmClient("USER1", "USER1ABC", "MEI1.0", **options)


def logged_in(highest, **options):
    client = new(**options)
    assert feed(client, sesm.LoginResponse(OK, 3, highest).encode()) == [LoggedIn()]
    return client


def feed(client, *packets):
    return list(client.feed(b"".join(packets)))


@pytest.mark.parametrize(
    ("options", "session", "sequence"),
    [
        ({}, 0, 0),
        ({"replay": True}, 0, 1),
        ({"session": 3, "expected": 8, "replay": True}, 3, 8),
        ({"session": 3, "expected": 8}, 3, 0),
    ],
)
def test_the_login_says_where_to_start(options, session, sequence):
    wanted = b"\x24\0L1.1  USER1USER1ABCMEI1.0  " + bytes([session, sequence]) + bytes(7)
    assert new(**options).log_in() == wanted


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_a_replay_comes_in_order_without_duplicates_however_it_is_split(step):
    stream = b"".join(
        [
            sesm.ServerHeartbeat().encode(),
            sesm.LoginResponse(OK, 3, 2).encode(),
            sesm.sequenced(1, b"one"),
            sesm.sequenced(1, b"again"),
            sesm.unsequenced(b""),
            sesm.sequenced(2, b"two"),
            SYNCHRONIZED * 2,
            sesm.sequenced(3, b"live"),
        ]
    )
    client = new(replay=True)
    seen = [
        (each, client.sequence, client.replaying)
        for start in range(0, len(stream), step)
        for each in client.feed(stream[start : start + step])
    ]
    assert seen == [
        (LoggedIn(), 0, True),
        (b"one", 1, True),
        (b"", 0, True),
        (b"two", 2, True),
        (CaughtUp(), 2, False),
        (b"live", 3, False),
    ]
    assert (client.session, client.highest, client.expected) == (3, 2, 4)


@pytest.mark.parametrize("options", [{}, {"session": 3, "expected": 6, "replay": True}])
def test_with_nothing_to_replay_it_is_live_at_once(options):
    client = logged_in(5, **options)
    assert not client.replaying
    assert feed(client, SYNCHRONIZED, sesm.sequenced(6, b"next")) == [b"next"]


def test_a_gap_stays_open_until_the_owner_moves_past_it():
    client = logged_in(5)
    assert feed(client, sesm.sequenced(8, b"a"), sesm.sequenced(9, b"b")) == [
        Gap(6, 8, b"a"),
        Gap(6, 9, b"b"),
    ]
    client.expected = 10
    assert feed(client, sesm.sequenced(9, b"b"), sesm.sequenced(10, b"c")) == [b"c"]


def test_a_retransmission_goes_back():
    client = logged_in(50)
    assert client.retransmit(range(6, 9)) == sesm.RetransmissionRequest(6, 8).encode()
    assert feed(client, sesm.sequenced(6, b"old")) == [b"old"]


@pytest.mark.parametrize(
    ("asked", "status", "session", "highest", "cannot_resume"),
    [
        (3, OK, 4, 20, True),
        (3, OK, 3, 6, True),
        (3, LoginStatus.NO_SUCH_SESSION, 4, 0, True),
        (3, LoginStatus.BAD_SEQUENCE, 3, 6, True),
        (3, LoginStatus.BAD_CREDENTIALS, 3, 20, False),
        (0, LoginStatus.NO_SUCH_SESSION, 3, 20, False),
    ],
)
def test_a_failed_login_says_whether_to_start_over(asked, status, session, highest, cannot_resume):
    client, answer = new(session=asked, expected=8), sesm.LoginResponse(status, session, highest)
    assert feed(client, answer.encode()) == [LoginFailed(answer, cannot_resume)]
    assert (client.logged_in, client.status, client.session) == (False, status, asked)


def test_a_goodbye_hides_the_credentials_and_keeps_the_place():
    client = logged_in(5)
    goodbye = sesm.GoodBye(CloseReason.ORDERLY, "USER1ABC of USER1").encode()
    assert feed(client, goodbye, sesm.EndOfSession().encode()) == [
        sesm.GoodBye(CloseReason.ORDERLY, "******** of *****"),
        sesm.EndOfSession(),
    ]
    assert (client.logged_in, client.session, client.expected) == (True, 3, 6)


def test_packets_out_of_place_are_reported_and_change_nothing():
    assert feed(new(), sesm.unsequenced(b"early")) == [
        BadPacket("unexpected SesM packet 'U'", b"Uearly", malformed=False)
    ]
    client = logged_in(5)
    bad = feed(client, sesm.LoginResponse(OK, 4, 0).encode(), b"\1\0?", b"\2\0S\6")
    assert [each.malformed for each in bad] == [False, False, True]
    assert (client.session, client.expected) == (3, 6)
    with pytest.raises(WireError, match="length 0"):
        feed(client, b"\0\0")


def test_it_logs_out_once_and_only_after_a_login():
    client = logged_in(5)
    assert [client.log_out(), client.log_out(), new().log_out()] == [b"\2\0X ", b"", b""]
