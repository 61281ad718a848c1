"""What is known of the market, of protections, and of the session's own work."""

import datetime
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import Pair
from meiclient.model.complex import ComplexStrategy
from meiclient.model.reports import Statistics
from meiclient.model.series import Series
from meiclient.model.states import Arm2Setting, ArmSetting, Phase, Protection
from meiclient.model.values.times import SECOND
from meiclient.wire.codes import SeriesStatus, Side, SystemStatus

if TYPE_CHECKING:
    from meiclient.model.chain import Rows


class MarketStatus(NamedTuple):
    """An underlying's."""

    system_status: SystemStatus | None
    phase: Phase
    opens_at: datetime.datetime | None


class Protections(NamedTuple):
    """One MPID's, on one underlying. One that is `None` is not known to be engaged."""

    quotes: Protection | None
    equotes: Protection | None
    complex: Protection | None
    arm2: bool
    orphaned: bool  # a process died while it was quoting there
    wanted: bool  # the user has tried to quote there
    cancelled_by_us: bool  # since the last reset


class Queries:
    """Each answer is a snapshot, but for the mappings, which are live and only to be read.

    Attributes:
        blocks_sent: How many blocks of quotes there have been. It needs no lock.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.blocks_sent: Callable[[], int] = partial(getattr, engine.counters, "blocks")

    # The market.

    def cloud_of(self, underlying: str) -> str:
        catalogue = self._engine.catalogue
        return catalogue.cloud_of(catalogue.groups[underlying])

    def market_status(self, underlying: str) -> MarketStatus:
        status, cloud = self._engine.status, self._engine.clouds[self.cloud_of(underlying)]
        return MarketStatus(cloud.status, status.phase(underlying), status.opens_at(underlying))

    def series_status(self, row: int) -> SeriesStatus | None:
        return self._engine.status.series_statuses.get(row)

    def opening_width(self, row: int, bid: int) -> Decimal | None:
        return self._engine.widths.valid(row, bid)

    def complex_strategies(self) -> Mapping[tuple[str, int], ComplexStrategy]:
        """By cloud and Strategy ID."""
        return self._engine.strategies.by_id

    def contract_multiplier(self, underlying: str) -> int | None:
        """By the limits that apply to it, which depends on what else is listed."""
        group = self._engine.catalogue.groups.get(underlying)
        return (
            None if group is None else self._engine.limits.by_underlying[group].contract_multiplier
        )

    # ARM.

    def arm_settings(self) -> Mapping[tuple[str, str, str], ArmSetting]:
        """By cloud, MPID and underlying. The last two are blank in a default."""
        return self._engine.arm.arm

    def arm(self, mpid: str, underlying: str) -> ArmSetting | None:
        """The setting in force: its own, else the MPID's default, else the exchange's."""
        return self._engine.arm.in_force(self.cloud_of(underlying), mpid, underlying)

    def arm2(self, mpid: str, underlying: str) -> Arm2Setting | None:
        return self._engine.arm.arm2.get((self.cloud_of(underlying), mpid, underlying))

    # Protections.

    def protections(self, mpid: str, underlying: str) -> Protections:
        state = self._engine.states.get(mpid, underlying)
        return Protections(
            state.quotes,
            state.equotes,
            state.complex,
            state.arm2,
            state.pair in self._engine.ownership.orphans,
            state.wanted,
            state.simple_notices.cancelled_by_us or state.complex_notices.cancelled_by_us,
        )

    def protected(self) -> list[tuple[Pair, Protection, bool]]:
        """Each protection that stops standard quotes, and whether any were wanted there."""
        return [
            (each.pair, each.quotes, each.wanted) for each in self._engine.states if each.quotes
        ]

    def reset_pairs(self) -> list[Pair]:
        """Those that this session has reset, and has heard of no protection on since."""
        return [
            state.pair
            for state in self._engine.states
            if state.quotes is None and state.simple_notices.reset_port is not None
        ]

    def single_side_protections(
        self, mpid: str, underlying: str
    ) -> list[tuple[Series | ComplexStrategy, Side]]:
        return self._engine.single_sides.protected(self._engine.states.get(mpid, underlying))

    def why_not(self, mpid: str, underlying: str) -> str | None:
        blocker = self._engine.permission.for_quotes(self._engine.states.get(mpid, underlying))
        return None if blocker is None else blocker.message

    # The session's own work.

    def may_have_liquidity(self) -> bool:
        return bool(self._engine.ownership.claims)

    def used_rows(self, mpid: str) -> "Rows":
        """In the listing's order, all that it has quoted, or that a dead process may have."""
        import numpy as np

        catalogue, engine = self._engine.catalogue, self._engine
        table, used = engine.quotes.tables[mpid], np.zeros(len(catalogue), np.bool_)
        roots: set[int] = set()
        for number, name in enumerate(catalogue.underlyings):
            orphaned = (mpid, name) in engine.ownership.orphans
            if rows := catalogue.rows_of[number] if orphaned else table.underlying(number).rows:
                used[np.array(rows)] = True
                roots.update(catalogue.roots_of[number])
        in_order = sorted(roots, key=catalogue.roots.__getitem__)
        listed = np.frombuffer(b"".join(catalogue.by_root[n].rows for n in in_order), np.intc)
        return listed[used[listed]].astype(np.int64)

    def answers(self) -> int:
        """How many requests have been answered, blocks of quotes included."""
        return self._engine.counters.answers

    def changes(self, groups: Iterable[int]) -> list[int]:
        """For some underlyings, a number that rises with each answer, fill and cancel there."""
        underlyings = self._engine.checks.underlyings
        return [underlyings[group].changes for group in groups]

    def has_quotes_in_flight(self) -> bool:
        return any(port.pipe.blocks for port in self._engine.ports)

    def statistics(self) -> Statistics:
        engine, counters = self._engine, self._engine.counters
        trips = sorted(counters.round_trips[: counters.answers])
        p50, p99 = (trips[len(trips) * p // 100] / SECOND if trips else None for p in (50, 99))
        return Statistics(
            quotes_sent=counters.quotes,
            quotes_accepted=counters.accepted,
            quotes_rejected=engine.refusals.count,
            blocks_sent=counters.blocks,
            requests_sent=counters.requests + counters.blocks,
            executions=len(engine.ledger.log),
            round_trip_p50=p50,
            round_trip_p99=p99,
            worst_stall=engine.timers.worst_stall,
            ports=tuple(port.statistics() for port in engine.ports),
            drops=tuple(drop.statistics() for drop in engine.drops),
        )
