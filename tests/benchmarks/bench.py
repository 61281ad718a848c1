"""What the rows share: the C programs, pinning, and a config with every safeguard on."""

import collections
import contextlib
import functools
import os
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

Totals = collections.namedtuple("Totals", "quotes price_sum fill_to_quote_ns")
_scratch = functools.cache(tempfile.TemporaryDirectory)


@functools.cache
def build(name):
    program = Path(_scratch().name) / name
    source = Path(__file__).with_name(f"{name}.c")
    subprocess.run([os.environ.get("CC", "cc"), "-O2", "-o", program, source], check=True)
    return program


class Responder:
    def __init__(self, process):
        self._process = process
        self.port = int(process.stdout.readline())

    def totals(self):
        """What it saw on the connection that has just closed."""
        return Totals(*map(int, self._process.stdout.readline().split()))

    @contextlib.contextmanager
    def config(self, *, plain=False):
        """The journal is on, in a temporary folder. `plain` has none, and only two limits."""
        port = meiclient.PortConfig(address=f"127.0.0.1:{self.port}", username="U", computer_id="C")
        clouds = [meiclient.CloudConfig(name="1", ports=[port])]
        journal = meiclient.JournalConfig(enabled=not plain, warn_free_mb=0)
        limits = PLAIN_LIMITS if plain else LIMITS
        with tempfile.TemporaryDirectory() as state_dir:
            yield meiclient.Config(
                mpids=["MM01"], clouds=clouds, limits=limits, state_dir=state_dir, journal=journal
            )


@contextlib.contextmanager
def responder(series, *, underlyings=10, fills=0, core=RESPONDER_CORE):
    """Also pins this process, and whatever it starts meanwhile, to the client's core."""
    command = [build("responder"), *map(str, (series, underlyings, fills))]
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {CLIENT_CORE})
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        os.sched_setaffinity(process.pid, {core})
        try:
            yield Responder(process)
        finally:
            process.kill()
            os.sched_setaffinity(0, before)


def whole_listing(session):
    chain = session.series.chain()
    session.set_reference(chain, 2)
    return chain
