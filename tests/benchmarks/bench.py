"""What the rows share: the C programs, pinning, and a config with every safeguard on."""

import collections
import contextlib
import functools
import os
import signal
import subprocess
import tempfile
from pathlib import Path

import meiclient

CLIENT_CORE, RESPONDER_CORE = (cores := sorted(os.sched_getaffinity(0)))[0], cores[-1]
LIMITS = meiclient.Limits(
    max_quote_size=100,
    max_quote_notional=1_000_000,
    max_price=500,
    max_position=1_000_000,
    max_underlying_position=10**9,
    collar=50,
    reference_max_age_ms=3_600_000,
    max_filled_contracts=10**9,
    max_messages_per_second=10**9,
    dead_man_ms=60_000,
)
PLAIN_LIMITS = meiclient.Limits(max_quote_size=100, max_position=1_000_000)

Totals = collections.namedtuple("Totals", "quotes price_sum fill_to_quote_ns fills")
Seen = collections.namedtuple("Seen", "silence_ms hang_ups quotes equotes cancels resets")
_scratch = functools.cache(tempfile.TemporaryDirectory)


@functools.cache
def build(name):
    if built := os.environ.get(f"BENCHMARK_{name.upper()}"):  # by the process that started this
        return built
    program = Path(_scratch().name) / name
    source = Path(__file__).with_name(f"{name}.c")
    compiler = os.environ.get("CC", "cc")
    subprocess.run([compiler, "-O2", "-pthread", "-o", program, source], check=True)
    return program


class Responder:
    def __init__(self, process):
        self._process = process
        self.ports = [int(port) for port in process.stdout.readline().split()]
        self.port = self.ports[0]

    def totals(self):
        """What it saw on the connection that has just closed."""
        return Totals(*map(int, self._process.stdout.readline().split()))

    def report(self):
        """What a watching responder has seen on all connections since the last report."""
        self._process.stdin.write(b"report\n")
        lines = map(bytes.split, self._process.stdout)
        return Seen(*map(int, next(words for words in lines if words[0] == b"report")[1:]))

    def fill(self, count, size):
        """Have a watching responder fill the latest bid of each underlying in turn."""
        self._process.stdin.write(b"fill %d %d\n" % (count, size))

    @contextlib.contextmanager
    def paused(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    @contextlib.contextmanager
    def config(self, *, plain=False, mpids=("MM01",), limits=LIMITS):
        """The journal is on, in a temporary folder. `plain` has none, and only two limits."""
        ports = [
            meiclient.PortConfig(address=f"127.0.0.1:{port}", username="U", computer_id="C")
            for port in self.ports
        ]
        clouds = [meiclient.CloudConfig(name=str(n), ports=[p]) for n, p in enumerate(ports, 1)]
        journal = meiclient.JournalConfig(enabled=not plain, warn_free_mb=0)
        limits = PLAIN_LIMITS if plain else limits
        with tempfile.TemporaryDirectory() as state_dir:
            yield meiclient.Config(
                mpids=mpids, clouds=clouds, limits=limits, state_dir=state_dir, journal=journal
            )


@contextlib.contextmanager
def responder(
    series, *, underlyings=10, clouds=1, fills=0, fill_every=0, watch=False, core=CLIENT_CORE
):
    """Also pins this process, and whatever it starts meanwhile, to the client's core.

    With `core=None` nothing is pinned. See responder.c for the other arguments.
    """
    arguments = series, underlyings, clouds, fills, fill_every, int(watch)
    command = [build("responder"), *map(str, arguments)]
    before = os.sched_getaffinity(0)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, **pipes) as process:
        try:
            if core is not None:
                os.sched_setaffinity(0, {CLIENT_CORE})
                os.sched_setaffinity(process.pid, {core})
            yield Responder(process)
        finally:
            process.kill()
            os.sched_setaffinity(0, before)


def whole_listing(session):
    chain = session.series.chain()
    session.set_reference(chain, 2)
    return chain


def duration(seconds):
    if seconds >= 1:
        return f"{seconds:.1f} s"
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.0f} µs"


def table_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)
