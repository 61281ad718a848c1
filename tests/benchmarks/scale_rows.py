"""The rows of `scale`. Each does its work through the public API, and checks that it was done."""

import contextlib
import datetime
import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import attrs
import trio

import meiclient
from tests.benchmarks import bench

ROWS = {}
CHAIN = 200
LIMITS = attrs.evolve(bench.LIMITS, dead_man_ms=3_600_000)  # it must not trip in a slow row


def row(title):
    def register(function):
        ROWS[function.__name__] = title, function
        return function

    return register


class Run:
    """One row at one size. It prints each figure as it gets it, since the row may yet fail."""

    def __init__(self, responder, underlyings, idle_seconds):
        self.responder = responder
        self.underlyings = underlyings
        self.series = CHAIN * underlyings
        self.idle_seconds = idle_seconds
        self.seen = None

    def record(self, kind, name, value):
        print(json.dumps([kind, name, value]), flush=True)

    @contextlib.contextmanager
    def config(self, **limits):
        """With a date of its own, the session takes the time of day from the responder."""
        with self.responder.config(limits=attrs.evolve(LIMITS, **limits)) as config:
            yield attrs.evolve(config, trading_date=datetime.date(2027, 1, 4))

    @contextlib.contextmanager
    def session(self, **limits):
        with self.config(**limits) as config, meiclient.connect(config) as session:
            assert len(session.series) == self.series
            yield session

    @contextlib.contextmanager
    def watched(self, name):
        """Records the silence, and leaves in `seen` what the responder got meanwhile."""
        self.responder.report()
        try:
            yield
        finally:
            self.seen = self.responder.report()
            self.record("silence", name, self.seen.silence_ms / 1000)
        assert not self.seen.hang_ups, "the responder hung up"

    @contextlib.contextmanager
    def timed(self, name):
        with self.watched(name):
            start = time.perf_counter()
            yield
            self.record("time", name, time.perf_counter() - start)

    def idle(self, name):
        with self.watched(name):
            time.sleep(self.idle_seconds / 4)
            start, used = time.perf_counter(), time.process_time()
            time.sleep(self.idle_seconds)
            self.record("share", name, (time.process_time() - used) / (time.perf_counter() - start))

    @contextlib.contextmanager
    def memory(self, name):
        """How far resident memory rises, at its highest."""
        Path("/proc/self/clear_refs").write_text("5")  # which resets the highest
        before = _highest_resident()
        yield
        self.record("memory", name, _highest_resident() - before)


def _highest_resident():
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def _quote(session, chain, size=10):
    return session.quote_many(chain, bid=1, bid_size=size, ask=2, ask_size=size)


def _first_of_each(session):
    """A chain with one series of each underlying."""
    return bench.whole_listing(session)[::CHAIN]


def _rest(session, chain):
    assert not _quote(session, chain)
    assert session.flush().result().accepted == 2 * len(chain)


def _wait_until(condition):
    """The cap on the row's time ends the wait if nothing else does."""
    while not condition():
        time.sleep(0.005)


@row("A bare session")
def bare(run):
    with contextlib.ExitStack() as stack:
        with run.timed("log in and load"):
            stack.enter_context(run.session())
        run.idle("idle")


@row("`run_strategy(take_over=True)`")
def take_over(run):
    class Started(meiclient.Strategy):
        def on_start(self):
            timing.close()
            assert len(self.underlyings) == run.underlyings
            self.session.close()

    with run.config() as config, contextlib.ExitStack() as timing:
        timing.enter_context(run.timed("from the call to `on_start`"))
        trio.run(lambda: meiclient.run_strategy(Started(), config, take_over=True))
    assert run.seen.cancels >= run.underlyings
    assert run.seen.resets >= run.underlyings


@row("`series.chain(name)`")
def chains(run):
    with run.session() as session:
        session.series.chain("U0")  # which imports NumPy
        with run.timed("for each underlying"):
            lengths = [len(session.series.chain(name)) for name in session.underlyings]
        assert lengths == [CHAIN] * run.underlyings


