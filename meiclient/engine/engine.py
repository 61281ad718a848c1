"""Builds the engine's parts, connects their signals, and gives them their turns.

It alone holds them all. No part is given it: each gets the few below it that it uses.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from meiclient.engine.base.context import Context
from meiclient.engine.base.exchange_clock import ExchangeClock
from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.base.storage import Job, Storage
from meiclient.engine.base.store import Store
from meiclient.engine.base.timers import Timers
from meiclient.engine.control.breakers import Breakers, DeadMan
from meiclient.engine.control.desk.limits import LimitChanges
from meiclient.engine.control.desk.positions import DeskPositions
from meiclient.engine.control.desk.records import DeskRecords
from meiclient.engine.control.desk.unfit import Unfit
from meiclient.engine.control.desk.withdrawals import Withdrawals
from meiclient.engine.control.firm_fills import FirmFills
from meiclient.engine.control.kill_switch import KillSwitch
from meiclient.engine.control.lifecycle import Lifecycle
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets
from meiclient.engine.control.rollover import Rollover
from meiclient.engine.control.single_side import SingleSides
from meiclient.engine.control.triggers import Triggers
from meiclient.engine.core.pipe import Pipe, Sending
from meiclient.engine.core.records import Counters
from meiclient.engine.core.risk import PendingFills, RiskChecks
from meiclient.engine.core.table import Table
from meiclient.engine.liquidity.equotes.book import EQuotes
from meiclient.engine.liquidity.equotes.checks import EQuoteChecks
from meiclient.engine.liquidity.fills import Fills
from meiclient.engine.liquidity.flush import Flushes
from meiclient.engine.liquidity.pegs import Pegs
from meiclient.engine.liquidity.quotes import Quotes
from meiclient.engine.liquidity.refusals import RefusalReports
from meiclient.engine.reference.arm_settings import ArmSettings
from meiclient.engine.reference.complex import ComplexListing
from meiclient.engine.reference.series import SeriesListing
from meiclient.engine.reference.status import TradingStatus
from meiclient.engine.reference.widths import Widths
from meiclient.engine.risk.cleared_ledger import ClearedLedger
from meiclient.engine.risk.completeness import Completeness
from meiclient.engine.risk.drops import Drops
from meiclient.engine.risk.firm_gaps import FirmGaps
from meiclient.engine.risk.firm_ledger import FirmLedger
from meiclient.engine.risk.firm_positions import FirmPositions
from meiclient.engine.risk.holds import Holds
from meiclient.engine.risk.ledger import Ledger
from meiclient.engine.risk.limits import LimitBook
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.permission import Permission
from meiclient.engine.risk.protection import ProtectionStates
from meiclient.engine.risk.shares import Shares
from meiclient.engine.transport.cloud import Cloud, TransportSignals
from meiclient.engine.transport.drop import Drop
from meiclient.engine.transport.inbound import Inbound
from meiclient.engine.transport.port import Port
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import Config
from meiclient.model.events import LoopStalled
from meiclient.model.values.times import MS
from meiclient.wire import mei

if TYPE_CHECKING:
    from meiclient.engine.base.firm_store import FirmStore


class Engine:
    """`ports` names those to use, drops too, by default all that are not an operator's.

    Without `replay` they skip the day so far, which is enough to cancel. With `firm_fills`, the
    host goes round with the part of that name.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        timers: Timers,
        run_job: Callable[[Job, str | None], None],
        *,
        clouds: Collection[str] | None = None,
        ports: Collection[str] | None = None,
        replay: bool = True,
        needs_dead_man: bool = False,
        firm: FirmStore | None = None,
        firm_fills: bool = False,
    ) -> None:
        self.timers, self.outbox = timers, Outbox(timers)
        self.clock = ExchangeClock(timers, config.trading_date)
        patience = config.session.request_timeout_ms * MS
        storage = Storage(store, self.outbox, timers, run_job, patience, firm)
        self.context = Context(config, timers, self.clock, self.outbox, storage)
        self.work, self.run = self.context.work, self.context.run
        self.catalogue, self.checks, self.counters = Catalogue(), RiskChecks(), Counters()
        self._signals = TransportSignals()
        self.clouds: dict[str, Cloud] = {}
        self.ports: list[Port] = []
        self.drops: list[Drop] = []
        self._build_transport(clouds, ports, replay)
        self._build_parts(needs_dead_man, firm_fills)
        self._build_desk()
        self._connect_signals()
        self._route_messages()
        self._is_operator = ports is not None or not replay
        if firm:
            self._build_leases()
        self.firm_positions: FirmPositions | None = None
        self.firm_fills: FirmFills | None = None
        self._build_firm_fills()

    def _build_transport(
        self, clouds: Collection[str] | None, ports: Collection[str] | None, replay: bool
    ) -> None:
        context = self.context
        for each in context.config.clouds:
            if clouds is not None and each.name not in clouds:
                continue
            cloud = Cloud(context, self._signals, self.counters, each.name, len(self.clouds))
            self.clouds[each.name] = cloud
            for name, config in each.named_ports():
                if not config.operator if ports is None else name in ports:
                    pipe = self._new_pipe(cloud)
                    port = Port(context, cloud, name, len(self.ports), config, pipe, replay)
                    cloud.ports.append(port)
                    self.ports.append(port)
        for name, terms in context.config.named_drops() if replay else ():
            carried = [cloud for cloud in self.clouds.values() if terms.carries(cloud.name)]
            if carried and (not terms.operator if ports is None else name in ports):
                self.drops.append(Drop(context, name, terms, self._new_pipe(carried[0])))

    def _new_pipe(self, cloud: Cloud) -> Pipe:
        settings = self.context.config.session
        return Pipe(
            self.counters,
            cloud.ids.counter,
            PendingFills(self.checks),
            self.timers.next_event,
            settings.window,
            settings.late_fill_ms > 0,
        )

    def _build_parts(self, needs_dead_man: bool, firm_fills: bool) -> None:
        context, outbox, catalogue, checks = self.context, self.outbox, self.catalogue, self.checks
        ports, late_fills = self.ports, context.config.session.late_fill_ms > 0
        routes = [cloud.route for cloud in self.clouds.values()]
        pending_fills = [port.pending_fills for port in ports]
        tables = {
            mpid: Table(checks, self.counters, routes, pending_fills, late_fills)
            for mpid in context.config.mpids
        }

        # reference/
        self.strategies = strategies = ComplexListing(context, catalogue)
        self.listing = listing = SeriesListing(context, catalogue, checks, self.clouds, strategies)
        self.status = TradingStatus(context, listing)
        self.widths = Widths(outbox, catalogue)
        self.arm = ArmSettings(outbox, listing)

        # risk/
        self.limits = limits = LimitBook(context, catalogue, checks, ports, needs_dead_man)
        self.clearing: Drops | None = None
        kind = FirmLedger if firm_fills else ClearedLedger if self.drops else Ledger
        self.ledger = ledger = kind(context, catalogue, checks)
        if self.drops and isinstance(ledger, ClearedLedger):
            self.clearing = Drops(context, ledger, self.drops, list(self.clouds.values()))
        self.completeness = completeness = Completeness(
            context, checks, ledger, ports, self.clearing
        )
        self.holds = holds = Holds()
        self.states = states = ProtectionStates(context, listing, tables)
        self.ownership = ownership = Ownership(context, states)
        self.permission = permission = Permission(
            context, checks, states, holds, limits, completeness, ownership
        )

        # liquidity/
        self.refusals = refusals = RefusalReports(outbox, catalogue, limits)
        self.flushes = Flushes(outbox, self.counters, refusals)
        self.pegs = Pegs(context, self.counters)
        self.quotes = quotes = Quotes(
            context, catalogue, tables, ports, states, permission, refusals
        )
        self._equote_checks = EQuoteChecks(
            context, checks, strategies, states, permission, limits, quotes
        )
        self.equotes = equotes = EQuotes(context, checks, listing, self._equote_checks)
        self.fills = Fills(context, listing, ledger, completeness, quotes, equotes)

        # control/
        self.cancels = cancels = MassCancels(
            context, listing, states, completeness, ownership, quotes, equotes
        )
        self.resets = resets = Resets(context, states, holds, quotes, equotes, cancels)
        self.triggers = Triggers(context, states, equotes, cancels, resets)
        self.single_sides = SingleSides(outbox, listing, states)
        self.kill_switch = KillSwitch(context, states, holds, ownership, cancels, resets)
        self.breakers = Breakers(
            context, catalogue, checks, limits, holds, ownership, self.kill_switch
        )
        self.dead_man = DeadMan(context, states, limits, cancels)
        self.rollover = Rollover(states, ownership, equotes, resets)
        self.lifecycle = Lifecycle(
            context, ports, self.drops, states, ownership, equotes, cancels, resets, self.rollover
        )

    def _build_desk(self) -> None:
        context, catalogue = self.context, self.catalogue
        self._unfit = unfit = Unfit(context, catalogue, self.checks, self.quotes, self.equotes)
        if isinstance(self.ledger, ClearedLedger):
            self.ledger.moved.connect(unfit.withdraw)
        self.limit_changes = LimitChanges(context, catalogue, self.limits, unfit)
        self.withdrawals = Withdrawals(context, catalogue, self.checks, unfit)
        self.desk_positions = DeskPositions(context, catalogue, self.ledger, unfit)
        parts = self.limit_changes, self.withdrawals, self.desk_positions
        followers = [each for part in parts for each in part.followers]
        self.desk_records = DeskRecords(context, self.permission, followers)

    def _build_firm_fills(self) -> None:
        context, catalogue, checks, ledger = self.context, self.catalogue, self.checks, self.ledger
        firm, completeness = context.config.firm, self.completeness
        if not (firm and isinstance(ledger, FirmLedger)):
            return
        self.firm_positions = positions = FirmPositions(catalogue, checks)
        shares = Shares(
            context, catalogue, checks, self.states, self.ownership, positions, firm.lease_ms
        )
        gaps = FirmGaps(context, completeness, shares, self.clearing)
        self.firm_fills = fills = FirmFills(context, ledger, positions, shares, gaps, self._unfit)
        ledger.heard.connect(fills.publish)
        shares.shrunk.connect(fills.make_room)
        completeness.inherited.connect(gaps.on_orphan_cancelled)
        gaps.made.connect(fills.publish)
        if self.clearing:
            self.clearing.advanced.connect(gaps.answer)
        completeness.was_reconciled.connect(fills.reconciled)
        self.listing.series_listed.connect(fills.on_series_listed)
        self._signals.port_up.connect(fills.count_listed)
        completeness.firm_caveats, self.permission.firm_blocker = fills.caveats, fills.blocker
        self.ownership.before_quoting = fills.before_quoting

    def _build_leases(self) -> None:
        """Their imports would delay `meiclient cancel`."""
        from meiclient.engine.control.firm.follower import FirmFollower
        from meiclient.engine.control.firm.handover import Handover
        from meiclient.engine.control.firm.outages import Outages
        from meiclient.engine.risk.leases import Leases

        context, states, ownership = self.context, self.states, self.ownership
        cancels, resets = self.cancels, self.resets
        assert context.config.firm
        leases = ownership.leases = Leases(context, states, context.config.firm)
        self.follower = FirmFollower(
            context, leases, self.permission, self.kill_switch, self.desk_records
        )
        self.handover = handover = Handover(
            context, self.ports, states, self.holds, leases, cancels, resets, self.rollover
        )
        outages = Outages(context, leases, ownership, cancels, resets, self.follower)

        resets.check_owner = None if self._is_operator else handover.check_owner
        leases.fence_moved.connect(handover.move_fence, cancels.on_lease_news)
        leases.inherited.connect(ownership.inherit)
        leases.asked_for.connect(handover.on_asked_for)
        leases.lost.connect(handover.on_lost, outages.on_lost)
        leases.outage_began.connect(outages.withdraw)
        leases.reachable.connect(outages.recover)
        cancels.scope_blocked.connect(outages.on_cancel)
        self.triggers.engaged.connect(outages.on_protection)
        self.lifecycle.closed.then(lambda: leases.end(ownership.in_use()))

    def _connect_signals(self) -> None:
        """Listeners run in the order given."""
        transport, listing, quotes, equotes = self._signals, self.listing, self.quotes, self.equotes
        completeness, rollover = self.completeness, self.rollover
        self.work.permissions_changed.connect(self.permission.invalidate)

        transport.caught_up.connect(completeness.port_caught_up)
        transport.port_up.connect(quotes.port_up, equotes.port_up)
        transport.port_down.connect(quotes.port_down, equotes.port_down)
        transport.port_checked.connect(equotes.expire)
        transport.quotes_rejected.connect(quotes.on_rejections)
        transport.message_lost.connect(completeness.note_loss)
        transport.group_lost.connect(equotes.doubt_cloud)
        transport.first_session.connect(completeness.first_session)
        transport.listing_lost.connect(
            self.status.forget, listing.forget, self.strategies.forget, self.widths.forget
        )
        # The book is emptied first, so that what rested counts among the fills never read.
        transport.new_session.connect(rollover.on_new_session, self.single_sides.on_new_session)
        transport.session_changed.connect(completeness.session_changed, self.ledger.note_reload)
        transport.session_ended.connect(rollover.on_session_ended)

        listing.underlying_listed.connect(self.limits.add, self._reserve_ids_for)
        listing.series_listed.connect(self.fills.place)
        listing.series_listed.connect(
            self.withdrawals.on_series_listed, self.desk_positions.on_series_listed
        )
        listing.deactivated.connect(quotes.series_deactivated, equotes.series_deactivated)
        self.strategies.deactivated.connect(equotes.strategy_deactivated)
        self.status.closed.connect(rollover.on_system_closed)
        self.status.halted.connect(self.triggers.on_halt)

        completeness.address_left.connect(equotes.hold_for_unread_fills)
        completeness.was_reconciled.connect(equotes.reconciled)
        self.states.created.connect(self.cancels.cover)
        self.ownership.claimed.connect(self.dead_man.watch)

        quotes.rejected_for_protection.connect(self.triggers.on_rejection)
        self._equote_checks.refused.connect(self.breakers.check_rate)
        self.fills.filled.connect(self.breakers.count_fill, self.breakers.check_position)

        self.cancels.scope_blocked.connect(self.resets.supersede)
        self.lifecycle.has_opened.connect(self.limits.report_unused_overrides)
        self.lifecycle.has_opened.connect(
            self.limit_changes.report_unused, self.desk_positions.on_opened
        )
        self.limit_changes.changed.connect(self.dead_man.limits_changed)
        self.lifecycle.aborted.connect(self.pegs.move, self.flushes.check)

        if isinstance(self.ledger, ClearedLedger):
            listing.series_listed.connect(self.ledger.on_series_listed)
            transport.port_up.connect(self.ledger.count_listed)
        if self.clearing:
            self.clearing.advanced.connect(completeness.settle)
            self.clearing.suspended.connect(quotes.withdraw_all)

    def _route_messages(self) -> None:
        status, triggers = self.status, self.triggers
        inbound = Inbound(
            self.clock,
            {
                mei.SystemState: status.on_system,
                mei.UnderlyingTradingStatus: status.on_underlying,
                mei.SeriesTradingStatus: status.on_series,
                mei.OpeningQuoteWidth: self.widths.on_width,
                mei.QuoteWidthRelief: self.widths.on_relief,
                mei.StrategyDefinition: self.strategies.on_definition,
                mei.ArmSettings: self.arm.on_setting,
                mei.Arm2Settings: self.arm.on_setting,
                mei.QuoteProtectionTrigger: triggers.on_trigger,
                mei.ComplexProtectionTrigger: triggers.on_trigger,
                mei.SingleSideTrigger: self.single_sides.on_trigger,
                mei.Arm2UnderlyingProtection: triggers.on_arm2,
                mei.Arm2FirmProtection: triggers.on_arm2,
                mei.Execution: self.fills.on_execution,
                mei.StockExecution: self.fills.on_execution,
                mei.CancelNotification: self.fills.on_cancel,
                mei.EQuoteResponse: self.equotes.on_late_answer,
                mei.ComplexEQuoteResponse: self.equotes.on_late_answer,
            },
            self.listing.on_series,
        )
        self._signals.on_message, self._signals.on_run = inbound.route, self.listing.on_run
        self._signals.listing_lost.connect(inbound.forget)

    # The store.

    def open(self, timeout: float, *, require_all: bool) -> Future[None]:
        known = self.outbox.gather(
            "", [self.ownership.load(), self.kill_switch.load(), self.desk_records.read()]
        )
        leased = []
        if leases := self.ownership.leases:
            known = self.follower.start(after=known)
            leases.start()
            leased = [] if self._is_operator else [leases.ready]
        known.then(lambda: self.permission.set_storage_problem("store", None))
        cleared = [self.clearing.open()] if self.clearing else []
        cleared += [self.firm_fills.catch_up()] if self.firm_fills else []
        stored = self.outbox.gather("", [known, self.reserve_ids(), *leased, *cleared])
        return self.lifecycle.open(stored, timeout, require_all=require_all)

    def reserve_ids(self) -> Future[None]:
        clouds = [cloud for cloud in self.clouds.values() if cloud.ports]
        return self.outbox.gather("", [cloud.ids.reserve() for cloud in clouds])

    def _reserve_ids_for(self, underlying: str) -> None:
        """Enough for each MPID to cancel and reset it, along with all the others."""
        for cloud in self.listing.clouds_for(underlying):
            cloud.ids.keep_ahead(2 * len(self.context.config.mpids))

    def check_storage(self, journal_failure: str | None) -> None:
        """Obey other processes' holds, and notice a mended disk."""
        self.permission.set_storage_problem("journal", journal_failure)
        self.ownership.retry()
        for cloud in self.clouds.values():
            cloud.ids.retry()
        self.kill_switch.poll()
        self.desk_records.poll()

    # Turns.

    def tick(self) -> None:
        """The host reads its sockets first, so that its own stall is not taken for silence."""
        self.lifecycle.check_day()
        late = self.timers.run()
        if self.timers.stalled:
            self.outbox.emit(LoopStalled(late))
            self.outbox.warn("stall", f"This process kept its ports waiting for {late:.1f} s.")
        self.work.dirty = True

    def follow_up(self) -> None:
        """See to what the core has left."""
        self.counters.needs_python, self.work.dirty = False, True
        self.quotes.follow_up()
        self.breakers.check_rate()
        for port in self.ports:
            if port.pipe.late:
                port.await_late_fills()

    def send_most_exposed(self) -> None:
        """Put the worst retreats of pegs in the ports' output, before the rest are priced."""
        if self.pegs.move_most_exposed():
            for cloud in self.clouds.values():
                cloud.fill_windows(self.timers.now(), self.timers.wall(), Sending.RETREATS)
        self.work.dirty = True

    def poll(self) -> None:
        """Put all that is due in the ports' output."""
        work, counters, clouds = self.work, self.counters, self.clouds.values()
        if self.pegs.due:
            self.pegs.move()
        busy = True
        while busy:
            everywhere, work.dirty, busy = work.dirty, False, False
            for cloud in clouds:
                if everywhere or cloud.dirty:
                    cloud.fill_windows(self.timers.now(), self.timers.wall())
            if counters.needs_python:
                self.follow_up()
            if counters.awaited >= 0:
                self.flushes.check()
            if work.changed:
                work.changed = False
                watchers, work.watchers = work.watchers, []
                work.watchers[:0] = [watcher for watcher in watchers if not watcher()]
                self.states.run_watchers()
            for cloud in clouds:
                busy = busy or cloud.dirty
            busy = busy or work.dirty or work.changed or counters.needs_python
