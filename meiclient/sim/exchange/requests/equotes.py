"""Enters, replaces and cancels simple and complex eQuotes (MEI 4.1.3 to 4.1.6)."""

from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.requests import equote_rules
from meiclient.sim.exchange.requests.equote_rules import IMMEDIATE, Request
from meiclient.sim.exchange.state.accounts import Account
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.sim.exchange.trading import matching
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, EQuoteAction, EQuoteStatus, Side


def on_simple(cloud: Cloud, gateway: Gateway, request: mei.EQuote) -> mei.Message:
    outcome = _handle(cloud, gateway, request, cloud.series(request.product_id))
    return mei.EQuoteResponse(request.client_message_id, request.mpid, *outcome)


def on_complex(cloud: Cloud, gateway: Gateway, request: mei.ComplexEQuote) -> mei.Message:
    outcome = 0, EQuoteStatus.COMPLEX_DISABLED
    if cloud.market.settings.complex_enabled:
        outcome = _handle(cloud, gateway, request, cloud.strategies.get(request.strategy_id))
    return mei.ComplexEQuoteResponse(request.client_message_id, request.mpid, *outcome)


def _handle(
    cloud: Cloud, gateway: Gateway, request: Request, book: Book | None
) -> tuple[int, EQuoteStatus]:
    """The eQuote ID and the status to answer with."""
    market = cloud.market
    if scripted := market.scripted_status("equote"):
        return 0, EQuoteStatus.from_byte(ord(scripted))
    if request.mpid not in market.mpids:
        return 0, EQuoteStatus.UNKNOWN_MPID
    if book is None:
        return 0, EQuoteStatus.INVALID_PRODUCT
    account = book.option_class.accounts[request.mpid]
    target = account.equotes.get((book, request.target_message_id))
    if status := equote_rules.objection(cloud, gateway, request, book, account, target):
        return 0, status

    message_id = request.client_message_id
    if target and request.action is not EQuoteAction.NEW:
        target.remove()  # with no cancel notification: the response confirms it
        equote_id = target.equote_id
        if market.settings.replaced_equote_keeps_id:
            message_id = target.client_message_id
    else:
        equote_id = next(market.equote_ids)
    if request.action is not EQuoteAction.CANCEL:
        _enter(cloud, gateway, request, book, account, equote_id, message_id)
    return equote_id, EQuoteStatus.ACCEPTED


def _enter(
    cloud: Cloud,
    gateway: Gateway,
    request: Request,
    book: Book,
    account: Account,
    equote_id: int,
    message_id: int,
) -> None:
    equote = Interest(
        book,
        request.side is Side.BID,
        request.price,
        request.size,
        cloud.next_sequence(),
        account,
        gateway,
        message_id,
        kind=request.kind,
        equote_id=equote_id,
        event_id=request.event_id,
    )
    if isinstance(request, mei.ComplexEQuote):
        equote.short_sale = request.short_sale
    if request.kind in IMMEDIATE:
        reason = _cannot_trade(book)
        if reason is None:
            matching.arrive(equote)
        if equote.size:
            notices.cancel(equote, reason or CancelReason.UNEXECUTED)
        return
    account.equotes[book, message_id] = equote
    if book.auction and request.event_id:
        book.auction.respond(equote)
    else:  # it waits for the opening
        matching.place(equote)


def _cannot_trade(book: Book) -> CancelReason | None:
    """Why an immediate eQuote is cancelled without looking at the book (MEI 4.1.5, 4.2.13)."""
    if not book.is_open:
        return CancelReason.STRATEGY_NOT_OPEN if book.legs else CancelReason.UNEXECUTED
    if book.legs and book.auction:
        return CancelReason.STRATEGY_IN_AUCTION
    if any(leg.book and leg.book.auction for leg in book.legs):
        return CancelReason.LEG_IN_PRIME_AUCTION
    return None
