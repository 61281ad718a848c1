"""A run: two checks on a raw port, the steps in a session, and then the raw experiments."""

import contextlib
import datetime
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

import trio
from attrs import evolve

from meiclient.engine.front.basics import Store
from meiclient.host.firm.store import open_store
from meiclient.host.journal.journal import Journal
from meiclient.host.runners.exceptions import plain_nursery
from meiclient.host.runners.loop import Loop
from meiclient.host.runners.sessions import open_session
from meiclient.model.config import CloudConfig, Config
from meiclient.model.errors import ConfigError, InvalidArgument, MeiError, Refused
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import OCC_SYMBOL
from meiclient.ops.certify.checklist import FIRST, IN_SESSION, NAMES, ON_DROPS, ON_RAW_PORTS, Step
from meiclient.ops.certify.cloud_ports import CloudPorts, main_port
from meiclient.ops.certify.findings import (
    Finding,
    Plan,
    Report,
    Seen,
    Stop,
    Unsettled,
    Verdict,
    held,
)
from meiclient.ops.certify.lease import leased
from meiclient.ops.certify.limits import CheckedBid
from meiclient.ops.certify.raw_quoter import RawQuoter
from meiclient.ops.certify.session_quoter import SessionQuoter

_T = TypeVar("_T")

_LOOK_AT_STORE = 0.2  # seconds, as a session does
_USE_AIS = {"halt-notice", "complex-aoc"}
_TRADED = "Its quote traded, which it should not. Check the position, and name another series."


def check_plan(config: Config, plan: Plan) -> None:
    """All that can be refused before anything is sent. Raises `MeiError`."""
    for symbol in plan.series, *plan.legs:
        if not OCC_SYMBOL.fullmatch(symbol.upper()):
            raise InvalidArgument(f"{brief(symbol)} is not an OCC symbol like SPY270115C00500000.")
    if plan.mpid not in config.mpids:
        raise InvalidArgument(f"{brief(plan.mpid)} is not one of the config's mpids.")
    if unknown := sorted(plan.only.difference(NAMES)):
        raise InvalidArgument(f"There is no step {brief(unknown[0])}. They are {', '.join(NAMES)}.")
    if not any(map(main_port, config.clouds)):
        raise ConfigError("The config has no full-service port that is not an operator's.")


async def certify(config: Config, report: Report) -> None:
    """Fill the report in. However it ends, a cancellation too, it first takes its quotes down."""
    config = evolve(config, journal=evolve(config.journal, enabled=True))
    try:
        await _Run(config, report).all_steps()
    except (Stop, MeiError) as error:
        report.stopped = " ".join([str(error), *getattr(error, "__notes__", ())])


