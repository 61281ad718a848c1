"""Builds and sends the notifications that several rules have in common."""

import datetime

from meiclient.model.values.prices import SCALE
from meiclient.sim.exchange.listing import Contract, date_digits
from meiclient.sim.exchange.pricing import closing_time
from meiclient.sim.exchange.state.accounts import OptionClass
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.wire import mei
from meiclient.wire.codes import (
    Activity,
    CancelReason,
    EventReason,
    Flag,
    Increment,
    OpeningMarket,
    Side,
    SystemStatus,
    UnderlyingStatus,
    UpdateReason,
)

PRIORITY_WIDTH = 5 * SCALE
_LONG_TERM = datetime.timedelta(days=270)
_SERIES = mei.SeriesUpdate.layout
_FLAG = (Flag.NO.byte, Flag.YES.byte)
_ACTIVITY = (Activity.INACTIVE.byte, Activity.ACTIVE.byte)
_OPENING_MARKET = OpeningMarket.FIRST_TO_OPEN.byte


def cancel(interest: Interest, reason: CancelReason) -> None:
    """Remove a quote or eQuote, and say why (MEI 4.2.13)."""
    size, account = interest.size, interest.account
    interest.remove()
    if account is None:
        return
    cloud = account.cloud
    notice = mei.CancelNotification(
        time=cloud.market.clock.stamp(),
        mpid=account.mpid,
        security_id=interest.book.security_id,
        liquidity=interest.liquidity,
        client_message_id=interest.client_message_id,
        quote_index=interest.index,
        side=interest.side,
        size=0 if interest.is_quote else size,
        engine_sequence=cloud.next_sequence(),
        reason=reason,
    )
    cloud.publish_about(interest, notice.encode(), is_cancel=True)


def is_long_term(contract: Contract, today: datetime.date) -> bool:
    return contract.expiry - today > _LONG_TERM


def series_update(cloud: Cloud, product_id: int) -> bytes:
    """MEI 3.1. Packed directly, since a day starts with one for every series."""
    contract, book = cloud.contracts[product_id], cloud.books.get(product_id)
    underlying = cloud.roots[contract.root].underlying
    tick_class = ord(underlying.tick_class)
    return _SERIES.struct.pack(
        _SERIES.code,
        cloud.market.clock.stamp(),
        product_id,
        underlying.symbol.encode().ljust(11),
        contract.root.encode().ljust(6),
        date_digits(contract.expiry).encode(),
        contract.strike,
        ord(contract.right),
        b"09:30:00",
        b"%02d:%02d:00" % divmod(closing_time(underlying) // 60, 60),
        _FLAG[book is not None and book.closing_only],
        _FLAG[is_long_term(contract, cloud.market.listing.trading_date)],
        _ACTIVITY[book is None or book.active],
        tick_class,
        tick_class,
        _OPENING_MARKET,
        PRIORITY_WIDTH,
    )


def strategy(book: Book, reason: UpdateReason) -> None:
    cloud = book.option_class.cloud
    legs = tuple(
        mei.Leg(leg.security_id if leg else 0, abs(ratio), Side.BID if ratio > 0 else Side.ASK)
        for leg, ratio in book.legs
    )
    activity = Activity.ACTIVE if book.tradable else Activity.INACTIVE
    time, symbol = cloud.market.clock.stamp(), book.option_class.symbol
    cloud.publish(mei.StrategyDefinition(time, book.security_id, symbol, activity, reason, legs))


def system_state(cloud: Cloud, status: SystemStatus, time: int) -> None:
    version = cloud.market.settings.application_protocol
    cloud.publish(mei.SystemState(time, version, cloud.session, status))


def underlying_status(
    option_class: OptionClass, reason: EventReason = EventReason.AUTOMATIC, delay: int = 0
) -> None:
    if status := option_class.status:
        time = option_class.cloud.market.clock.stamp()
        expected = 0 if status is UnderlyingStatus.HALTED else time + delay
        notice = mei.UnderlyingTradingStatus(time, option_class.symbol, status, reason, expected)
        option_class.cloud.publish(notice)


def width_tables(clouds: list[Cloud]) -> None:
    """Every row is sent again when any has changed (MEI 3.6)."""
    market = clouds[0].market
    for tick_class, rows in market.widths.tables.items():
        for row in rows:
            notice = mei.OpeningQuoteWidth(market.clock.stamp(), Increment.parse(tick_class), *row)
            for cloud in clouds:
                cloud.publish(notice)
