"""Promise 13: whatever a port is sent, the session reports it and carries on."""

import contextlib
import random

import pytest

from meiclient import BadMessage, Disconnected, Limits, MeiError
from meiclient.sim import Settings
from meiclient.wire import sesm
from tests.desk import FULL, LIMITED, Desk
from tests.wire.vectors import VECTORS

SAMPLES = [bytes.fromhex(each["hex"]) for each in VECTORS if each["protocol"] == "mei"]
LONGEST = 0xFFFF - 9


@pytest.mark.parametrize("chunk", [None, 1])
@pytest.mark.parametrize(
    "message",
    [b"", b"?", b"??" + bytes(20), b"EN\0", b"SU" + bytes(9), b"SU" + bytes(80), b"QR", b"qq"],
    ids=lambda message: f"{message[:2]!a}, {len(message)} bytes",
)
def test_promise_13_bad_sequenced_message_is_reported_once_and_the_next_fill_arrives(
    message, chunk
):
    desk = Desk()
    desk.chunk = chunk
    desk.say(message)
    desk.say(desk.execution(1))
    assert desk.seen(Disconnected) == []
    desk.cut(FULL)
    desk.reconnect()
    assert [event.data for event in desk.seen(BadMessage)] == [message]
    assert desk.session.positions[desk.spy] == 1


def test_promise_13_trailing_bytes_are_skipped_up_to_the_longest_packet():
    desk = Desk()
    desk.chunk = 1000
    desk.say(desk.execution(1).encode().ljust(LONGEST, b"x"))
    desk.say(b"??".ljust(LONGEST))
    desk.say(desk.execution(2).encode() + b"more")
    assert desk.session.positions[desk.spy] == 2
    assert len(desk.seen(BadMessage)) == 1


def test_promise_13_unknown_packet_type_is_skipped_and_test_text_ignored():
    desk = Desk()
    desk.inject(FULL, b"\x03\x00?ab" + b"\x03\x00Thi")
    desk.say(desk.execution(1))
    assert [event.data for event in desk.seen(BadMessage)] == [b"?ab"]
    assert desk.session.positions[desk.spy] == 1


@pytest.mark.parametrize("offset", [-5, -10], ids=["side", "status"])
def test_promise_13_execution_with_an_unknown_code_is_not_guessed_at(offset):
    desk = Desk()
    data = bytearray(desk.execution(1).encode())
    data[offset] = ord("?")
    desk.say(bytes(data))
    assert desk.session.positions[desk.spy] == 0
    assert not desk.session.positions.complete


def test_promise_13_hole_that_the_replay_has_too_causes_no_reconnect_loop():
    desk = Desk()
    for _ in range(2):
        desk.inject(FULL, sesm.sequenced(1000, desk.execution(1).encode()))
        desk.run(1)
        desk.reconnect()
    assert len(desk.seen(Disconnected)) == len(desk.seen(BadMessage)) == 1
    assert desk.session.positions[desk.spy] == 1
    assert not desk.session.positions.complete


def mutate(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at, width = rng.randrange(2, len(data)), rng.choice([1, 1, 4, 8])
        patch = rng.choice([b"\0", b"\xff", b" ", bytes([rng.randrange(256)]), b"B", b"A", b"T"])
        data[at : at + width] = (patch * width)[: len(data) - at]
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.1 else data)


def busy_desk():
    """A desk that has heard most kinds of message, with the messages that it heard."""
    limits = Limits(max_position=500, max_filled_contracts=10**9, dead_man_ms=60_000)
    settings = Settings(single_side_protection=True)
    desk = Desk(listing=60, limited_ports=1, limits=limits, settings=settings, opened=False)
    heard, framers = {}, {}

    def listen(wire, data):
        for kind, payload in framers.setdefault(wire, sesm.Framer()).feed(data):
            if kind in b"SU":
                message = bytes(payload[8 * (kind == ord("S")) :])
                heard.setdefault(message[:2], []).append(message)

    desk.on_read = listen
    desk.wait(desk.opened)
    desk.rest()
    desk.exchange.sell(desk.spy, 10)
    desk.exchange.trip_arm("QQQ")
    desk.exchange.halt("IWM")
    desk.exchange.grant_width_relief(2)
    desk.spread = desk.strategy(shares=100)
    desk.exchange.place_order(desk.spread.strategy_id, "ask", 600, 2)
    desk.session.complex_equote(desk.spread, "bid", 600, 5, "ioc")
    desk.respond(desk.put)
    desk.wait(desk.session.reset_single_side())
    desk.wait(desk.session.take_over("AAPL"))
    desk.on_read = lambda wire, data: None
    return desk, list(heard.values())


def keep_busy(desk, rng, chain):
    session = desk.session
    return rng.choice(
        [
            lambda: session.quote_many(chain, bid=rng.randint(1, 4), bid_size=10) and None,
            lambda: session.withdraw(chain),
            lambda: session.equote(rng.choice(chain), "bid", 1, 5, "ioc"),
            lambda: session.equote(rng.choice(chain), "bid", 1, 5, "aoc", 1).cancel(),
            lambda: session.complex_equote(desk.spread, "bid", 1, 5, "ioc"),
            lambda: session.take_over("SPY"),
            lambda: session.reset_protection("SPY"),
            lambda: session.set_arm("SPY", percent=100, period_ms=100),
            session.flush,
        ]
    )()


def fuzz(seed):
    rng = random.Random(seed)
    desk, heard = busy_desk()
    chain, requests = desk.session.series.chain("SPY"), []
    for _ in range(150):
        requests.append(keep_busy(desk, rng, chain))
        desk.poll_now()
        port = rng.choice([FULL, LIMITED])
        message = bytearray(rng.choice(rng.choice([SAMPLES, *heard])))
        if rng.random() < 0.5:  # make it an answer to the last request, or the latest notice
            ids = (getattr(each.message, "client_message_id", 0) for each in desk.written[::-1])
            request = next(filter(None, ids)).to_bytes(4, "little")
            fresh = (34_300 * 10**9 + desk.now).to_bytes(8, "little")
            is_answer = message[6:10] == b"MM01"
            message[2 : 6 if is_answer else 10] = request if is_answer else fresh
        message = mutate(rng, message)
        if rng.random() < 0.5:
            desk.exchange.send(port, message)
        elif desk.is_up(port):
            noise = rng.random() < 0.03
            desk.inject(port, rng.randbytes(40) if noise else sesm.unsequenced(message))
        desk.run(rng.choice([0, 0.06, 1, 30]))
    assert desk.seen(BadMessage)
    for state in desk.session.quotes.values():
        assert all(side.size > 0 for side in (state.bid, state.ask) if side)
    assert all(map(repr, desk.events))
    with contextlib.suppress(MeiError):
        desk.wait(desk.session.close())
    assert desk.engine.run.closed
    assert [
        request for request in requests if hasattr(request, "done") and not request.done()
    ] == []


@pytest.mark.parametrize("seed", range(12))
def test_promise_13_mutated_messages_and_noise_raise_nothing_and_hang_nothing(seed, caplog):
    fuzz(seed)
    assert [record for record in caplog.records if record.exc_info] == []
