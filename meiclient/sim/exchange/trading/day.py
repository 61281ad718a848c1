"""The course of a day: sessions, system states, openings and halts."""

from meiclient.sim.exchange.reporting import clearing, notices
from meiclient.sim.exchange.risk import arm, arm_settings, protections
from meiclient.sim.exchange.state.accounts import EVERYTHING, OptionClass
from meiclient.sim.exchange.state.book import Book
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.trading import away, opening
from meiclient.wire import mei
from meiclient.wire.codes import (
    Arm2State,
    CancelReason,
    EventReason,
    SystemStatus,
    TriggerReason,
    UnderlyingStatus,
    UpdateReason,
)


def start_session(cloud: Cloud) -> None:
    """Publish all that a firm needs to know, as the first messages of a session."""
    market, stamp = cloud.market, cloud.market.clock.stamp
    cloud.feeds.start_session(cloud.session)
    if market.status:
        notices.system_state(cloud, SystemStatus.STARTED, stamp())
    cloud.publish_many([notices.series_update(cloud, each) for each in cloud.contracts])
    for book in cloud.strategies.values():
        notices.strategy(book, UpdateReason.NEW)
    notices.width_tables([cloud])
    for symbol, multiplier in market.widths.relief.items():
        if not symbol or symbol in cloud.classes:
            cloud.publish(mei.QuoteWidthRelief(stamp(), symbol, multiplier))
    arm_settings.carry_over(cloud)
    arm.announce_firm(market, [cloud], Arm2State.TRIGGERED)
    for account in cloud.accounts():
        arm.announce_underlying(account, Arm2State.TRIGGERED)
    if market.status and market.status is not SystemStatus.STARTED:
        notices.system_state(cloud, market.status, stamp())
    for option_class in cloud.classes.values():
        notices.underlying_status(option_class)
    if market.testing:
        notices.system_state(cloud, SystemStatus.TEST_STARTED, stamp())


def restart(cloud: Cloud, *, renumber: bool) -> None:
    """A new session on an empty book, for a cloud that has no connections left."""
    _empty(cloud)
    for account in cloud.accounts():
        account.single_sides.clear()
        account.engagement.clear()
        if not protections.lock(account):
            account.protection.clear()
    for gateway in cloud.gateways:
        for line in gateway.lines:
            line.history = []
    if not cloud.market.settings.restart_keeps_session_id:
        cloud.session = cloud.session % 255 + 1
    cloud.ended = False
    if renumber:
        _renumber(cloud)
    start_session(cloud)


def _renumber(cloud: Cloud) -> None:
    """Give each Product ID to the next contract, which is the worst case for a stale one."""
    ids, contracts = list(cloud.contracts), list(cloud.contracts.values())
    for product_id, contract in zip(ids, contracts[1:] + contracts[:1], strict=True):
        cloud.list_series(product_id, contract)
    books, cloud.books = cloud.books, {}
    for book in books.values():
        assert book.contract
        book.security_id = cloud.product_ids[book.contract]
        cloud.books[book.security_id] = book


def set_system_status(market: MarketState, status: SystemStatus) -> None:
    if status in (SystemStatus.TEST_STARTED, SystemStatus.TEST_ENDED):
        market.testing = status is SystemStatus.TEST_STARTED
        clearing.announce(market, status)
    else:
        market.status = status
    time = market.clock.stamp()
    for cloud in market.clouds:
        if status is not SystemStatus.CLOSED or market.settings.notice_of_close:
            notices.system_state(cloud, status, time)
        else:  # as between the closing time and the end of system hours
            for account in cloud.accounts():
                for interest in (*account.quotes, *account.equotes.values()):
                    notices.cancel(interest, CancelReason.UNUSED_IN_ROTATION)
        if status is SystemStatus.CLOSED:
            _empty(cloud)


def announce_opening(option_class: OptionClass, delay: int) -> None:
    """Open after `delay`, unless a halt comes first."""
    first = option_class.status in (None, UnderlyingStatus.OPENING)
    option_class.status = UnderlyingStatus.OPENING if first else UnderlyingStatus.REOPENING
    notices.underlying_status(option_class, delay=delay)
    clock = option_class.cloud.market.clock
    option_class.opens_at = clock.now + delay

    def open_if_due() -> None:
        if option_class.opens_at == clock.now:
            _open(option_class)

    if delay:
        clock.call_after(delay, open_if_due)
    else:
        _open(option_class)


def _open(option_class: OptionClass) -> None:
    option_class.is_open, option_class.opens_at = True, None
    for book in option_class.books:
        opening.begin(book)


def halt(option_class: OptionClass, reason: EventReason) -> None:
    auctions = [book.auction for book in option_class.books if book.auction]
    # Auctions end and trade as the halt begins, so either can be told first (MEI 4.2.7).
    notice_first = option_class.cloud.market.settings.halt_notice_before_fills
    for auction in () if notice_first else auctions:
        auction.end(halted=True)
    option_class.is_open, option_class.opens_at = False, None
    option_class.status = UnderlyingStatus.HALTED
    option_class.revision += 1
    notices.underlying_status(option_class, reason)
    for account in option_class.accounts.values():
        if not notice_first:
            protections.purge(account, EVERYTHING, TriggerReason.HALT)
        protections.announce(account, EVERYTHING, TriggerReason.HALT)
    if notice_first:
        for auction in auctions:
            auction.end(halted=True, purged=True)
        for account in option_class.accounts.values():
            protections.purge(account, EVERYTHING, TriggerReason.HALT)
    for book in option_class.books:
        book.imbalance_ends = None
        away.withdraw(book)
        book.changed()


def clear(book: Book) -> None:
    """Remove everything, with no cancel notifications."""
    for interest in book.interest():
        interest.remove()
    if book.auction:
        book.auction.abandon()
    book.option_class.revision += 1


def _empty(cloud: Cloud) -> None:
    for book in (*cloud.books.values(), *cloud.strategies.values()):
        clear(book)
