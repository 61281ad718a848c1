"""Quotes and eQuotes, and the answers to them."""

from typing import ClassVar, Final

from meiclient.wire.codes import (
    BlockStatus,
    EQuoteAction,
    EQuoteKind,
    EQuoteStatus,
    QuoteStatus,
    ShortSale,
    Side,
)
from meiclient.wire.fields import (
    U8,
    U32,
    U64,
    Count,
    DayTime,
    EpochTime,
    Mpid,
    NetPrice,
    Price,
    Spaces,
    Zeros,
)
from meiclient.wire.layout import Entry, Message, Route, entry, message

#: The most quotes that the exchange takes in one block (MEI 4.1.1).
MAX_QUOTES: Final = 50
#: The largest size of a quote or eQuote (MEI 4.1.1).
MAX_SIZE: Final = 999_999
#: The values of `Quote.parameters`; the others are reserved (MEI 4.1.1).
REGULAR: Final = 0
POST_ONLY: Final = 1


@entry
class Quote(Entry):
    """One side of one series. Price and size of zero withdraw it."""

    product_id: U32
    parameters: U8
    price: Price
    size: U32
    side: Side
    _reserved: ClassVar = Zeros(2)


@message("qq", Route.FIRM)
class BulkQuote(Message):
    """MEI 4.1.1. The exchange disconnects over a wrong count, so decoding one is an error."""

    client_message_id: U32
    mpid: Mpid
    send_time: EpochTime
    _count: ClassVar = Count.EXACT
    _reserved: ClassVar = Zeros(32)
    quotes: tuple[Quote, ...]


@entry
class QuoteResult(Entry):
    """The answer to the quote at the same index of the block."""

    status: QuoteStatus
    engine_sequence: U64


@message("QR", Route.UNSEQUENCED)
class BulkQuoteResponse(Message):
    """MEI 4.1.2.

    Look at `status` first: the results of a rejected block are blank, which reads as accepted.
    The spec does not say that such a block has all its results, so the length has the last word.
    """

    client_message_id: U32
    mpid: Mpid
    status: BlockStatus
    _count: ClassVar = Count.AT_MOST
    invalid_count: U8
    time: DayTime
    results: tuple[QuoteResult, ...]


@message("eq", Route.FIRM)
class EQuote(Message):
    """MEI 4.1.3. `target_message_id` names the eQuote to cancel or replace, and is otherwise 0."""

    client_message_id: U32
    mpid: Mpid
    send_time: EpochTime
    product_id: U32
    action: EQuoteAction
    kind: EQuoteKind
    event_id: U32
    target_message_id: U32
    price: Price
    size: U32
    side: Side
    _reserved: ClassVar = Zeros(4)


@message("ER", Route.SEQUENCED)
class EQuoteResponse(Message):
    """MEI 4.1.4."""

    client_message_id: U32
    mpid: Mpid
    equote_id: U64
    status: EQuoteStatus


@message("ce", Route.FIRM)
class ComplexEQuote(Message):
    """MEI 4.1.5. A positive price is a debit on a bid, and a credit on an ask."""

    client_message_id: U32
    mpid: Mpid
    send_time: EpochTime
    strategy_id: U32
    action: EQuoteAction
    kind: EQuoteKind
    event_id: U32
    target_message_id: U32
    price: NetPrice
    size: U32
    side: Side
    short_sale: ShortSale
    _reserved: ClassVar = Spaces(15)


@message("CR", Route.SEQUENCED)
class ComplexEQuoteResponse(Message):
    """MEI 4.1.6."""

    client_message_id: U32
    mpid: Mpid
    equote_id: U64
    status: EQuoteStatus