def _quote_beside_cancels(run, session, size):
    """Quote all but U0, which another thread cancels every 10 ms until the call is over."""

    def cancel():
        over = False
        while not over:
            # From when it is due, since the call may keep this thread from waking at all.
            due = time.perf_counter() + 0.01
            over = called.wait(0.01)
            due = min(due, time.perf_counter())
            try:
                session.mass_cancel("U0").result()
            except meiclient.MeiError as error:
                errors.append(error)
            waits.append(time.perf_counter() - due)

    # Each underlying's first quote costs more, and is measured by the row `quoted`.
    _rest(session, firsts := _first_of_each(session))
    session.withdraw(firsts)
    session.flush().result()
    chain, before = bench.whole_listing(session)[CHAIN:], session.statistics().quotes_accepted
    waits, errors, called, thread = [], [], threading.Event(), threading.Thread(target=cancel)
    with run.watched("another thread's cancel"):
        thread.start()
        try:
            with run.memory("memory"):
                start = time.perf_counter()
                refused = _quote(session, chain, size)
                run.record("time", "the call", time.perf_counter() - start)
        finally:
            called.set()
            thread.join()
        run.record("wait", "another thread's cancel", max(waits))
        session.flush().result()
    assert not errors, "a cancel went unconfirmed"
    assert run.seen.cancels
    assert session.statistics().quotes_accepted - before == run.seen.quotes
    return chain, refused


@row("`quote_many` of the listing, accepted")
def accepted(run):
    with run.session() as session:
        chain, refused = _quote_beside_cancels(run, session, 10)
        assert not refused
        assert run.seen.quotes == 2 * len(chain)


@row("`quote_many` of the listing, refused")
def refused(run):
    with run.session() as session:
        chain, refused = _quote_beside_cancels(run, session, LIMITS.max_quote_size + 1)
        assert len(refused) == len(chain)
        assert refused[len(chain) - 1][meiclient.Side.ASK].series == chain[-1]
        assert run.seen.quotes == 0


