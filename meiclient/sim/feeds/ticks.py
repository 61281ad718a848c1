"""Choosing the ToM message for a change in the top of market."""

from functools import partial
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
_COMPACT_BOTH = partial(tom.CompactBidAsk.layout.struct.pack, tom.CompactBidAsk.layout.code)
_WIDE_BOTH = partial(tom.WideBidAsk.layout.struct.pack, tom.WideBidAsk.layout.code)
_PACKERS = {
    key: partial(message.layout.struct.pack, message.layout.code)
    for key, message in _ONE_SIDED.items()
}


# These run at every quote of a backtest, so they call nothing that they can do in place.
def one_sided(nanoseconds: int, product_id: int, old: Best, new: Best, *, is_ask: bool) -> bytes:
    price, size, customers, condition = new
    sets_price = customers > 0 and (
        not old.size or (price < old.price if is_ask else price > old.price)
    )
    cents, rest = divmod(price, 100)
    compact = not rest and cents | size <= 0xFFFF
    return _PACKERS[is_ask, compact, sets_price](
        nanoseconds, product_id, cents if compact else price, size, customers, condition.byte
    )


def two_sided(nanoseconds: int, product_id: int, bid: Best, ask: Best) -> bytes:
    bid_price, bid_size, bid_customers, bid_condition = bid
    ask_price, ask_size, ask_customers, ask_condition = ask
    bid_cents, ask_cents, pack = bid_price // 100, ask_price // 100, _WIDE_BOTH
    in_cents = not (bid_price % 100 or ask_price % 100)
    if in_cents and bid_cents | ask_cents | bid_size | ask_size <= 0xFFFF:
        bid_price, ask_price, pack = bid_cents, ask_cents, _COMPACT_BOTH
    return pack(
        nanoseconds,
        product_id,
        bid_price,
        bid_size,
        bid_customers,
        bid_condition.byte,
        ask_price,
        ask_size,
        ask_customers,
        ask_condition.byte,
    )
