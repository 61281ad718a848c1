"""Takes an eQuote through the same gate as a quote (promise 12)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import MeiError
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.prices import MAX_PRICE, to_decimal
from meiclient.wire.codes import EQuoteKind, Side

if TYPE_CHECKING:
    from meiclient.engine.orders import Version


def check(version: Version, *, sending: bool = False) -> MeiError | None:
    """Made at the call, and again at the write, when its own size is already counted."""
    engine, guard, terms = version.engine, version.order.guard, version.order.terms
    obstacle = guard.equote_obstacle(complex=terms.is_complex) or guard.claim()
    if obstacle is None:
        if _admits(version) and _fits(version, sending):
            return None
        what = f"the eQuote to {'buy' if terms.side is Side.BID else 'sell'} {version.size:,}"
        what = f"{what} of {terms.instrument} at {to_decimal(version.price)}"
        gate = engine.gate
        obstacle = engine.limits.explain(gate.reason, guard.underlying, what, gate.found)
        engine.breakers.check_rate()
    return obstacle.error()


def _legs(version: Version) -> list[tuple[int, int]]:
    """The side and the contracts of each option leg."""
    legs = version.order.terms.legs
    return [(side, ratio * version.size) for side, ratio in legs if side is not None]


def _admits(version: Version) -> bool:
    engine, quoter, terms = version.engine, version.order.guard.quoter, version.order.terms
    shut = engine.single_sides.is_shut(quoter, terms.instrument, terms.side)
    if shut and terms.kind is EQuoteKind.IOC:  # the other kinds are exempt (MEI 1.4)
        return engine.gate.deny(RefusalReason.SINGLE_SIDE_PROTECTION, 0)
    if isinstance(terms.instrument, ComplexStrategy):
        return _admits_complex(version, terms.instrument)
    ((side, size),) = _legs(version)
    return quoter.wishes.clears_siblings(side, version.price) and engine.gate.admits(
        side, version.price, size, engine.timers.now()
    )


def _admits_complex(version: Version, strategy: ComplexStrategy) -> bool:
    """Sizes count leg by leg. The net price is held to the legs' net reference price."""
    engine, group, terms = version.engine, version.order.guard.group, version.order.terms
    gate, current = engine.gate, engine.strategies.current(strategy)
    if current is None or not current.active:
        return gate.deny(RefusalReason.INACTIVE, 0)
    if not all(gate.admits_size(side, contracts) for side, contracts in _legs(version)):
        return False
    if not gate.admits_value(group, abs(version.price), version.size):
        return False
    if gate.max_age[group] < 0:
        return True
    paid = 0
    for side, ratio in terms.legs:
        if side is None or not gate.has_reference(side >> 1, engine.timers.now()):
            return gate.deny(RefusalReason.NO_REFERENCE, 0)
        paid += (-ratio if side & 1 else ratio) * gate.reference[side >> 1]
    net = paid if terms.side is Side.BID else -paid
    if abs(net) > MAX_PRICE:
        return gate.deny(RefusalReason.COLLAR, net)
    return gate.in_collar(group, version.price, net)


def _fits(version: Version, sending: bool) -> bool:
    gate, legs = version.engine.gate, _legs(version)
    for side, _ in legs:
        contracts = sum(each for leg, each in legs if leg == side)
        if not gate.has_room(side, 0 if sending else contracts):
            return False
    return not sending or gate.spend(version.order.guard.group, version.engine.timers.now())
