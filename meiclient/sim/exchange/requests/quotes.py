# cython: language_level=3, annotation_typing=False, nonecheck=True
"""Bulk quotes (MEI 4.1.1, 4.1.2). The hot path: it reads raw fields, and has a `.pxd`."""

import functools
import struct
import sys

from meiclient.model.values import prices
from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.state.accounts import Account, Scope
from meiclient.sim.exchange.state.book import Book, Interest
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.sim.exchange.trading import matching
from meiclient.wire import mei
from meiclient.wire.codes import BlockStatus, CancelReason, QuoteStatus, Side

_BLOCK, _QUOTE = mei.BulkQuote.layout, mei.Quote.layout
_RESPONSE, _RESULT = mei.BulkQuoteResponse.layout, mei.QuoteResult.layout
_BID, _ASK = Side.BID.byte, Side.ASK.byte
_ACCEPTED, _BLOCK_ACCEPTED = QuoteStatus.ACCEPTED.byte, BlockStatus.ACCEPTED.byte
_INSTRUCTION = 0b11  # the other bits of a quote's parameters are reserved, and ignored
_MAX_SIZE, _TICK_BREAK = mei.MAX_SIZE, prices.TICK_BREAK
_QUOTE_SIZE = _QUOTE.size
_COMPILED = not __file__.endswith((".py", ".pyc"))


def _u32(data: bytes, at: int) -> int:
    low, high = data[at] | data[at + 1] << 8, data[at + 2] | data[at + 3] << 8
    return low | high << 16


@functools.lru_cache(maxsize=256)
def _name(raw_mpid: bytes) -> str:
    return sys.intern(raw_mpid.decode("latin-1").rstrip(" "))


@functools.cache
def _results(count: int) -> struct.Struct:
    return struct.Struct("<" + _RESULT.struct.format[1:] * count)


