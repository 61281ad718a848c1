"""Loads the configured limits into the gate, and puts its refusals into words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.overrides import OverrideMatcher
from meiclient.model.limits import Limits, Overrides, UnderlyingLimits, merged, overrides_of
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.values.prices import SCALE, parse_price, to_decimal
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine

_NONE = UnderlyingLimits()


class LimitBook:
    def __init__(self, engine: Engine, needs_dead_man: bool) -> None:
        self.engine = engine
        self.by_group: list[UnderlyingLimits] = []
        self._needs_dead_man = needs_dead_man
        configured = engine.config.limits
        self._configured = configured if isinstance(configured, Limits) else None
        self._common = merged(self._configured, None) if self._configured else _NONE
        overrides = overrides_of(self._configured) if self._configured else Overrides()
        self._matcher = OverrideMatcher(overrides, engine.catalogue, engine.outbox)
        if overrides:
            engine.watchers.append(self._report_on_opening)

    def add(self, underlying: str) -> None:
        self.by_group.append(self._common)
        self._load(self.engine.gate.add_group(), underlying)
        if displaced := self._matcher.displaced_by(underlying):
            for other in displaced:
                self._load(self.engine.catalogue.groups[other], other)
            self.engine.reconsider()

    def _report_on_opening(self) -> bool:
        # The lifecycle is made after this, so a watcher is the first chance to follow it.
        self.engine.lifecycle.opened.then(self._report)
        return True

    def _report(self) -> None:
        engine = self.engine
        opened = engine.lifecycle.opened
        if opened.done and not opened.error and self.by_group:
            loaded = {port.cloud.name for port in engine.ports if port.up}
            wanted = [cloud.name for cloud in engine.config.clouds if cloud.ports]
            self._matcher.report([name for name in wanted if name not in loaded])

    def _load(self, group: int, underlying: str) -> None:
        own = self._matcher.match(underlying)
        limits = merged(self._common, own) if own else self._common
        self.by_group[group] = limits

        def whole(value: int | None) -> int:
            return -1 if value is None else value

        gate = self.engine.gate
        notional = limits.max_quote_notional
        value = notional and notional * SCALE // (limits.contract_multiplier or 1)
        collared = limits.collar is not None or limits.collar_percent is not None
        gate.max_size[group] = whole(limits.max_quote_size)
        gate.max_value[group] = whole(value)
        gate.max_price[group] = -1 if limits.max_price is None else parse_price(limits.max_price)
        gate.max_position[group] = whole(limits.max_position)
        gate.max_gross[group] = whole(limits.max_underlying_position)
        gate.collar[group] = parse_price(limits.collar or 0)
        gate.collar_ppm[group] = parse_price(limits.collar_percent or 0)
        gate.max_age[group] = (limits.reference_max_age_ms or 0) * MS if collared else -1
        gate.refuse_closing[group] = bool(limits.refuse_closing_only)
        gate.max_rate[group] = whole(limits.max_messages_per_second)

    def obstacle(self, group: int) -> Obstacle | None:
        """A limit refuses when it lacks an input (promise 12)."""
        engine, limits = self.engine, self.by_group[group]
        if engine.config.limits is None:
            text = (
                'The config has no limits. Add a [limits] table, or opt out with limits = "none".'
            )
            return Obstacle(RefusalReason.NO_LIMITS, text)
        if self._needs_dead_man and self._configured and limits.dead_man_ms is None:
            text = 'To quote from this host, set limits.dead_man_ms, or opt out with "none".'
            return Obstacle(RefusalReason.NO_LIMITS, text)
        if self._matcher.unreported:  # nothing was listed yet when the session opened
            self._report()
        if conflict := self._matcher.conflicts.get(engine.catalogue.underlyings[group]):
            return Obstacle(RefusalReason.NO_LIMITS, conflict)
        if limits.max_position is None and limits.max_underlying_position is None:
            return None
        unread = engine.positions.unread_ports(engine.catalogue.cloud_of(group))
        if unread:
            text = (
                f"Position limits cannot be checked: fills on {', '.join(unread)} have not been "
                "read. See positions.caveats; enter any, and call positions.reconciled()."
            )
            return Obstacle(RefusalReason.POSITION_UNKNOWN, text)
        return None

    def explain(
        self, reason: RefusalReason | Obstacle, underlying: str, what: str, found: int
    ) -> Obstacle:
        """`what` names the quote or eQuote, and `found` is what the gate left of that name."""
        if isinstance(reason, Obstacle):
            return reason
        limits = self.by_group[self.engine.catalogue.groups[underlying]]
        limit = f"{reason.value} = {getattr(limits, reason.value, None)}"
        dollars = to_decimal(found)
        match reason:
            case RefusalReason.INACTIVE:
                problem = "is for something that is not active on the exchange"
            case RefusalReason.CROSSED:
                problem = f"locks or crosses its own other side at {dollars}. Move both together"
            case RefusalReason.SIBLING_CROSSED:
                problem = f"would trade with another of our MPIDs, which quotes {dollars}"
            case RefusalReason.SINGLE_SIDE_PROTECTION:
                problem = "is under single side protection. Call reset_single_side to quote again"
            case RefusalReason.IN_DOUBT:
                problem = (
                    "could be overtaken by one cut off on a port that went down. Try again soon"
                )
            case RefusalReason.CLOSING_ONLY:
                problem = "is on a closing-only series, and refuse_closing_only is set"
            case RefusalReason.NO_REFERENCE:
                age = limits.reference_max_age_ms
                problem = f"has a collar, but no reference price under {age} ms old. Set one"
            case RefusalReason.COLLAR:
                widths = [("collar", limits.collar), ("collar_percent", limits.collar_percent)]
                width = " and ".join(f"{key} = {value}" for key, value in widths if value)
                problem = f"is outside {width} around the reference price {dollars}"
            case RefusalReason.MAX_PRICE:
                problem = f"passes {limit} with a price of {dollars}"
            case RefusalReason.MAX_QUOTE_NOTIONAL:
                notional = to_decimal(found * (limits.contract_multiplier or 1))
                problem = f"passes {limit} with a notional of {notional}"
            case RefusalReason.MAX_POSITION:
                problem = (
                    f"passes {limit}: if all that is out filled, the position would be {found}"
                )
            case RefusalReason.MAX_UNDERLYING_POSITION:
                problem = f"adds to {found} contracts held in {underlying}, with {limit}"
            case _:
                problem = f"passes {limit} with {found}"
        return Obstacle(reason, printable(f"{what[0].upper()}{what[1:]} {problem}."))
