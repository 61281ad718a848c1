"""Bulk quotes (MEI 4.1.1, 4.1.2). This is the hot path, so it works on raw tuples."""

import functools
import struct

from meiclient.model.prices import TICK_BREAK
from meiclient.sim.exchange import matching, notices
from meiclient.sim.exchange.accounts import Account, OptionClass, Scope
from meiclient.sim.exchange.book import Book, Interest
from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.gateway import Gateway
from meiclient.wire import mei
from meiclient.wire.codes import BlockStatus, CancelReason, QuoteStatus, Side

_BLOCK, _QUOTE = mei.BulkQuote.layout, mei.Quote.layout
_RESPONSE, _RESULT = mei.BulkQuoteResponse.layout, mei.QuoteResult.layout
_IS_BID = {Side.BID.byte: True, Side.ASK.byte: False}
_ACCEPTED = QuoteStatus.ACCEPTED.byte
_QUOTES = Scope.QUOTES
_MAX_SIZE = mei.MAX_SIZE


@functools.cache
def _results(count: int) -> struct.Struct:
    return struct.Struct("<" + _RESULT.struct.format[1:] * count)


class Block:
    """One bulk quote message, of at least `mei.BulkQuote.layout.size` bytes."""

    def __init__(self, gateway: Gateway, data: bytes) -> None:
        self._gateway = gateway
        self._market = market = gateway.cloud.market
        _, self._id, self._mpid, _, self._count = _BLOCK.struct.unpack_from(data)
        self._entries = data[_BLOCK.size :]
        # Stamped first, so that whatever the block sets off is later than its acknowledgement.
        self._time = market.clock.stamp() + market.settings.ack_clock_offset_ms * MS
        self._live = market.live
        self._max_price = market.max_price
        self._min_size = 0  # in the underlying at hand
        self._sequence = 0  # of the quote last accepted

    @property
    def fault(self) -> str | None:
        """Why the block is invalid as a whole, if it is."""
        if not 1 <= self._count <= mei.MAX_QUOTES:
            return f"A block holds 1 to {mei.MAX_QUOTES} quotes, not {self._count}"
        if len(self._entries) != self._count * _QUOTE.size:
            return f"Quote Count is {self._count}, but {len(self._entries)} bytes of quotes follow"
        return None

    def reject(self, status: int) -> bytes:
        count = self._count if self._market.settings.entries_in_rejected_block else 0
        return self._response(status, 0, [_ACCEPTED, 0] * count)  # blank statuses (MEI 4.1.2)

    def enter(self) -> bytes:
        """Take each quote in turn, and return the response."""
        cloud, mpid = self._gateway.cloud, self._mpid.decode("latin-1").rstrip(" ")
        if mpid not in self._market.mpids:
            results = [QuoteStatus.UNKNOWN_MPID.byte, 0] * self._count
            return self._response(BlockStatus.ACCEPTED.byte, self._count, results)

        results, invalid = [], 0
        books, option_class, barred = cloud.books, None, None
        quotes = enumerate(_QUOTE.struct.iter_unpack(self._entries))
        for index, (product_id, parameters, price, size, side) in quotes:
            book = books.get(product_id) or cloud.series(product_id)
            is_bid = _IS_BID.get(side)
            if book is None or is_bid is None:
                status = QuoteStatus.INVALID_SIDE if book else QuoteStatus.INVALID_PRODUCT
            else:
                if book.option_class is not option_class:
                    option_class = book.option_class
                    account, barred = self._turn_to(option_class, mpid)
                refusal = barred or self._take(
                    account, book, is_bid, parameters, price, size, index
                )
                if refusal is None:
                    results += _ACCEPTED, self._sequence
                    continue
                status = refusal
            results += status.byte, 0
            invalid += 1
        return self._response(BlockStatus.ACCEPTED.byte, invalid, results)

    def _turn_to(self, option_class: OptionClass, mpid: str) -> tuple[Account, QuoteStatus | None]:
        """Settle what holds for every quote in an underlying."""
        account = option_class.accounts[mpid]
        own_minimum = option_class.underlying.min_quote_size
        self._min_size = own_minimum or self._market.settings.min_quote_size
        if self._market.closed:
            return account, QuoteStatus.CLOSED
        permitted = account.assigned and mpid in self._gateway.mpids
        return account, None if permitted else QuoteStatus.NOT_PERMITTED

    def _take(
        self,
        account: Account,
        book: Book,
        is_bid: bool,
        parameters: int,
        price: int,
        size: int,
        index: int,
    ) -> QuoteStatus | None:
        """Put one quote on the book, or say why not."""
        quote = book.sides[is_bid].get(account)
        # Bits 2 to 7 are reserved, and ignored.
        post_only = parameters & 3
        if _QUOTES in account.protection:
            return QuoteStatus.UNDER_PROTECTION
        if not book.active:
            return QuoteStatus.CLOSED
        if post_only > 1:
            return self._refuse(quote, QuoteStatus.INVALID_INSTRUCTION)
        if not price and not size:
            return self._withdraw(quote)
        if not 0 < price <= self._max_price or price % book.ticks[price > TICK_BREAK]:
            return self._refuse(quote, QuoteStatus.INVALID_PRICE)
        if not self._min_size <= size <= _MAX_SIZE:
            small = 0 < size < self._min_size
            status = QuoteStatus.BELOW_MINIMUM_SIZE if small else QuoteStatus.INVALID_SIZE
            return self._refuse(quote, status)
        if not self._live:
            if self._market.accepting:
                return QuoteStatus.TEST
            return self._refuse(quote, QuoteStatus.NOT_PERMITTED)
        if account.single_sides and (book, is_bid) in account.single_sides:
            return QuoteStatus.SINGLE_SIDE_PROTECTION
        if book.auction and book.auction.crosses_own(account.mpid, is_bid, price):
            return self._refuse(quote, QuoteStatus.CROSSES_OWN_PRIME)
        if quote is None:
            quote = Interest(book, is_bid, price, size, 0, account, post_only=post_only)
            quote.rest()
        elif quote.post_only != post_only:
            return self._refuse(quote, QuoteStatus.INVALID_CHANGE)

        cloud = account.cloud
        quote.sequence = self._sequence = cloud.sequence = cloud.sequence + 1
        quote.price = price
        quote.size = quote.quoted_size = size
        quote.gateway = self._gateway
        quote.client_message_id = self._id
        quote.index = index
        if account.engagement and self._market.settings.reset_on_quote:
            account.engagement.pop((book, is_bid), None)
        for other in book.sides[not is_bid].values():
            if other.price <= price if is_bid else other.price >= price:
                matching.arrive(quote)
                break
        if book.watchers:
            book.changed()
        return None

    def _withdraw(self, quote: Interest | None) -> QuoteStatus | None:
        if quote:
            quote.remove()
        elif not self._live and self._market.accepting:
            return QuoteStatus.TEST
        self._sequence = self._gateway.cloud.next_sequence()
        return None

    def _refuse(self, resting: Interest | None, status: QuoteStatus) -> QuoteStatus:
        market = self._market
        if resting and market.settings.rejected_replacement_cancels and not market.testing:
            notices.cancel(resting, CancelReason.REPLACEMENT_REJECTED)
        return status

    def _response(self, status: int, invalid: int, results: list[int]) -> bytes:
        head = _RESPONSE.struct.pack(
            _RESPONSE.code, self._id, self._mpid, status, self._count, invalid, self._time
        )
        return head + _results(len(results) // 2).pack(*results)