class Block:
    """One bulk quote message, of at least `mei.BulkQuote.layout.size` bytes."""

    def __init__(self, cloud: Cloud, gateway: Gateway, data: bytes) -> None:
        self._cloud = cloud
        self._gateway = gateway
        self._market = market = cloud.market
        _, self._id, self._raw_mpid, _, self._count = _BLOCK.struct.unpack_from(data)
        self._mpid = _name(self._raw_mpid)
        self._entries = data[_BLOCK.size :]
        # Stamped first, so that whatever the block sets off is later than its acknowledgement.
        self._time = market.clock.stamp() + market.settings.ack_clock_offset_ms * MS
        self._results = [_ACCEPTED, 0] * self._count  # each quote's status and engine sequence
        self._invalid = 0

    @property
    def fault(self) -> str | None:
        """Why the block is invalid as a whole, if it is."""
        if not 1 <= self._count <= mei.MAX_QUOTES:
            return f"A block holds 1 to {mei.MAX_QUOTES} quotes, not {self._count}"
        if len(self._entries) != self._count * _QUOTE_SIZE:
            return f"Quote Count is {self._count}, but {len(self._entries)} bytes of quotes follow"
        return None

    def reject(self, status: int) -> bytes:
        """The response to a block that is not read. Its statuses are blank (MEI 4.1.2)."""
        if not self._market.settings.entries_in_rejected_block:
            self._results = []
        return self._response(status)

    def enter(self) -> bytes:
        """Take each quote in turn, and return the response."""
        gateway, market, mpid, results = self._gateway, self._market, self._mpid, self._results
        cloud, message_id, max_price = self._cloud, self._id, market.max_price
        # With no books to look in, nothing passes for a plain requote.
        books = cloud.books if market.live and mpid in gateway.mpids else {}
        reset_on_quote = market.settings.reset_on_quote
        # The sequence is counted here, and lent back to the cloud for any call that may use it.
        sequence = cloud.sequence
        # Neighbours mostly share an underlying, so what depends on it is looked up at a change.
        option_class, account, min_size = None, None, 0
        entries = self._entries
        # C is quickest picking the bytes out itself, and Python leaving that to `struct`.
        rows = None if _COMPILED else list(_QUOTE.struct.iter_unpack(entries))
        for index in range(self._count):
            if rows is None:
                at = index * _QUOTE_SIZE
                product_id, parameters = _u32(entries, at), entries[at + 4]
                price, size, side = _u32(entries, at + 5), _u32(entries, at + 9), entries[at + 13]
            else:
                product_id, parameters, price, size, side = rows[index]
            is_bid = side == _BID
            if (book := books.get(product_id)) is None:
                quote = None
            else:
                quote = book.firm_bid if is_bid else book.firm_ask
                if quote is None or not quote.size or quote.account is not account:
                    own = book.sides[is_bid]
                    if (quote := own.get(mpid)) is not None:
                        account = quote.account
                if book.option_class is not option_class:
                    option_class = book.option_class
                    min_size = option_class.min_quote_size
            # Most quotes are plain requotes. That the old one still rests shows that the series
            # is active, the MPID assigned and no protection engaged, which leaves little to check.
            if not (
                book is not None
                and quote is not None
                and (is_bid or side == _ASK)
                and parameters == quote.post_only
                and 0 < price <= max_price
                and not price % (book.high_tick if price > _TICK_BREAK else book.low_tick)
                and min_size <= size <= _MAX_SIZE
                and book.auction is None
            ):
                cloud.sequence = sequence
                quote = self._admit(index, product_id, parameters, price, size, side)
                sequence = cloud.sequence
                if quote is None:
                    continue
                book = quote.book

            if is_bid:
                book.firm_bid = quote
            else:
                book.firm_ask = quote
            if reset_on_quote and quote.engaged:
                assert quote.account
                quote.engaged = False
                quote.account.engagement.pop((book, is_bid), None)
            quote.sequence = results[2 * index + 1] = sequence = sequence + 1
            quote.price = price
            quote.size = quote.quoted_size = size
            quote.gateway = gateway
            quote.client_message_id = message_id
            quote.index = index
            if quote.post():
                cloud.sequence = sequence
                matching.arrive(quote)
                sequence = cloud.sequence
        cloud.sequence = sequence
        return self._response(_BLOCK_ACCEPTED)

    def _admit(
        self, index: int, product_id: int, parameters: int, price: int, size: int, side: int
    ) -> Interest | None:
        """Apply every rule. Returns the quote to set, or None if its answer is settled here."""
        cloud, market, mpid = self._cloud, self._market, self._mpid
        is_bid, post_only = side == _BID, parameters & _INSTRUCTION
        if mpid not in market.mpids:
            return self._refuse(index, QuoteStatus.UNKNOWN_MPID)
        if (book := cloud.series(product_id)) is None:
            return self._refuse(index, QuoteStatus.INVALID_PRODUCT)
        if not is_bid and side != _ASK:
            return self._refuse(index, QuoteStatus.INVALID_SIDE)
        account = book.option_class.accounts[mpid]
        if status := self._bar(account, book):
            return self._refuse(index, status)

        quote = book.sides[is_bid].get(mpid)
        if post_only > mei.POST_ONLY:
            return self._refuse(index, QuoteStatus.INVALID_INSTRUCTION, quote)
        if not price and not size:
            return self._withdraw(index, quote)
        if status := self._objection(account, book, is_bid, price, size):
            return self._refuse(index, status, None if status is QuoteStatus.TEST else quote)
        if quote is None:
            quote = Interest(book, is_bid, price, size, 0, account, post_only=post_only)
            quote.rest()
        elif quote.post_only != post_only:
            return self._refuse(index, QuoteStatus.INVALID_CHANGE, quote)
        return quote

    def _bar(self, account: Account, book: Book) -> QuoteStatus | None:
        """What stops even a withdrawal."""
        if self._market.closed or not book.active:
            return QuoteStatus.CLOSED
        if not account.assigned or account.mpid not in self._gateway.mpids:
            return QuoteStatus.NOT_PERMITTED
        if account.protection and Scope.QUOTES in account.protection:
            return QuoteStatus.UNDER_PROTECTION
        return None

    def _objection(
        self, account: Account, book: Book, is_bid: bool, price: int, size: int
    ) -> QuoteStatus | None:
        market = self._market
        if not 0 < price <= market.max_price or price % book.ticks[price > _TICK_BREAK]:
            return QuoteStatus.INVALID_PRICE
        if not 0 < size <= _MAX_SIZE:
            return QuoteStatus.INVALID_SIZE
        if size < book.option_class.min_quote_size:
            return QuoteStatus.BELOW_MINIMUM_SIZE
        if not market.live:
            return QuoteStatus.TEST if market.accepting else QuoteStatus.NOT_PERMITTED
        if (book, is_bid) in account.single_sides:
            return QuoteStatus.SINGLE_SIDE_PROTECTION
        if book.auction and book.auction.crosses_own(account.mpid, is_bid, price):
            return QuoteStatus.CROSSES_OWN_PRIME
        return None

    def _withdraw(self, index: int, quote: Interest | None) -> Interest | None:
        if quote:
            quote.remove()
        elif not self._market.live and self._market.accepting:
            return self._refuse(index, QuoteStatus.TEST)
        self._results[2 * index + 1] = self._cloud.next_sequence()
        return None

    def _refuse(
        self, index: int, status: QuoteStatus, replaced: Interest | None = None
    ) -> Interest | None:
        self._results[2 * index] = status.byte
        self._invalid += 1
        market = self._market
        if replaced and market.settings.rejected_replacement_cancels and not market.testing:
            notices.cancel(replaced, CancelReason.REPLACEMENT_REJECTED)
        return None

    def _response(self, status: int) -> bytes:
        head = _RESPONSE.struct.pack(
            _RESPONSE.code, self._id, self._raw_mpid, status, self._count, self._invalid, self._time
        )
        return head + _results(len(self._results) // 2).pack(*self._results)
