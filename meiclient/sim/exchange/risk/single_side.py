"""Single-side protection (MEI 1.4; manual 10.07)."""

from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.state.book import Interest
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, EQuoteKind


def on_exhausted(interest: Interest) -> None:
    """A trade has taken all that remained of it."""
    account, book = interest.account, interest.book
    if account is None or interest.kind not in (None, EQuoteKind.IOC):
        return
    market = account.cloud.market
    if not market.settings.protects_single_sides(account.mpid):
        return
    account.single_sides[book, interest.is_bid] = None
    if quote := book.sides[interest.is_bid].get(account.mpid):
        notices.cancel(quote, CancelReason.SINGLE_SIDE_PROTECTION)
    notice = mei.SingleSideTrigger(
        market.clock.stamp(),
        account.mpid,
        book.scope,
        book.security_id,
        interest.side,
        interest.client_message_id,
        interest.index,
    )
    account.cloud.publish(notice, account.mpid)
