"""Records trades, and reports them to the firm (MEI 4.2.14, 4.2.15)."""

from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.reporting import clearing
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.state.ledger import Version
from meiclient.sim.exchange.state.legs import leg_prices
from meiclient.wire import mei
from meiclient.wire.codes import LiquidityType, ShortSale, TradeStatus
from meiclient.wire.codes.clearing import ClearedLiquidity, LiquidityIndicator

_CLEARED_AS = {each: ClearedLiquidity[each.name] for each in LiquidityType}
_ADDED, _REMOVED, _NEITHER = LiquidityIndicator
_EXECUTION, _NEW = mei.Execution.layout, TradeStatus.NEW


def record(maker: Interest, taker: Interest, price: int, size: int, event_id: int) -> None:
    book, cloud = maker.book, maker.book.option_class.cloud
    legs = zip(book.legs, leg_prices(book, price), strict=True) if book.legs else None
    for (leg, ratio), leg_price in legs or [((book, 1), price)]:
        trade_id = next(cloud.market.ledger.trade_ids)
        if leg:
            cloud.feeds.trade(leg.security_id, trade_id, leg_price, size * abs(ratio))
        for interest, indicator in (maker, _ADDED), (taker, _REMOVED):
            if interest.account:
                indicator = _NEITHER if event_id else indicator
                _execute(interest, leg, leg_price, size * ratio, event_id, trade_id, indicator)
    for watcher in cloud.market.trade_watchers:
        watcher(book, price, size)


def _execute(
    interest: Interest,
    leg: Book | None,
    price: int,
    size: int,
    event_id: int,
    trade_id: int,
    indicator: LiquidityIndicator,
) -> None:
    """No `leg` is the stock, and a negative `size` is in a leg that a buyer sells."""
    account = interest.account
    assert account
    cloud, market, underlying = account.cloud, account.cloud.market, account.option_class.symbol
    session, liquidity = cloud.session, interest.liquidity
    version = Version(  # by position, which is quicker
        next(market.ledger.execution_ids),
        trade_id,
        account.mpid,
        leg.symbol if leg else underlying,
        interest.is_bid == (size > 0),
        price,
        abs(size),
        market.clock.stamp(),
        cloud.name,
        underlying,
        leg.contract if leg else None,
        leg.security_id if leg else 0,
        _CLEARED_AS[liquidity],
        indicator,
        interest.client_message_id,
        interest.index,
        event_id,
    )
    market.ledger.note_fill(version, liquidity, session, market.testing)
    clearing.book(market, version)
    data = _notification(version, liquidity) if leg else _stock_notification(version, interest)

    def deliver() -> None:
        if cloud.session == session:  # a restart loses what was on its way
            cloud.publish_about(interest, data, is_cancel=False)

    # A late test execution would arrive after the end of the test, and pass for real.
    if market.settings.execution_delay_ms and not market.testing:
        market.clock.call_after(market.settings.execution_delay_ms * MS, deliver)
    else:
        deliver()


def _notification(fill: Version, liquidity: LiquidityType) -> bytes:
    """Packed directly, since a backtest makes very many."""
    return _EXECUTION.struct.pack(
        _EXECUTION.code,
        fill.time,
        fill.mpid.encode().ljust(4),
        fill.product_id,
        liquidity.byte,
        fill.client_message_id,
        fill.quote_index,
        fill.event_id,
        fill.trade_id,
        fill.execution_id,
        _NEW.byte,
        fill.price,
        fill.side.byte,
        fill.size,
    )


def _stock_notification(fill: Version, interest: Interest) -> bytes:
    return mei.StockExecution(
        time=fill.time,
        mpid=fill.mpid,
        underlying=fill.symbol,
        liquidity=interest.liquidity,
        client_message_id=fill.client_message_id,
        event_id=fill.event_id,
        trade_id=fill.trade_id,
        execution_id=fill.execution_id,
        status=_NEW,
        price=fill.price,
        side=fill.side,
        size=fill.size,
        short_sale=ShortSale.NOT_APPLICABLE if fill.bought else interest.short_sale,
    ).encode()
