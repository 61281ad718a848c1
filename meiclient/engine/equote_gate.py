"""Takes an eQuote through the same gate as a quote (promise 12)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import MeiError
from meiclient.model.prices import to_decimal
from meiclient.model.refusals import RefusalReason
from meiclient.wire.codes import EQuoteKind, Side

if TYPE_CHECKING:
    from meiclient.engine.orders import Version


def check(version: Version, *, sending: bool = False) -> MeiError | None:
    """Made at the call, and again at the write, when its own size is already counted."""
    order, engine = version.order, version.engine
    guard, terms = order.guard, order.terms
    obstacle = guard.equote_obstacle(complex=terms.is_complex) or guard.claim()
    if obstacle is None:
        reason = _limit(version, sending)
        if reason is None:
            return None
        price, found = to_decimal(version.price), engine.gate.found
        what = f"the eQuote to {'buy' if terms.side is Side.BID else 'sell'} {version.size:,}"
        what = f"{what} of {terms.instrument} at {price}"
        obstacle = engine.limits.explain(reason, guard.underlying, what, found)
        engine.breakers.check_rate()
    return obstacle.error()


def _limit(version: Version, sending: bool) -> RefusalReason | None:
    order, gate, now = version.order, version.engine.gate, version.engine.timers.now()
    quoter, terms, size = order.guard.quoter, order.terms, version.size
    legs = [(side, ratio * size) for side, ratio in terms.legs if side is not None]
    # Single side protection stops only IOC eQuotes (MEI 1.4).
    if terms.kind is EQuoteKind.IOC and version.engine.single_sides.is_shut(
        quoter, terms.instrument, terms.side
    ):
        return RefusalReason.SINGLE_SIDE_PROTECTION
    if isinstance(terms.instrument, ComplexStrategy):
        reason = _complex_limit(version, terms.instrument, legs)
    elif quoter.wishes.crosses_sibling(legs[0][0], version.price):
        reason = RefusalReason.SIBLING_CROSSED
    else:
        reason = gate.check(legs[0][0], version.price, size, now)
    for side, _ in legs:
        contracts = sum(each for leg, each in legs if leg == side)
        reason = reason or gate.check_position(side, 0 if sending else contracts)
    return reason or (gate.spend(order.guard.group, now) if sending else None)


def _complex_limit(
    version: Version, strategy: ComplexStrategy, legs: list[tuple[int, int]]
) -> RefusalReason | None:
    """Sizes count leg by leg. The net price is held to the legs' net reference price."""
    gate, group = version.engine.gate, version.order.guard.group
    current = version.engine.strategies.current(strategy)
    if current is None or not current.active:
        return RefusalReason.INACTIVE
    for side, contracts in legs:
        if reason := gate.check_size(side, contracts):
            return reason
    reason = gate.check_value(group, abs(version.price), version.size)
    if reason or gate.max_age[group] < 0:
        return reason
    now, terms = version.engine.timers.now(), version.order.terms
    if any(side is None or not gate.has_reference(side >> 1, now) for side, _ in terms.legs):
        return RefusalReason.NO_REFERENCE
    paid = sum(
        (-ratio if side & 1 else ratio) * gate.reference[side >> 1]
        for side, ratio in terms.legs
        if side is not None
    )
    net = gate.found = paid if terms.side is Side.BID else -paid
    within = abs(net) < 1 << 31 and gate.in_collar(group, version.price, net)
    return None if within else RefusalReason.COLLAR
