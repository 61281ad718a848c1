"""Takes an eQuote through the same checks as a quote (promise 12)."""

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.records import UnderlyingRisk
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.liquidity.equotes.terms import Terms
from meiclient.engine.liquidity.quotes import Quotes
from meiclient.engine.reference.complex import ComplexListing
from meiclient.engine.risk.limits import LimitBook
from meiclient.engine.risk.permission import Permission
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import MeiError, Refused
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.prices import MAX_PRICE, to_decimal
from meiclient.wire.codes import EQuoteKind, Side

Legs = list[tuple[int, int]]  # the side and the contracts of each option leg


class EQuoteChecks:
    def __init__(
        self,
        context: Context,
        checks: RiskChecks,
        strategies: ComplexListing,
        states: ProtectionStates,
        permission: Permission,
        limits: LimitBook,
        quotes: Quotes,
    ) -> None:
        self._now = context.timers.now
        self._checks = checks
        self._strategies = strategies
        self._states = states
        self._permission = permission
        self._limits = limits
        self._quotes = quotes
        self.refused: Signal[[]] = Signal()  # by a limit

    def check(
        self, state: ProtectionState, terms: Terms, price: int, size: int, *, sending: bool = False
    ) -> MeiError | None:
        """Made at the call, and again at the write, when its own size is already counted."""
        if blocker := self._permission.for_equotes(state, complex=terms.is_complex):
            return blocker.error()
        if sending and (state.quoting.awaiting_store or state.cloud.ids.is_exhausted):
            text = "state_dir has not yet stored what this eQuote needs. Try again soon."
            return Refused(text, RefusalReason.STORAGE)
        self._states.finish_sweeps(state.number)
        legs = [(side, ratio * size) for side, ratio in terms.legs if side is not None]
        if self._admits(state, terms, price, size, legs) and self._fits(state, legs, sending):
            return None
        what = f"the eQuote to {'buy' if terms.side is Side.BID else 'sell'} {size:,}"
        what = f"{what} of {terms.instrument} at {to_decimal(price)}"
        checks = self._checks
        blocker = self._limits.explain(checks.reason, state.underlying, what, checks.found)
        self.refused.emit()
        return blocker.error()

    def _admits(
        self, state: ProtectionState, terms: Terms, price: int, size: int, legs: Legs
    ) -> bool:
        checks, risk, instrument = self._checks, state.quoting.risk, terms.instrument
        if isinstance(instrument, ComplexStrategy):
            is_protected = (instrument, terms.side) in state.protected_complex_sides
        else:
            is_protected = state.table.side(legs[0][0]).single_side_protected > 0
        if is_protected and terms.kind is EQuoteKind.IOC:  # the other kinds are exempt (MEI 1.4)
            return checks.deny(RefusalReason.SINGLE_SIDE_PROTECTION, 0)
        if not isinstance(instrument, ComplexStrategy):
            is_clear = self._quotes.intakes[state.mpid].clears_siblings(legs[0][0], price)
            return is_clear and checks.admits(risk, legs[0][0], price, size, self._now())
        current = self._strategies.current(instrument)
        if current is None or not current.active:
            return checks.deny(RefusalReason.INACTIVE, 0)
        return (
            all(checks.admits_size(self._risk_of(side), side, each) for side, each in legs)
            and checks.admits_value(risk, abs(price), size)
            and (risk.max_age < 0 or self.is_in_collar(state, terms, price))
        )

    def _risk_of(self, side: int) -> UnderlyingRisk:
        return self._checks.underlyings[self._checks.underlying[side >> 1]]

    def is_in_collar(self, state: ProtectionState, terms: Terms, price: int) -> bool:
        """A net price is held to the legs' net reference price."""
        checks, paid = self._checks, 0
        for side, ratio in terms.legs:
            if side is None or not checks.has_reference(
                self._risk_of(side), side >> 1, self._now()
            ):
                return checks.deny(RefusalReason.NO_REFERENCE, 0)
            paid += (-ratio if side & 1 else ratio) * checks.reference[side >> 1]
        net = paid if terms.side is Side.BID else -paid
        if abs(net) > MAX_PRICE:
            return checks.deny(RefusalReason.COLLAR, net)
        return checks.in_collar(state.quoting.risk, price, net)

    def _fits(self, state: ProtectionState, legs: Legs, sending: bool) -> bool:
        for side, _ in legs:
            contracts = 0 if sending else sum(each for leg, each in legs if leg == side)
            if not self._checks.has_room(self._risk_of(side), side, contracts):
                return False
        return not sending or self._checks.spend(state.quoting.risk, self._now())