class _Run:
    def __init__(self, config: Config, report: Report) -> None:
        self._config, self._report, self._plan = config, report, report.plan
        self._store = open_store(config)

    def _chosen(self, steps: Sequence[Step[_T]]) -> list[Step[_T]]:
        return [step for step in steps if step.name in (self._plan.only or NAMES)]

    async def all_steps(self) -> None:
        await trio.to_thread.run_sync(_check_holds, self._store, None)
        async with self._cloud_ports(next(filter(main_port, self._config.clouds))) as ports:
            for step in FIRST:
                await self._take(step, ports, ports.journal.note)
            if self._report.stopped:
                return
            for step in self._chosen(ON_DROPS):
                await self._take(step, ports, ports.journal.note)
        settings = evolve(self._config.session, application_protocol=ports.protocol)
        self._config = evolve(self._config, session=settings, drops=list(ports.drops.values()))
        changes = await trio.to_thread.run_sync(self._desk_changes)
        quoter, checked_bid = await self._in_session()
        if self._chosen(ON_RAW_PORTS):
            await self._on_raw_ports(quoter, checked_bid, changes)

    async def _take(self, step: Step[_T], subject: _T, note: Callable[[str], None]) -> None:
        note(f"certify {step.name}: {step.title}")
        if step.staff and not self._plan.wait:
            verdict, seen = Verdict.NEEDS_MIAX, Seen(f"It takes {step.staff}.")
        else:
            try:
                seen = await step.run(subject)
                verdict = Verdict.ANSWERED if seen.answer else Verdict.PASSED
            except Unsettled as error:
                verdict, seen = error.verdict, Seen(str(error))
            except MeiError as error:
                verdict = Verdict.NOT_RUN if isinstance(error, Refused) else Verdict.FAILED
                seen = Seen(str(error))
        note(f"certify {step.name}: {verdict} {seen.answer} {seen.evidence}")
        self._report.add(Finding(step.name, step.title, verdict, seen))

    # Through a session.

    def _session_config(self) -> Config:
        """A priority port must not be overused, and a backup would hide a fault of its primary."""
        wants_auctions = self._plan.wait and _USE_AIS.intersection(self._plan.only or NAMES)
        clouds = [
            CloudConfig(
                name=cloud.name,
                ports=[evolve(p, backup=None) for p in cloud.ports if p.kind != "priority"],
                feeds=[feed for feed in cloud.feeds if wants_auctions and feed.kind == "ais"],
            )
            for cloud in self._config.clouds
            if main_port(cloud)
        ]
        # The clocks have yet to be compared, and to take them for two is safe either way.
        settings = evolve(self._config.session, shared_clock=False)
        return evolve(self._config, clouds=clouds, session=settings)

    async def _in_session(self) -> tuple[SessionQuoter, CheckedBid | str]:
        session = None
        try:
            opening = open_session(self._session_config(), timeout=self._plan.timing.login)
            async with opening as session, plain_nursery() as nursery:
                quoter, host = SessionQuoter(session, self._report), session._runtime.host
                assert isinstance(host, Loop)
                nursery.start_soon(quoter.keep_alive)
                quoter.check_safe()
                for step in self._chosen(IN_SESSION):
                    since = len(quoter.events)
                    await self._take(step, quoter, host.note)
                    await quoter.withdraw()
                    quoter.check_safe()
                    if quoter.fills(since) and not step.staff:
                        raise Stop(_TRADED)
                since = len(quoter.events)
                try:
                    checked_bid = await quoter.check_bid() if self._chosen(ON_RAW_PORTS) else ""
                except (Unsettled, MeiError) as error:
                    checked_bid = str(error)
                nursery.cancel_scope.cancel()
        finally:
            if session:
                self._report.quotes_may_rest = session._runtime.driver.lifecycle.quotes_may_rest
        if quoter.fills(since):
            raise Stop(_TRADED)
        return quoter, checked_bid

    # On raw ports.

    @contextlib.asynccontextmanager
    async def _cloud_ports(self, cloud: CloudConfig) -> AsyncIterator[CloudPorts]:
        journal = Journal(self._config.state_dir / "journal", self._config.journal)
        try:
            async with plain_nursery() as nursery:
                ports = CloudPorts(self._config, cloud, self._report, self._store, journal, nursery)
                try:
                    yield ports
                finally:
                    with trio.CancelScope(shield=True):
                        await ports.leave()
                    nursery.cancel_scope.cancel()
        finally:
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(journal.close)

    async def _on_raw_ports(
        self, earlier: SessionQuoter, checked_bid: CheckedBid | str, changes: int
    ) -> None:
        series, name = earlier.series, earlier.underlying
        cloud = next(each for each in self._config.clouds if each.name == series.cloud)
        await trio.to_thread.run_sync(_check_holds, self._store, name)
        async with (
            leased(self._config, self._report, name) as lease,
            self._cloud_ports(cloud) as ports,
        ):
            check_desk = partial(self._check_desk, name, changes, ports.journal, lease)
            limiter = earlier.rate_limiter
            quoter = RawQuoter(ports, self._store, series, checked_bid, limiter, check_desk)
            try:
                async with plain_nursery() as nursery:
                    nursery.start_soon(_repeat, check_desk)
                    for step in self._chosen(ON_RAW_PORTS):
                        fills = len(quoter.fills())
                        await self._take(step, quoter, ports.journal.note)
                        await quoter.clean_up()
                        await ports.leave_others()
                        if len(quoter.fills()) > fills and not step.staff:
                            raise Stop(_TRADED)
                        quoter.check_not_locked()
                        if self._report.quotes_may_rest:
                            raise Stop("Its cancel was not confirmed.")
                    nursery.cancel_scope.cancel()
            finally:
                with trio.CancelScope(shield=True):
                    await quoter.clean_up()

    async def _check_desk(
        self, underlying: str, changes: int, journal: Journal, lease: Callable[[], None]
    ) -> None:
        """No session is there to hear of a hold, or of a limit that is newer than the bid."""

        def look() -> None:
            journal.flush()
            lease()
            _check_holds(self._store, underlying)
            if self._desk_changes() != changes:
                raise Stop("A limit, a withdrawal or a position was changed. Run it again.")

        await trio.to_thread.run_sync(look, abandon_on_cancel=True)

    def _desk_changes(self) -> int:
        entries = self._store.audit_log(self._report.began.date() - datetime.timedelta(1))
        return sum(each.action not in ("hold", "resume", "reset") for each in entries)


def _check_holds(store: Store, underlying: str | None) -> None:
    for record in store.holds():
        if not record.lifted and record.hold.underlying in (None, underlying):
            raise held(record.hold)


async def _repeat(check: Callable[[], Awaitable[None]]) -> None:
    while True:
        await check()
        await trio.sleep(_LOOK_AT_STORE)