@row("Resting eQuotes, 19,500 in full")
def equotes(run):
    count = run.underlyings * 39 // 10
    with run.session() as session:
        chain = bench.whole_listing(session)
        series, resting = list(chain[:: len(chain) // count][:count]), []
        with run.timed("entering them"):
            for start in range(0, count, 100):
                batch = [session.equote(s, "bid", 1, 10, "OPG") for s in series[start:][:100]]
                for equote in batch:
                    equote.result()
                resting += batch
        assert run.seen.equotes == count == sum(each.open_size == 10 for each in resting)
        run.idle("idle")
        with run.timed("`cancel_all`"):
            assert session.cancel_all().result().confirmed
            _wait_until(lambda: not resting[-1].open_size)
        assert run.seen.cancels >= len(session.config.clouds)
        assert not any(each.open_size for each in resting)


def _config_file(config):
    """What the command line needs to find this session."""
    lines = [f"mpids = {json.dumps(config.mpids)}", f'state_dir = "{config.state_dir}"']
    lines.append(f"trading_date = {config.trading_date}")
    for cloud in config.clouds:
        lines += ["[[clouds]]", f'name = "{cloud.name}"', "[[clouds.ports]]"]
        for key in "address", "username", "computer_id":
            lines.append(f'{key} = "{getattr(cloud.ports[0], key)}"')
    path = config.state_dir / "config.toml"
    path.write_text("\n".join(lines))
    return path


@row("A breaker trips on every underlying")
def breakers(run):
    with run.session(max_filled_contracts=5) as session:
        chain = _first_of_each(session)
        _rest(session, chain)
        with run.timed("until all are cancelled"), session.events(meiclient.LimitTripped) as trips:
            run.responder.fill(run.underlyings, 6)
            assert len({trips.get().underlying for _ in range(run.underlyings)}) == run.underlyings
            _wait_until(lambda: not session.quotes[chain].ask_size.any())
        run.record("wait", "the loop's worst stall", session.statistics().worst_stall)
        assert run.seen.cancels >= run.underlyings == len(session.holds)
        with run.timed("until every hold is on disk"):
            # The store works in order, so this one is the last.
            assert session.kill("last", "U0").result().confirmed
        run.idle("idle, on hold")
        command = [sys.executable, "-m", "meiclient", "resume", _config_file(session.config)]
        with run.timed("`meiclient resume --all`"):
            done = subprocess.run([*command, "--all"], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        assert run.seen.resets >= run.underlyings
        assert not session.holds
        run.idle("idle, once lifted")
        _rest(session, chain)


@row("A strategy that has quoted the listing")
def strategy(run):
    class Once(meiclient.Strategy):
        def on_start(self):
            assert not _quote(self.session, bench.whole_listing(self.session))
            self.session.flush().on_done(lambda _: quoted.set())

    async def main(config):
        strategy = Once()
        async with trio.open_nursery() as nursery:
            with run.timed("from the call until all rest"):
                nursery.start_soon(meiclient.run_strategy, strategy, config)
                await quoted.wait()
            assert strategy.session.statistics().quotes_accepted == 2 * run.series
            assert run.seen.quotes == 2 * run.series
            with run.timed("until the meters have seen every quote"):
                for name in strategy.underlyings:
                    while strategy.accounts.compliance(name).now < 1:
                        await trio.sleep(0.1)
                    await trio.lowlevel.checkpoint()
            await trio.to_thread.run_sync(run.idle, "idle")
            assert strategy.session.underlyings["U0"].phase is meiclient.Phase.OPEN
            strategy.session.close()

    quoted = trio.Event()
    with run.config() as config:
        trio.run(main, config)


@row("The desk's verbs, with every series quoted")
def desk(run):
    from meiclient.model.desk.positions import parse_opening
    from meiclient.model.desk.withdrawals import Withdrawal
    from meiclient.ops.desk import book, changes, limits, positions, withdraw

    with run.session() as session:
        _rest(session, chain := bench.whole_listing(session))
        config, opening = session.config, parse_opening((each, 1) for each in chain[::10])
        with run.timed("`status`"):
            rows = book.book(config)["underlyings"]
        assert sum(each["resting"] for each in rows) == 2 * run.series
        with run.timed("`withdraw` of one underlying"):
            withdraw.keep_down(config, Withdrawal(underlying="U0", reason="-", time=changes.now()))
        assert run.seen.quotes == 2 * CHAIN
        with run.timed("`positions --opening`, in a tenth of the series"):
            positions.set_opening(config, opening, "-")
        assert session.positions[chain[-10]] == 1
        with run.timed("`limits`, until every quote is withdrawn"):
            limits.change_limits(config, [("max_quote_size", 5)], False, "-")
            session.flush().result()
        assert run.seen.quotes == 2 * (run.series - CHAIN)


@row("A strategy whose source is polled for ticks")
def polled(run):
    class Listening(meiclient.Strategy):
        def on_tick(self, underlying):
            heard.add(underlying)

    class Still:
        def spot(self, underlying):
            return 100.0

        volatility = spot

    async def main(config):
        async with trio.open_nursery() as nursery:
            strategy = Listening()
            nursery.start_soon(lambda: meiclient.run_strategy(strategy, config, source=Still()))
            await trio.to_thread.run_sync(_wait_until, lambda: len(heard) == run.underlyings)
            await trio.sleep(2 * run.idle_seconds)  # for the meters' first round
            await trio.to_thread.run_sync(run.idle, "idle")
            strategy.session.close()

    heard = set()
    with run.config() as config:
        trio.run(main, config)


@row("200 unread event streams")
def streams(run):
    count = 4 * run.underlyings
    with run.session() as session:
        _rest(session, _first_of_each(session))
        unread = [session.events() for _ in range(200)]
        with run.timed("executions, 20,000 in full"):
            run.responder.fill(count, 1)
            _wait_until(lambda: len(session.executions) == count)
        assert sum(session.positions.values()) == count
        for stream in unread[0], unread[-1]:
            events = iter(stream.get_nowait, None)
            assert sum(isinstance(event, meiclient.Execution) for event in events) == count


@row("Every series quoted")
def quoted(run):
    import pandas  # noqa: F401 (so that the import is not timed)

    with run.session() as session:
        chain = bench.whole_listing(session)
        with run.timed("the first quote of each"):
            _rest(session, chain)
        assert run.seen.quotes == 2 * run.series
        with run.timed("`quotes.to_frame()`"):
            frame = session.quotes.to_frame()
        assert (len(frame), frame.index[-1]) == (run.series, chain[-1].symbol)
        assert (frame.bid == 1).all()
        with run.timed("closing"):
            session.close().result()
        assert run.seen.cancels >= len(session.config.clouds)
