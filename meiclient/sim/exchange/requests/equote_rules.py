"""Every reason to turn an eQuote down (MEI 4.1.4, 4.1.6)."""

from meiclient.model.values.prices import TICK_BREAK
from meiclient.sim.exchange.pricing import PENNY
from meiclient.sim.exchange.state.accounts import Account, Scope
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.sim.exchange.state.legs import can_price
from meiclient.wire import mei
from meiclient.wire.codes import EQuoteAction, EQuoteKind, ShortSale, Side
from meiclient.wire.codes import EQuoteStatus as Status

Request = mei.EQuote | mei.ComplexEQuote

IMMEDIATE = (EQuoteKind.IOC, EQuoteKind.ISO)
_COMPLEX_KINDS = (EQuoteKind.IOC, EQuoteKind.AOC)


def objection(
    cloud: Cloud,
    gateway: Gateway,
    request: Request,
    book: Book,
    account: Account,
    target: Interest | None,
) -> Status | None:
    """The status to answer with, unless the request is to be carried out."""
    market = cloud.market
    if not request.action.known:
        return Status.INVALID_ACTION
    if market.closed or not book.tradable:
        return Status.CLOSED
    if not account.assigned or account.mpid not in gateway.mpids:
        return Status.NOT_PERMITTED
    if request.action is EQuoteAction.CANCEL:
        return None if target else Status.TARGET_NOT_FOUND
    if not market.accepting:
        return Status.NOT_PERMITTED
    if (Scope.COMPLEX if book.legs else Scope.EQUOTES) in account.protection:
        return Status.UNDER_PROTECTION
    if status := _terms(request, book) or _stock_leg(request, book):
        return status
    if not market.live:
        return Status.TEST
    if (book, request.client_message_id) in account.equotes:
        return Status.DUPLICATE_ID
    return _change(request, target) or _event(request, book, account)


def _terms(request: Request, book: Book) -> Status | None:
    market = book.option_class.cloud.market
    if not request.kind.known or (book.legs and request.kind not in _COMPLEX_KINDS):
        return Status.INVALID_KIND
    if not request.side.known:
        return Status.INVALID_SIDE
    largest_ratio = max((abs(leg.ratio) for leg in book.legs), default=1)
    if not 0 < request.size * largest_ratio <= mei.MAX_SIZE:
        return Status.INVALID_SIZE
    if book.legs:
        if abs(request.price) > market.max_price or request.price % PENNY:
            return Status.INVALID_PRICE
        return None if can_price(book, request.price) else Status.OUTSIDE_PRICE_RANGE
    if request.size < market.settings.min_equote_size:
        return Status.BELOW_MINIMUM_SIZE
    # An auction response may be in pennies in any class (manual 6.07).
    is_response = request.kind is EQuoteKind.AOC and request.event_id
    tick = PENNY if is_response else book.ticks[request.price > TICK_BREAK]
    if not 0 < request.price <= market.max_price or request.price % tick:
        return Status.INVALID_PRICE
    return None


def _stock_leg(request: Request, book: Book) -> Status | None:
    if not isinstance(request, mei.ComplexEQuote):
        return None
    shares = sum(leg.ratio for leg in book.legs if leg.book is None)
    if shares and not book.option_class.cloud.market.settings.stock_clearing:
        return Status.NO_STOCK_CLEARING
    sells_stock = shares < 0 if request.side is Side.BID else shares > 0
    marked = request.short_sale is not ShortSale.NOT_APPLICABLE
    if not request.short_sale.known or marked != sells_stock:
        return Status.INVALID_SHORT_SALE
    return None


def _change(request: Request, target: Interest | None) -> Status | None:
    if request.action is EQuoteAction.NEW:
        return Status.INVALID_ACTION if request.target_message_id else None
    if target is None:
        return Status.TARGET_NOT_FOUND
    if request.kind is not target.kind:
        return Status.INVALID_KIND
    if request.side is not target.side:
        return Status.SIDE_NOT_PERMITTED
    if isinstance(request, mei.ComplexEQuote) and request.short_sale is not target.short_sale:
        return Status.INVALID_SHORT_SALE
    return None


def _event(request: Request, book: Book, account: Account) -> Status | None:
    is_bid, auction, is_open = request.side is Side.BID, book.auction, book.is_open
    if request.kind is EQuoteKind.IOC and (book, is_bid) in account.single_sides:
        return Status.SINGLE_SIDE_PROTECTION
    if auction and auction.crosses_own(account.mpid, is_bid, request.price):
        return Status.CROSSES_OWN_PRIME
    if request.kind in IMMEDIATE:
        return None
    if request.kind is EQuoteKind.OPG:
        if request.event_id:
            return Status.NO_SUCH_EVENT
        return Status.NOT_PERMITTED if is_open else None
    if not (request.event_id or is_open or book.legs):
        return None  # a response to the opening
    if auction is None or auction.event_id != request.event_id:
        return Status.NO_SUCH_EVENT
    if is_bid == auction.agency.is_bid:
        return Status.SIDE_NOT_PERMITTED
    if not auction.agency.reaches(request.price):
        return Status.OUTSIDE_PRICE_RANGE if book.legs else Status.PRICE_NOT_PERMITTED
    return None
