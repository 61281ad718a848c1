"""A backlog is read a slice at a time, so that timers and other ports have their turns."""

import contextlib
import socket
import time
from types import SimpleNamespace

import attrs
import trio

import meiclient
from meiclient.engine.control.breakers import Breakers
from meiclient.engine.front.ports import Ports
from meiclient.host.net.pump import Pump
from tests.host.hosts import CALL, PATIENCE, simulator, tuned


@contextlib.contextmanager
def backlog(size, received):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        theirs.sendall(bytes(size))
        port, callbacks = SimpleNamespace(received=received), SimpleNamespace(wakings=0)
        yield Pump(ours, 1 << 16, port, callbacks, None, None), callbacks


def test_slow_work_shrinks_the_slices_and_no_byte_is_lost():
    sizes, behind = [], []
    with backlog(6500, lambda data: sizes.append(len(data)) or time.sleep(0.025)) as (pump, _):
        pump.write([b"a request"])
        while pump.read():
            behind.append(pump.is_behind)
    assert sizes == [4096, 1024, 1024, 356]
    assert behind == [True, True, True, False]


def test_a_task_that_was_woken_between_bursts_waits_for_one_read_only():
    sizes = []
    with backlog(50_000, lambda data: sizes.append(len(data)) or True) as (pump, callbacks):
        callbacks.wakings += 1
        assert pump.read_burst()
    assert len(sizes) == 1


async def test_timers_run_in_the_middle_of_a_flood_of_slow_fills(monkeypatch):
    fills, seen = [], set()
    monkeypatch.setattr(Breakers, "count_fill", lambda *_: fills.append(time.sleep(0.001)))
    monkeypatch.setattr(Ports, "set_behind", lambda _, names: names and seen.add(len(fills)))
    with simulator() as sim:
        config = attrs.evolve(tuned(sim.config, heartbeat_ms=10), limits="none")
        async with meiclient.open_session(config) as session:
            session.quote(session.series[CALL], bid=("4.10", 200))
            await session.flush()
            sim.stall(direction="to_firm")
            for _ in range(200):
                sim.sell(CALL, 1)
            sim.heal()
            with trio.fail_after(PATIENCE):
                while len(fills) < 200:
                    await trio.sleep(0.01)
    assert len({count for count in seen if 0 < count < 200}) >= 2
