"""The benchmark: python -m tests.benchmarks [--brief] [--turns N] [ROW ...]

Needs Linux, a C compiler, and `pip install -e '.[benchmark]'`. Run it on an idle machine. Each row
runs in turn with its baseline, and gives the median ratio, with the lowest and highest. Both ends
share one core unless the row says otherwise. `tests.benchmarks.scale` has Emerald's full size.
"""

import argparse
import contextlib
import logging
import subprocess
import sys
import threading
from statistics import median, quantiles

from meiclient.engine.front.basics import is_compiled
from tests.benchmarks import (
    american,
    bench,
    drop,
    firm,
    jump,
    latency,
    loading,
    recordings,
    theirs,
    throughput,
)
from tests.benchmarks.bench import duration
from tests.firm import servers
from tests.uncompiled import PRELUDE

ROWS = {}


def row(function):
    ROWS[function.__name__] = function
    return function


def rate(value):
    return f"{value / 1e6:.2f} M/s" if value >= 995_000 else f"{value / 1e3:.0f} k/s"


def show(work, ours, baseline="", ratio="", target=""):
    bench.table_row(work, ours, baseline, ratio, target)


class Run:
    def __init__(self, brief, turns):
        self.turns = turns or (1 if brief else 9)
        self.scale = 20 if brief else 1

    def count(self, full):
        return max(2, full // self.scale)

    def compare(self, work, ours, baseline, name, unit, *, at_least=None, at_most=None):
        pairs = [(baseline(), ours()) for _ in range(self.turns)]
        ratios = [mine / base for base, mine in pairs]
        ratio, target = median(ratios), ""
        if at_least or at_most:
            met = ratio >= at_least if at_least else ratio <= at_most
            target = f"{'≥' if at_least else '≤'} {at_least or at_most}{'' if met else ', missed'}"
        bases, mine = (median(column) for column in zip(*pairs, strict=True))
        spread = f"{ratio:.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        show(work, unit(mine), f"{unit(bases)}, {name}", spread, target)


def _against_c(run, work, *, core=bench.CLIENT_CORE, plain=False, at_least=None):
    rounds = run.count(50)
    with bench.responder(10_000, core=core) as peer:
        run.compare(
            work,
            lambda: throughput.ours(peer, rounds, plain=plain),
            lambda: throughput.bare_c(peer, 20_000 * rounds),
            "C",
            rate,
            at_least=at_least,
        )


@row
def arrays(run):
    _against_c(run, "`quote_many`, 10,000 series, both sides", at_least=0.35)


@row
def mixed(run):
    rounds = run.count(50)
    with (
        bench.responder(10_000) as quiet,
        bench.responder(10_000, underlyings=50, fill_every=10) as filling,
    ):
        run.compare(
            "`quote_many` with two MPIDs, a fill after every tenth block, and 200-series chains",
            lambda: throughput.mixed(filling, rounds),
            lambda: throughput.ours(quiet, rounds),
            "first row",
            rate,
            at_least=0.8,
        )


@row
def plain(run):
    _against_c(run, "`quote_many` with no journal and only two limits", plain=True)


def _their_encoding(run):
    return lambda: theirs.encode_rate(run.count(400))


@row
def strings(run):
    with bench.responder(10_000) as peer:
        run.compare(
            "One `quote()` for each series, prices as strings",
            lambda: throughput.ours(peer, run.count(20), scalar=True),
            _their_encoding(run),
            "their encoding",
            rate,
            at_least=15,
        )


@row
def uncompiled(run):
    program = f"{PRELUDE}\nfrom tests.benchmarks import throughput\nthroughput.main({run.count(6)})"
    run.compare(
        "`quote_many`, uncompiled",
        lambda: float(subprocess.check_output([sys.executable, "-c", program])),
        _their_encoding(run),
        "their encoding",
        rate,
        at_least=1.3,
    )


@row
def recorded(run):
    for line in recordings.lines(run.count(recordings.ROWS)):
        show(*line)


@row
def hosts(run):
    with bench.responder(10_000) as peer:
        for host in "blocking", "asyncio":
            run.compare(
                f"`quote_many` from the {host} host",
                lambda host=host: throughput.ours(peer, run.count(50), host=host),
                lambda: throughput.ours(peer, run.count(50)),
                "trio host",
                rate,
                at_least=0.7,
            )


def _round_trip(run, work, *, core=bench.CLIENT_CORE, at_most=None):
    count, ours, bare = run.count(4000), [], []

    def measure(function, kept):
        times = function(peer, count)
        kept += times
        return median(times)

    with bench.responder(100, core=core) as peer:
        run.compare(
            work,
            lambda: measure(latency.one_quote, ours),
            lambda: measure(latency.bare_round_trip, bare),
            "bare trio",
            duration,
            at_most=at_most,
        )
    tails = [duration(quantiles(times, n=100)[98]) for times in (ours, bare)]
    show("The same, 99th percentile", tails[0], f"{tails[1]}, bare trio")


@row
def round_trip(run):
    _round_trip(run, "One quote, call to acknowledgement", at_most=1.5)


def _cancel(run, work, measure, *, underlyings=1, at_most=2):
    with (
        bench.responder(50_000, underlyings=underlyings) as large,
        bench.responder(1, underlyings=1) as small,
    ):
        run.compare(
            work,
            lambda: median(measure(large, run.count(20), backlog=True)),
            lambda: median(measure(small, run.count(100), backlog=False)),
            "with one quote",
            duration,
            at_most=at_most,
        )


@row
def cancel(run):
    _cancel(run, "`mass_cancel` with 100,000 sides queued in its scope", latency.mass_cancel)


@row
def cancel_blocking(run):
    work = "`mass_cancel` with 100,000 sides queued in its scope, on the blocking host"
    _cancel(run, work, latency.mass_cancel_from_a_thread)


@row
def cancel_part(run):
    work = "`mass_cancel` behind 100,000 sides, 2,000 of them in its scope"
    _cancel(run, work, latency.mass_cancel, underlyings=50, at_most=3)


def _requote(run, work, *, core=bench.CLIENT_CORE, at_most=None):
    count = run.count(2000)
    with bench.responder(100, fills=count, core=core) as peer:
        run.compare(
            work,
            lambda: latency.fill_to_requote(peer, count),
            lambda: latency.bare_echo(peer, count),
            "bare trio",
            duration,
            at_most=at_most,
        )


@row
def requote(run):
    _requote(run, "An execution in, a requote out of a strategy's hook", at_most=1.75)


@row
def order(run):
    with bench.responder(5000, underlyings=1) as peer:
        for pegged, call in (False, "`quote_many`"), (True, "pegs"):
            for behind, port in (False, "an idle port"), (True, "behind the last tick"):
                ours, best = jump.cost(peer, pegged=pegged, behind=behind)
                show(
                    f"Dollars at risk × block number after a jump: {call}, {port}",
                    f"{ours / 1e9:.2f} G",
                    f"{best / 1e9:.2f} G, best order",
                    f"{ours / best:.2f}",
                    "≤ 1.25" if ours <= 1.25 * best else "≤ 1.25, missed",
                )


@row
def pegs(run):
    with (
        bench.responder(5000, underlyings=1) as large,
        bench.responder(50, underlyings=1) as small,
    ):
        run.compare(
            "`set_spot` to the first block on the wire, 5,000 series pegged",
            lambda: jump.first_block(large, run.count(7)),
            lambda: jump.first_block(small, run.count(30)),
            "50 series",
            duration,
            at_most=3,
        )
        run.compare(
            "Moving a whole pegged chain",
            lambda: jump.rate(large, run.count(50), pegged=True),
            lambda: jump.rate(large, run.count(50), pegged=False),
            "`quote_many`",
            rate,
            at_least=1,
        )


@row
def two_cores(run):
    """These follow where the machine puts the two cores, so they have no targets."""
    core = bench.RESPONDER_CORE
    _against_c(run, "Across two cores: `quote_many`", core=core)
    _round_trip(run, "Across two cores: one quote", core=core)
    _requote(run, "Across two cores: a requote", core=core)


@row
def clearing(run):
    shares = [drop.share_of_a_core(run.count(40) / 10) for _ in range(run.turns)]
    spread = f"{median(shares):.0%} of a core ({min(shares):.0%} to {max(shares):.0%})"
    target = "< 100%" if median(shares) < 1 else "< 100%, missed"
    show("The Clearing Trade Drop at 20,000 records a second", spread, target=target)


@row
def with_a_firm(run):
    if servers.PROGRAM is None:
        show("With a `[firm]`", "skipped: install redis-server or valkey-server")
        return
    rounds, lease_ms, underlyings = run.count(50), 3000, run.count(5000)
    with firm.server() as server:
        with bench.responder(10_000) as peer:
            run.compare(
                "`quote_many` with a `[firm]`",
                lambda: throughput.ours(peer, rounds, firm=server.config()),
                lambda: throughput.ours(peer, rounds),
                "without",
                rate,
                at_least=0.95,
            )
        seconds, requests = firm.take_over(server, underlyings)
        found = f"{duration(seconds)}, with {requests} request for leases"
        target = "1 request" + ", missed" * (requests != 1)
        show(f"`take_over` of {underlyings:,} underlyings with a `[firm]`", found, target=target)
        for ports, port in ("its own", "b"), ("the primary's", "a"):
            worst = max(firm.failover(server, lease_ms, port) for _ in range(min(run.turns, 3)))
            target = "≤ 4 s" + ", missed" * (worst > 4)
            work = f"From `kill -9` to a standby's quote on {ports} ports, with a 3 s lease"
            show(work, f"{duration(worst)} at worst", target=target)


@row
def load(run):
    with bench.responder(run.count(200_000), underlyings=run.count(200)) as peer:
        run.compare(
            "Log in and load 200,000 series",
            lambda: loading.load_rate(peer),
            lambda: theirs.decode_rate(run.count(20_000)),
            "their decoding",
            rate,
            at_least=4,
        )


@row
def memory(run):
    with bench.responder(run.count(200_000), underlyings=run.count(200)) as peer:
        (size,) = loading.memory(peer)
    target = "≤ 450" if size <= 450 else "≤ 450, missed"
    show("Memory for each quoted series, of 200,000", f"{size:.0f} B", target=target)


@contextlib.contextmanager
def busy_thread(switch_interval):
    def spin():
        while not done:
            pass

    done, before, thread = False, sys.getswitchinterval(), threading.Thread(target=spin)
    sys.setswitchinterval(switch_interval)
    thread.start()
    try:
        yield
    finally:
        done = True
        thread.join()
        sys.setswitchinterval(before)


@row
def contention(run):
    with bench.responder(run.count(10_000), core=bench.RESPONDER_CORE) as peer:
        idle = median(latency.blocking_mass_cancel(peer, run.count(200)))
        show("`mass_cancel` from the blocking host", duration(idle))
        for interval in 5e-3, 1e-4:
            with busy_thread(interval):
                quotes = throughput.ours(peer, 2, host="blocking")
                cancel = median(latency.blocking_mass_cancel(peer, run.count(40)))
            work = f"Blocking host beside a busy thread, switch interval {duration(interval)}"
            show(work, f"{rate(quotes)}; a cancel in {duration(cancel)}")


@row
def growth(run):
    def per_quote(peer, rounds):
        return 1 / throughput.ours(peer, rounds)

    def nanoseconds(seconds):
        return f"{seconds * 1e9:.0f} ns a quote"

    rounds = run.count(50)
    with bench.responder(10_000) as small, bench.responder(run.count(100_000)) as large:
        for work, ours in (
            ("Ten times the series", lambda: per_quote(large, run.count(5))),
            ("Ten times the quotes sent", lambda: per_quote(small, 10 * rounds)),
        ):
            run.compare(
                work, ours, lambda: per_quote(small, rounds), "first row", nanoseconds, at_most=1.5
            )
        _, before, after = loading.memory(small, run.count(20), run.count(200))
    ratio = f"{after / before:.2f}"
    show(
        "Memory, after ten times the quotes",
        f"{after / 1e6:.2f} MB",
        f"{before / 1e6:.2f} MB",
        ratio,
    )


@row
def values(run):
    ticks = run.count(300)

    def european():
        return american.seconds(ticks)

    run.compare(
        "American values of 1,120 series, with a rate and dividends",
        lambda: american.seconds(ticks, **american.PAYING),
        european,
        "European",
        duration,
        at_most=10,
    )
    run.compare(
        "The first such call, which solves the tables",
        lambda: american.seconds(ticks, first=True, **american.PAYING),
        european,
        "European",
        duration,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--brief", action="store_true", help="only see that it works")
    parser.add_argument("--turns", type=int, metavar="N", help="of each row, in place of nine")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"some of: {', '.join(ROWS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(unknown)}")
    if arguments.turns is not None and arguments.turns < 1:
        parser.error("--turns must be 1 or more")
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    print(f"The core is {'compiled' if is_compiled() else 'NOT compiled'}.")
    if arguments.brief:
        print("This is a brief run on less data: its figures mean nothing.")
    print("\n| Work | meiclient | Baseline | Ratio | Target |\n| --- | --- | --- | --- | --- |")
    for name in arguments.rows or ROWS:
        ROWS[name](Run(arguments.brief, arguments.turns))


main()
