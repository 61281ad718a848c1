"""Choosing the ToM message for a change in the top of market."""

from typing import NamedTuple

from meiclient.wire import tom
from meiclient.wire.codes import QuoteCondition
from meiclient.wire.layout import Message


class Best(NamedTuple):
    """One side of the top of market. `Best()` is an empty side."""

    price: int = 0
    size: int = 0
    customer_size: int = 0
    condition: QuoteCondition = QuoteCondition.REGULAR


# By whether the side is the ask, is compact, and has a better price set by a Priority Customer.
_ONE_SIDED: dict[tuple[bool, bool, bool], type[Message]] = {
    (False, True, False): tom.CompactBid,
    (False, True, True): tom.CompactCustomerBid,
    (False, False, False): tom.WideBid,
    (False, False, True): tom.WideCustomerBid,
    (True, True, False): tom.CompactAsk,
    (True, True, True): tom.CompactCustomerAsk,
    (True, False, False): tom.WideAsk,
    (True, False, True): tom.WideCustomerAsk,
}


def one_sided(nanoseconds: int, product_id: int, old: Best, new: Best, *, is_ask: bool) -> bytes:
    better = not old.size or (new.price < old.price if is_ask else new.price > old.price)
    compact = _is_compact(new)
    message = _ONE_SIDED[is_ask, compact, better and new.customer_size > 0]
    return _pack(message, nanoseconds, product_id, *_raw(new, compact))


def two_sided(nanoseconds: int, product_id: int, bid: Best, ask: Best) -> bytes:
    compact = _is_compact(bid) and _is_compact(ask)
    message = tom.CompactBidAsk if compact else tom.WideBidAsk
    return _pack(message, nanoseconds, product_id, *_raw(bid, compact), *_raw(ask, compact))


def _is_compact(side: Best) -> bool:
    return side.price % 100 == 0 and max(side.price // 100, side.size) <= 0xFFFF


def _raw(side: Best, compact: bool) -> tuple[int, int, int, int]:
    price = side.price // 100 if compact else side.price
    return price, side.size, side.customer_size, side.condition.byte


def _pack(message: type[Message], *values: int) -> bytes:
    return message.layout.struct.pack(message.layout.code, *values)
