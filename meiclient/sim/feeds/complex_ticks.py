"""Choosing the cToM message for a change in a strategy's top of market."""

from typing import NamedTuple

from meiclient.wire import ctom
from meiclient.wire.codes import ComplexCondition


class NetBest(NamedTuple):
    """One side. With no size it is empty, since 0 is a price."""

    price: int = 0
    size: int = 0
    customer_size: int = 0
    condition: ComplexCondition = ComplexCondition.REGULAR


# The compact and the wide type code, by whether there is a bid and an ask to state.
_CODES = {(True, False): (b"b", b"e"), (False, True): (b"o", b"f"), (True, True): (b"m", b"w")}
_NEWER, _OLDER = ({cls.layout.code: cls for cls in form} for form in (ctom.MESSAGES, ctom.OLDER))


def update(
    nanoseconds: int, strategy_id: int, bid: NetBest | None, ask: NetBest | None, *, older: bool
) -> bytes:
    """The shortest message that states the sides which are given."""
    sides = [side for side in (bid, ask) if side]
    compact = all(
        not side.price % 100 and -0x8000 <= side.price // 100 < 0x8000 and side.size <= 0xFFFF
        for side in sides
    )
    values: list[object] = [nanoseconds, strategy_id]
    for price, size, customer_size, condition in sides:
        sizes = (size,) if older else (size, customer_size)
        values += [price // 100 if compact else price, *sizes, condition]
    code = _CODES[bool(bid), bool(ask)][not compact]
    return (_OLDER if older else _NEWER)[code](*values).encode()
