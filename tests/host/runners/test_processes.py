"""Programs in processes of their own: signalled, killed, forked, or only importing."""

import contextlib
import signal

import pytest

import meiclient
from meiclient.sim.config_writer import write_config
from meiclient.wire import mei
from tests.host.hosts import (
    CALL,
    PATIENCE,
    QUOTE,
    journal,
    output_of,
    program,
    quote,
    simulator,
    tuned,
    until,
)

START = f"""
import signal, sys, time, meiclient
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN

def start(opened):
    global session, call
    session, call = opened, opened.series[{CALL!r}]
    session.quote(call, **{QUOTE})
    return session.flush()
"""
BLOCK = """
    try:
        {with_} {open}(sys.argv[1], handle_sigterm=True) as session:
            try:
                {wait}
                print("quoting")
                while True:
                    {sleep}(0.01)
            finally:
                print("leaving")
    finally:
        print(session.positions[call])
"""
ASYNC = {"with_": "async with", "wait": "await start(session)"}
PROGRAMS = {
    "trio": f"{START}import trio\nasync def main():"
    + BLOCK.format(**ASYNC, open="meiclient.open_session", sleep="await trio.sleep")
    + "trio.run(main)",
    "asyncio": f"{START}import asyncio\nasync def main():"
    + BLOCK.format(**ASYNC, open="meiclient.aio.open_session", sleep="await asyncio.sleep")
    + "asyncio.run(main())",
    "blocking": f"{START}def main():"
    + BLOCK.format(
        with_="with", wait="start(session).result()", open="meiclient.connect", sleep="time.sleep"
    )
    + "main()",
}


def saved(config, path):
    write_config(config, path)
    return path


@contextlib.contextmanager
def quoting(source, path):
    with program(source, path) as process:
        assert process.stdout.readline() == "quoting\n", process.stderr.read()
        yield process


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda each: each.name)
@pytest.mark.parametrize("name", PROGRAMS)
def test_promise_11_a_signal_cancels_keeps_a_late_fill_and_logs_out(sim, tmp_path, name, stop):
    path = saved(tuned(sim.config, cancel_timeout_ms=60_000), tmp_path / "sim.toml")
    with quoting(PROGRAMS[name], path) as process:
        sim.stall(direction="to_exchange")
        process.send_signal(stop)
        assert process.stdout.readline() == "leaving\n"
        if stop == signal.SIGTERM:
            process.send_signal(stop)  # an impatient supervisor
        assert sim.buy(CALL, 3) == 3
        sim.heal()
        assert process.stdout.read() == "-3\n", process.stderr.read()
        errors = process.stderr.read()
        assert process.wait(PATIENCE) == (143 if stop == signal.SIGTERM else -signal.SIGINT)
    assert "ExceptionGroup" not in errors
    assert not sim.quotes()
    types = [record.type for record in journal(meiclient.Config.load(path))]
    assert types.index("MassLiquidityCancelResponse") < types.index("LogoutRequest")


def test_promise_11_a_signal_with_a_silent_exchange_ends_and_says_cancel_unconfirmed(tmp_path):
    with contextlib.ExitStack() as stack:
        processes = []
        for name, source in PROGRAMS.items():  # side by side, since each waits out its deadlines
            sim = stack.enter_context(simulator())
            path = saved(tuned(sim.config, cancel_timeout_ms=50), tmp_path / f"{name}.toml")
            processes.append(stack.enter_context(quoting(source, path)))
            sim.stall()
            processes[-1].terminate()
        for process in processes:
            assert process.wait(PATIENCE) == 3
            assert "Cancel unconfirmed: SPY" in process.stderr.read()


def test_promise_11_a_session_left_open_at_a_prompt_is_closed_when_python_exits(sim, tmp_path):
    source = f"{START}print(start(meiclient.connect(sys.argv[1])).result().accepted)"
    assert output_of(source, saved(sim.config, tmp_path / "sim.toml")) == "2\n"
    assert (sim.quotes(), sim.logged_in) == ({}, [])


def test_after_sigkill_a_restart_has_the_positions_new_ids_and_doubt(sim, tmp_path):
    path = saved(sim.config, tmp_path / "sim.toml")
    with quoting(PROGRAMS["trio"], path) as process:
        sim.buy(CALL, 3)
        process.kill()
    until(lambda: not sim.logged_in)
    assert sim.sell(CALL, 1) == 1  # this port does not purge, so the dead process still trades
    old = [request.client_message_id for request in sim.requests("full1")]

    for takes_over in False, True:  # a restart that does nothing about the doubt keeps it
        with meiclient.connect(path) as session:
            call = session.series[CALL]
            assert session.positions[call] == sim.positions()[CALL] == -2
            assert session.quotes[call].in_doubt
            refusal = session.quote(call, **QUOTE)[meiclient.Side.BID]
            assert refusal.reason is meiclient.RefusalReason.IN_DOUBT
            assert session.underlyings["QQQ"].why_not() is None
            if takes_over:
                session.take_over("SPY").result(PATIENCE)
                assert not sim.quotes()
                assert not session.quotes[call].in_doubt
                quote(session)

    requests = sim.requests("full1")
    ids = [request.client_message_id for request in requests]
    assert len(set(ids)) == len(ids)
    assert min(ids[len(old) :]) > max(old)
    assert sum(isinstance(request, mei.BulkQuote) for request in requests) == 2
    with meiclient.connect(path) as session:
        assert not session.quotes[session.series[CALL]].in_doubt


def test_use_after_fork_is_a_clear_error_and_leaves_the_parent_alone(sim, tmp_path):
    source = f"""{START}
import contextlib, os, threading
with meiclient.connect(sys.argv[1]) as session:
    start(session).result()
    held, forked = threading.Event(), threading.Event()
    def hold_the_lock():
        with session._runtime.driver.lock:
            held.set()
            forked.wait()
    threading.Thread(target=hold_the_lock).start()
    held.wait()
    if os.fork() == 0:
        signal.alarm(5)
        with contextlib.suppress(meiclient.MeiError):
            session.series.chain("SPY")  # it may work or fail, but may not hang
        for use in session.flush, session.cancel_all, session.statistics, session.close:
            try:
                use()
            except meiclient.MeiError as error:
                print(error)
        os._exit(0)
    forked.set()
    os.wait()
    print(session.mass_cancel("SPY").result().confirmed, session.statistics().ports[0].disconnects)
"""
    *child, parent = output_of(source, saved(sim.config, tmp_path / "sim.toml")).splitlines()
    assert child == ["This session belongs to the parent process. Open a new one after fork."] * 4
    assert parent == "True 0"


def test_importing_starts_nothing_and_loads_little():
    source = """
import sys, threading
made = []
sys.addaudithook(lambda event, _: event == "socket.__new__" and made.append(event))
def loaded():
    return [name for name in ("numpy", "rich", "trio", "pandas", "asyncio") if name in sys.modules]
import meiclient
print(loaded())
meiclient.connect, meiclient.open_session
print(loaded())
for name in dir(meiclient):
    getattr(meiclient, name)
import asyncio, gc, meiclient.metrics
loops = [each for each in gc.get_objects() if isinstance(each, asyncio.AbstractEventLoop)]
print(threading.active_count(), made, loops, "pandas" in sys.modules)
"""
    assert output_of(source).splitlines() == ["[]", "['trio']", "1 [] [] False"]
