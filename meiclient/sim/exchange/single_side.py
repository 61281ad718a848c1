"""Single-side protection (MEI 1.4, 4.1.15; manual 10.07)."""

from meiclient.sim.exchange import notices
from meiclient.sim.exchange.book import Interest
from meiclient.sim.exchange.gateway import Gateway
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, EQuoteKind, ResetSide, SecurityScope
from meiclient.wire.codes import SingleSideResetStatus as Status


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


def on_reset(gateway: Gateway, request: mei.SingleSideReset) -> mei.Message:
    status = _reset(gateway, request)
    return mei.SingleSideResetResponse(request.client_message_id, request.mpid, status)


def _reset(gateway: Gateway, request: mei.SingleSideReset) -> Status:
    cloud = gateway.cloud
    if request.mpid not in gateway.mpids:
        return Status.UNKNOWN_MPID
    if not cloud.market.settings.protects_single_sides(request.mpid):
        return Status.NOT_ENABLED
    if not request.scope.known:
        return Status.INVALID_SCOPE
    if not request.side.known or (request.side is ResetSide.BOTH) != (request.security_id == 0):
        return Status.INVALID_SIDE
    if request.security_id == 0:
        for account in cloud.accounts(request.mpid):
            kept = [key for key in account.single_sides if key[0].scope is not request.scope]
            account.single_sides = dict.fromkeys(kept)
        return Status.OK
    find = cloud.series if request.scope is SecurityScope.SERIES else cloud.strategies.get
    if (book := find(request.security_id)) is None:
        return Status.INVALID_SECURITY
    account = book.option_class.accounts[request.mpid]
    account.single_sides.pop((book, request.side is ResetSide.BID), None)
    return Status.OK
