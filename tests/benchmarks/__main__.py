"""The benchmark: python -m tests.benchmarks [--brief] [ROW ...]

Needs Linux, a C compiler, and `pip install -e '.[benchmark]'`. Run it on an idle machine. Each row
runs in turn with its baseline, and gives the median ratio, with the lowest and highest.
"""

import argparse
import contextlib
import logging
import subprocess
import sys
import threading
from statistics import median, quantiles

from meiclient.engine.core import is_compiled
from tests.benchmarks import bench, latency, loading, theirs, throughput
from tests.uncompiled import PRELUDE

ROWS = {}


def row(function):
    ROWS[function.__name__] = function
    return function


def rate(value):
    return f"{value / 1e6:.2f} M/s" if value >= 995_000 else f"{value / 1e3:.0f} k/s"


def duration(seconds):
    return f"{seconds * 1e3:.1f} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.0f} µs"


def show(work, ours, baseline="", ratio="", target=""):
    print(f"| {work} | {ours} | {baseline} | {ratio} | {target} |", flush=True)


class Run:
    def __init__(self, brief):
        self.turns = 1 if brief else 9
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


@row
def arrays(run):
    rounds = run.count(50)
    for work, core, plain, target in (
        ("`quote_many`, 10,000 series, both sides", bench.RESPONDER_CORE, False, 0.6),
        ("The same, both ends on one core", bench.CLIENT_CORE, False, None),
        ("The first, with no journal and only two limits", bench.RESPONDER_CORE, True, 0.3),
    ):
        with bench.responder(10_000, core=core) as peer:
            run.compare(
                work,
                lambda plain=plain: throughput.ours(peer, rounds, plain=plain),
                lambda: throughput.bare_c(peer, 20_000 * rounds),
                "C",
                rate,
                at_least=target,
            )


@row
def python(run):
    def encode():
        return theirs.encode_rate(run.count(400))

    def uncompiled():
        program = f"{PRELUDE}\nfrom tests.benchmarks import throughput\nthroughput.main({rounds})"
        return float(subprocess.check_output([sys.executable, "-c", program]))

    rounds = run.count(6)
    with bench.responder(10_000) as peer:
        run.compare(
            "One `quote()` for each series, prices as strings",
            lambda: throughput.ours(peer, run.count(20), scalar=True),
            encode,
            "their encoding",
            rate,
            at_least=10,
        )
    run.compare("`quote_many`, uncompiled", uncompiled, encode, "their encoding", rate, at_least=3)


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


@row
def round_trip(run):
    count, ours, bare = run.count(4000), [], []

    def measure(function, kept):
        times = function(peer, count)
        kept += times
        return median(times)

    with bench.responder(100) as peer:
        run.compare(
            "One quote, call to acknowledgement",
            lambda: measure(latency.one_quote, ours),
            lambda: measure(latency.bare_round_trip, bare),
            "bare trio",
            duration,
            at_most=1.75,
        )
    tails = [duration(quantiles(times, n=100)[98]) for times in (ours, bare)]
    show("The same, 99th percentile", tails[0], f"{tails[1]}, bare trio")


@row
def cancel(run):
    for work, underlyings in (
        ("`mass_cancel` behind 100,000 quotes, 2,000 of them in its scope", 50),
        ("The same, all of them in its scope", 1),
    ):
        with bench.responder(50_000, underlyings=underlyings) as peer:
            run.compare(
                work,
                lambda: median(latency.mass_cancel(peer, run.count(20), backlog=True)),
                lambda: median(latency.mass_cancel(peer, run.count(100), backlog=False)),
                "idle",
                duration,
                at_most=3,
            )


@row
def requote(run):
    count = run.count(2000)
    with bench.responder(100, fills=count) as peer:
        run.compare(
            "An execution in, a requote out of a strategy's hook",
            lambda: latency.fill_to_requote(peer, count),
            lambda: latency.bare_echo(peer, count),
            "bare trio",
            duration,
            at_most=2,
        )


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
        (size,) = loading.memory(peer)
    show(
        "Memory for each, with a quote table", f"{size:.0f} B", target=f"≤ 600{_missed(size > 600)}"
    )


def _missed(missed):
    return ", missed" if missed else ""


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
    with bench.responder(run.count(10_000)) as peer:
        idle = median(latency.blocking_mass_cancel(peer, run.count(200)))
        show("`mass_cancel` from the blocking host", duration(idle))
        for interval in 5e-3, 1e-4:
            with busy_thread(interval):
                quotes = throughput.ours(peer, 2, host="blocking")
                cancel = median(latency.blocking_mass_cancel(peer, run.count(40)))
            work = f"Blocking host beside a busy thread, switch interval {duration(interval)}"
            show(work, f"{rate(quotes)}; a cancel in {duration(cancel)}")


@row
def scale(run):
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


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--brief", action="store_true", help="only see that it works")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"some of: {', '.join(ROWS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no such row: {', '.join(unknown)}")
    logging.getLogger("meiclient").setLevel(logging.ERROR)
    print(f"The core is {'compiled' if is_compiled() else 'NOT compiled'}.")
    if arguments.brief:
        print("This is a brief run on less data: its figures mean nothing.")
    print("\n| Work | meiclient | Baseline | Ratio | Target |\n| --- | --- | --- | --- | --- |")
    for name in arguments.rows or ROWS:
        ROWS[name](Run(arguments.brief))


main()
