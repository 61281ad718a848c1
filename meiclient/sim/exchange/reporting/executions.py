"""Records trades, and reports them to the firm (MEI 4.2.14, 4.2.15)."""

from typing import Any

from meiclient.model.values.prices import to_decimal
from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.records import Fill
from meiclient.sim.exchange.reporting import clearing
from meiclient.sim.exchange.state.book import Interest, Leg
from meiclient.sim.exchange.state.ledger import Version
from meiclient.sim.exchange.state.legs import leg_prices
from meiclient.wire import mei
from meiclient.wire.codes import LiquidityType, ShortSale, Side, TradeSide, TradeStatus
from meiclient.wire.codes.clearing import ClearedLiquidity, LiquidityIndicator

_CLEARED_AS = {each: ClearedLiquidity[each.name] for each in LiquidityType}
_ADDED, _REMOVED, _NEITHER = LiquidityIndicator


def record(maker: Interest, taker: Interest, price: int, size: int, event_id: int) -> None:
    book, market = maker.book, maker.book.option_class.cloud.market
    legs = zip(book.legs, leg_prices(book, price), strict=True) if book.legs else None
    for leg, leg_price in legs or [(Leg(book, 1), price)]:
        trade_id = next(market.ledger.trade_ids)
        if leg.book:
            feeds = book.option_class.cloud.feeds
            feeds.trade(leg.book.security_id, trade_id, leg_price, size * abs(leg.ratio))
        for interest, indicator in (maker, _ADDED), (taker, _REMOVED):
            if interest.account:
                indicator = _NEITHER if event_id else indicator
                _execute(interest, leg, leg_price, size, event_id, trade_id, indicator)
    for watcher in market.trade_watchers:
        watcher(book, price, size)


def _execute(
    interest: Interest,
    leg: Leg,
    price: int,
    size: int,
    event_id: int,
    trade_id: int,
    indicator: LiquidityIndicator,
) -> None:
    account = interest.account
    assert account
    cloud, market = account.cloud, account.cloud.market
    ledger = market.ledger
    fill = Fill(
        mpid=account.mpid,
        symbol=leg.book.symbol if leg.book else account.option_class.symbol,
        side=Side.BID if interest.is_bid == (leg.ratio > 0) else Side.ASK,
        price=to_decimal(price),
        size=size * abs(leg.ratio),
        liquidity=interest.liquidity,
        client_message_id=interest.client_message_id,
        event_id=event_id,
        trade_id=trade_id,
        execution_id=next(ledger.execution_ids),
        cloud=cloud.name,
        session=cloud.session,
        time=market.clock.stamp(),
        stock=leg.book is None,
        test=market.testing,
    )
    ledger.fills.append(fill)
    version = Version(
        *(fill.execution_id, trade_id, fill.mpid, fill.symbol, fill.side is Side.BID),
        *(price, fill.size, fill.time, cloud.name, account.option_class.symbol),
        leg.book.contract if leg.book else None,
        leg.book.security_id if leg.book else 0,
        *(_CLEARED_AS[fill.liquidity], indicator, fill.client_message_id, interest.index, event_id),
    )
    clearing.book(market, version)
    message = _notification(fill, interest, leg, price)

    def deliver() -> None:
        if cloud.session == fill.session:  # a restart loses what was on its way
            cloud.publish_about(interest, message)

    # A late test execution would arrive after the end of the test, and pass for real.
    if market.settings.execution_delay_ms and not fill.test:
        market.clock.call_after(market.settings.execution_delay_ms * MS, deliver)
    else:
        deliver()


def _notification(fill: Fill, interest: Interest, leg: Leg, price: int) -> mei.Message:
    bought = fill.side is Side.BID
    shared: dict[str, Any] = {
        "time": fill.time,
        "mpid": fill.mpid,
        "liquidity": fill.liquidity,
        "client_message_id": fill.client_message_id,
        "event_id": fill.event_id,
        "trade_id": fill.trade_id,
        "execution_id": fill.execution_id,
        "status": TradeStatus.NEW,
        "price": price,
        "side": TradeSide.BOUGHT if bought else TradeSide.SOLD,
        "size": fill.size,
    }
    if leg.book:
        return mei.Execution(product_id=leg.book.security_id, quote_index=interest.index, **shared)
    marking = ShortSale.NOT_APPLICABLE if bought else interest.short_sale
    return mei.StockExecution(underlying=fill.symbol, short_sale=marking, **shared)
