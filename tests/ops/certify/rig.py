"""A run against a simulator, whose staff do what the run asks for."""

import attrs
import trio

from meiclient import SessionConfig
from meiclient.ops.certify.findings import Plan, Report, Timing
from meiclient.ops.certify.run import certify
from meiclient.sim import Listing, Settings, Underlying, open_simulator

SERIES = "SPY   270115C00550000"
_LISTING = Listing(
    [Underlying("SPY", spot=600, volatility=0.2), Underlying("QQQ", spot=520, volatility=0.2)],
    [SERIES, "SPY   270115C00600000", "QQQ   270115C00520000"],
)
QUICK = Timing(answer=10, settle=0.1, login=10, silence=0.2, idle=0.02, redial=0.01, poll=0.01)


def simulator(settings=None, listing=_LISTING, **options):
    settings = Settings(**{"silence_ms": 60_000, **(settings or {})})
    return open_simulator(listing=listing, settings=settings, log_requests=9999, **options)


async def run(
    sim, *only, staff=None, on_finding=None, timing=None, session=None, wait=20, legs=(), **changes
):
    """Nothing may rest afterwards, by the exchange's word and by the report's."""
    session = SessionConfig(**{"reconnect_ms": 10, "silence_ms": 60_000, **(session or {})})
    config = attrs.evolve(sim.config, session=session, **changes)
    plan = Plan(
        series=SERIES,
        legs=legs,
        mpid="MM01",
        only=frozenset(only),
        wait=wait if staff else 0,
        timing=attrs.evolve(QUICK, **timing or {}),
    )
    report = Report(plan, on_finding or (lambda finding: None), staff or (lambda request: None))
    with trio.fail_after(120):
        await certify(config, report)
    assert (sim.quotes(), sim.equotes(), report.quotes_may_rest) == ({}, [], False)
    return report


def seen(report, name):
    return next(each for each in report.findings if each.name == name).seen


def outcomes(report):
    """By step: its answer, or its verdict if it has none."""
    return {each.name: each.seen.answer or str(each.verdict) for each in report.findings}
