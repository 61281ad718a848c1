"""Busts and corrects trades, and reports every version of one on the Clearing Trade Drop."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.listing import date_digits
from meiclient.sim.exchange.state.ledger import Version
from meiclient.sim.exchange.state.market import MarketState
from meiclient.wire import ctd
from meiclient.wire.codes import SystemStatus
from meiclient.wire.codes.clearing import (
    ClearedLiquidity,
    CorrectionType,
    FeeType,
    TradeAction,
    TradeType,
)
from meiclient.wire.fields import Text

_BLANK: dict[str, Any] = {
    name: "" if isinstance(kind, Text) else 0
    for name, kind in ctd.ClearingTrade.layout.kinds.items()
} | {"class_fee_type": FeeType.MAKER_TAKER, "contra_liquidity_type": ClearedLiquidity.ORDER}


def book(market: MarketState, version: Version) -> None:
    if not market.testing:
        market.ledger.add(version)
    if market.drops:
        _report(market, version, TradeAction.NEW, CorrectionType.NONE, None)


def bust(market: MarketState, version: Version) -> None:
    market.ledger.remove(version)
    kind = CorrectionType.PRICE_OR_SIZE if market.settings.bust_is_a_correction else None
    _report(market, version, TradeAction.CANCEL, kind or CorrectionType.NONE, None)


def correct(market: MarketState, old: Version, price: int, size: int, mpid: str) -> Version:
    new = old._replace(price=price, size=size, mpid=mpid, number=_next_number(market, old))
    market.ledger.remove(old)
    market.ledger.add(new)
    is_moved = mpid != old.mpid
    kind = CorrectionType.OUR_CLEARING if is_moved else CorrectionType.PRICE_OR_SIZE
    shown = new if market.settings.correction_has_new_number else new._replace(number=old.number)
    _report(market, shown, TradeAction.CORRECTION, kind, old)
    return new


def split(market: MarketState, old: Version, pieces: Sequence[tuple[int, str]]) -> list[Version]:
    """Withdraw it, and book each size to its MPID."""
    ledger, made = market.ledger, []
    ledger.remove(old)
    _report(market, old, TradeAction.CANCEL, CorrectionType.OUR_CLEARING, old)
    for size, mpid in pieces:
        new = old._replace(execution_id=next(ledger.execution_ids), size=size, mpid=mpid)
        if market.settings.split_keeps_trade_id:
            new = new._replace(number=_next_number(market, old))
        else:
            new = new._replace(trade_id=next(ledger.trade_ids), number=0)
        ledger.add(new)
        _report(market, new, TradeAction.NEW, CorrectionType.OUR_CLEARING, old)
        made.append(new)
    return made


def _next_number(market: MarketState, version: Version) -> int:
    market.ledger.last_number[version.trade_id, version.bought] += 1
    return market.ledger.last_number[version.trade_id, version.bought]


def announce(market: MarketState, status: SystemStatus) -> None:
    for drop in market.drops:
        state = ctd.SystemState(market.clock.stamp(), ctd.PROTOCOL, drop.session, status)
        _later(market, partial(drop.publish, state.encode()))


def _report(
    market: MarketState,
    version: Version,
    action: TradeAction,
    kind: CorrectionType,
    parent: Version | None,
) -> None:
    drops = [each for each in market.drops if not each.clouds or version.cloud in each.clouds]
    if not drops:
        return
    settings, contract = market.settings, version.contract
    # Other IDs overlap MEI's, which is the worst case for a client that joins by them alone.
    trade_offset, execution_offset = (0, 0) if settings.drop_has_mei_ids else (10**6, 1)
    keeps_id = action is TradeAction.NEW or settings.correction_keeps_execution_id
    execution_id = version.execution_id if keeps_id else next(market.ledger.execution_ids)
    is_bare = action is TradeAction.CANCEL and not settings.cancel_repeats_terms
    is_manual = version.liquidity is ClearedLiquidity.MANUAL
    fields: dict[str, Any] = {
        "processing_time": market.clock.stamp(),
        "trade_time": version.time,
        "action": action,
        "trade_type": TradeType.MANUAL if is_manual else TradeType.AUTOMATIC,
        "trade_id": version.trade_id + trade_offset,
        "execution_id": execution_id + execution_offset,
        "correction": version.number,
        "correction_type": kind,
        "event_id": version.event_id,
        "product_id": version.product_id,
        "underlying": version.underlying,
        "side": version.side,
        "price": 0 if is_bare else version.price,
        "size": 0 if is_bare else version.size,
        "mpid": version.mpid,
        "client_message_id": version.client_message_id,
        "quote_index": version.quote_index,
        "liquidity": version.liquidity,
        "liquidity_indicator": version.indicator,
    }
    if parent:
        fields["reference_trade_time"] = parent.time
        fields["reference_trade_id"] = parent.trade_id + trade_offset
        fields["reference_correction"] = parent.number
    if contract:
        fields |= {"root": contract.root, "strike": contract.strike, "right": contract.right}
        fields["expiry"] = int(date_digits(contract.expiry))
    data = ctd.ClearingTrade(**_BLANK | fields).encode()
    for drop in drops:
        _later(market, partial(drop.publish, data))


def _later(market: MarketState, send: partial[None]) -> None:
    if market.settings.drop_delay_ms:
        market.clock.call_after(market.settings.drop_delay_ms * MS, send)
    else:
        send()
