"""Loads the limits in force into the risk checks, and puts their refusals into words."""

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.core.records import UnderlyingRisk
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.risk.overrides import OverrideMatcher
from meiclient.engine.transport.port import Port
from meiclient.model.catalogue import Catalogue
from meiclient.model.desk.limits import LimitsInForce
from meiclient.model.limits import Limits, Overrides, UnderlyingLimits, merged, overrides_of
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.prices import SCALE, parse_price, to_decimal
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS


class LimitBook:
    def __init__(
        self,
        context: Context,
        catalogue: Catalogue,
        checks: RiskChecks,
        ports: list[Port],
        needs_dead_man: bool,
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._checks = checks
        self._ports = ports
        self._needs_dead_man = needs_dead_man
        self.by_underlying: list[UnderlyingLimits] = []
        self._in_config: list[UnderlyingLimits] = []  # beside those
        configured = context.config.limits
        self.in_force = LimitsInForce(configured)  # `reload` each underlying, after replacing it
        self._configured = configured if isinstance(configured, Limits) else None
        self._common = merged(self._configured or UnderlyingLimits(), None)
        overrides = overrides_of(self._configured) if self._configured else Overrides()
        self._matcher = OverrideMatcher(overrides, catalogue, context.outbox)

    def add(self, underlying: str) -> None:
        number = len(self.by_underlying)
        self.by_underlying.append(self._common)
        self._in_config.append(self._common)
        self._checks.underlyings.append(UnderlyingRisk(number))
        self._match(underlying)
        if displaced := self._matcher.displaced_by(underlying):
            for other in displaced:
                self._match(other)
            self._context.work.invalidate_permissions()

    def report_unused_overrides(self) -> None:
        if self._context.run.opened and self.by_underlying:
            loaded = {port.cloud.name for port in self._ports if port.up}
            wanted = [cloud.name for cloud in self._context.config.clouds if cloud.ports]
            self._matcher.report([name for name in wanted if name not in loaded])

    def _match(self, underlying: str) -> None:
        own, number = self._matcher.match(underlying), self._catalogue.groups[underlying]
        self._in_config[number] = merged(self._common, own) if own else self._common
        self.reload(underlying)

    def reload(self, underlying: str) -> bool:
        """Whether its limits have changed."""
        number = self._catalogue.groups[underlying]
        before, limits = (
            self.by_underlying[number],
            self.in_force.of(underlying, self._in_config[number]),
        )
        self.by_underlying[number] = limits
        self._load(number, limits)
        return limits != before

    def _load(self, number: int, limits: UnderlyingLimits) -> None:
        def whole(value: int | None) -> int:
            return -1 if value is None else value

        risk, notional = self._checks.underlyings[number], limits.max_quote_notional
        collared = limits.collar is not None or limits.collar_percent is not None
        risk.max_size = whole(limits.max_quote_size)
        risk.max_value = whole(notional and notional * SCALE // (limits.contract_multiplier or 1))
        risk.max_price = -1 if limits.max_price is None else parse_price(limits.max_price)
        risk.max_position = whole(limits.max_position)
        risk.max_gross = whole(limits.max_underlying_position)
        risk.collar = parse_price(limits.collar or 0)
        risk.collar_ppm = parse_price(limits.collar_percent or 0)
        risk.max_age = (limits.reference_max_age_ms or 0) * MS if collared else -1
        risk.refuse_closing = bool(limits.refuse_closing_only)
        risk.max_rate = whole(limits.max_messages_per_second)

    def blocker(self, number: int) -> Blocker | None:
        """A limit refuses when the config leaves it unknown (promise 12)."""
        if self._context.config.limits is None:
            text = (
                'The config has no limits. Add a [limits] table, or opt out with limits = "none".'
            )
            return Blocker(RefusalReason.NO_LIMITS, text)
        has_dead_man = self.by_underlying[number].dead_man_ms is not None
        if self._needs_dead_man and self._configured and not has_dead_man:
            text = 'To quote from this host, set limits.dead_man_ms, or opt out with "none".'
            return Blocker(RefusalReason.NO_LIMITS, text)
        if self._matcher.unreported:  # nothing was listed yet when the session opened
            self.report_unused_overrides()
        conflict = self._matcher.conflicts.get(self._catalogue.underlyings[number])
        return Blocker(RefusalReason.NO_LIMITS, conflict) if conflict else None

    def explain(
        self, reason: RefusalReason | Blocker, underlying: str, what: str, found: int
    ) -> Blocker:
        """`what` names the quote or eQuote, and `found` is the value that failed the check."""
        if isinstance(reason, Blocker):
            return reason
        number = self._catalogue.groups[underlying]
        limits = self.by_underlying[number]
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
            case RefusalReason.STALE_SPOT:
                problem = (
                    "was pegged to a spot that is NaN or past max_age_ms. Call set_spot, then peg"
                )
            case RefusalReason.MAX_MOVE:
                problem = "was pegged, and the move has passed max_move. Price it anew, and peg"
            case RefusalReason.WITHDRAWN:
                problem = "is on a side that the desk has withdrawn. `meiclient resume` lifts that"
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
            case RefusalReason.MAX_POSITION if number in self._checks.shares:
                ours, shares = self._checks.shares[number]
                problem = (
                    f"passes {limit}, of which this process has {ours} of {shares} shares: "
                    f"with the others', the firm's position could be {found}"
                )
            case RefusalReason.MAX_POSITION:
                problem = (
                    f"passes {limit}: if all that is out filled, the position would be {found}"
                )
            case RefusalReason.MAX_UNDERLYING_POSITION:
                problem = f"adds to {found} contracts held in {underlying}, with {limit}"
            case _:
                problem = f"passes {limit} with {found}"
        return Blocker(reason, printable(f"{what[0].upper()}{what[1:]} {problem}."))
