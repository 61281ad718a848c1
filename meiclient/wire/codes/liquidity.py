"""Codes of quotes, eQuotes, and what becomes of them."""

from meiclient.wire.codes.base import Code, Status


class Side(Code):
    """The side of a quote, an eQuote or a leg."""

    BID = "B", "the buying side"
    ASK = "A", "the selling side"


class TradeSide(Code):
    """What the firm did in an execution. Unlike in `Side`, selling is `S` (MEI 4.2.14)."""

    BOUGHT = "B", "the firm bought"
    SOLD = "S", "the firm sold"


class EQuoteKind(Code):
    """How long an eQuote lives (MEI 4.1.3). A complex one is `IOC` or `AOC`."""

    IOC = "I", "immediate or cancel: trades at once, and the rest is cancelled"
    ISO = "S", "intermarket sweep: as IOC, without regard to prices on other exchanges"
    AOC = "A", "auction or cancel: lasts for one auction or other event"
    OPG = "O", "opening only: lasts for the opening trade"


class EQuoteAction(Code):
    """MEI 4.1.3."""

    NEW = "N", "enter an eQuote"
    CANCEL = "C", "cancel an open eQuote"
    REPLACE = "R", "give an open eQuote a new price and open size"


class ShortSale(Code):
    """How the sale of a stock leg is marked (MEI 4.1.5)."""

    NOT_APPLICABLE = " ", "no stock is sold"
    NOT_SHORT = "N", "a sale of stock that the firm owns"
    SHORT = "Y", "a short sale"
    EXEMPT = "E", "a short sale that is exempt from the price test"


class LiquidityType(Code):
    """What traded or was cancelled (MEI 4.2.13)."""

    QUOTE = "Q", "a standard quote"
    EQUOTE = "E", "a simple eQuote"
    COMPLEX_EQUOTE = "C", "a complex eQuote"


class TradeStatus(Code):
    """MEI 4.2.14. Busts and corrections never come over MEI."""

    NEW = "E", "a new execution"


class BlockStatus(Status):
    """The answer to a quote block as a whole (MEI 4.1.2)."""

    ACCEPTED = " ", "the block was read, and each quote has its own status"
    INVALID_BLOCK = "R", "the block is malformed, so none of its quotes was taken"
    UNDEFINED_ERROR = "Z", "the exchange gave no reason"


class QuoteStatus(Status):
    """The answer to one quote of a block (MEI 4.1.2)."""

    ACCEPTED = " ", "the quote was accepted"
    TEST = "T", "the live quote window is not open yet, so the quote was only checked"
    CLOSED = "C", "the series is closed for trading"
    INVALID_PRODUCT = "O", "this cloud has no series with that Product ID"
    INVALID_PRICE = "P", "the price is off the tick or out of range"
    INVALID_SIZE = "Q", "the size is out of range"
    INVALID_SIDE = "S", "the side is neither bid nor ask"
    UNKNOWN_MPID = "U", "the exchange does not know the MPID"
    NOT_PERMITTED = "X", "this MPID or port may not send that quote"
    BELOW_MINIMUM_SIZE = "M", "the size is under the minimum for the class"
    UNDER_PROTECTION = "R", "the underlying is under protection, which must be reset first"
    CROSSES_OWN_PRIME = "D", "it would trade with the firm's own PRIME agency order"
    SINGLE_SIDE_PROTECTION = "Y", "that side is under single-side protection until it is reset"
    INVALID_CHANGE = "A", "a replacement may not change Post Only"
    INVALID_INSTRUCTION = "B", "the handling instruction is neither regular nor Post Only"
    UNDEFINED_ERROR = "Z", "the exchange gave no reason"


class EQuoteStatus(Status):
    """The answer to a simple or a complex eQuote (MEI 4.1.4, 4.1.6)."""

    ACCEPTED = " ", "the request was accepted"
    TEST = "K", "the live quote window is not open yet, so the eQuote was only checked"
    CLOSED = "C", "the series or complex strategy is closed for trading"
    INVALID_PRODUCT = "I", "this cloud has no series or complex strategy with that ID"
    NO_SUCH_EVENT = "A", "no event with that Event ID is running"
    INVALID_ACTION = "B", "the action is not new, cancel or replace"
    INVALID_SIZE = "V", "the size is out of range"
    BELOW_MINIMUM_SIZE = "M", "the size is under the minimum for the class"
    INVALID_PRICE = "P", "the price is off the tick or out of range"
    INVALID_KIND = "T", "that kind of eQuote is not available here"
    INVALID_SIDE = "S", "the side is neither bid nor ask"
    PRICE_NOT_PERMITTED = "1", "an eQuote is not allowed at that price"
    SIDE_NOT_PERMITTED = "2", "an eQuote is not allowed on that side"
    TARGET_NOT_FOUND = "3", "the eQuote to cancel or replace is not open"
    DUPLICATE_ID = "4", "an open eQuote already has that Client Message ID"
    UNDER_PROTECTION = "5", "the underlying is under protection, which must be reset first"
    UNKNOWN_MPID = "U", "the exchange does not know the MPID"
    NOT_PERMITTED = "X", "this MPID or port may not send that eQuote"
    CROSSES_OWN_PRIME = "D", "it would trade with the firm's own PRIME or cPRIME agency order"
    SINGLE_SIDE_PROTECTION = "Y", "that side is under single-side protection until it is reset"
    OUTSIDE_PRICE_RANGE = "J", "the price is outside the range allowed for the complex strategy"
    COMPLEX_DISABLED = "G", "complex trading is switched off"
    NO_STOCK_CLEARING = "7", "the firm has no stock clearing account set up with MIAX"
    INVALID_SHORT_SALE = "8", "the short-sale marking does not suit the stock leg"
    UNDEFINED_ERROR = "Z", "the exchange gave no reason"
    DOWNGRADED = "*", "the real status exists only in a later version of MEI"


class CancelReason(Code):
    """Why the exchange cancelled one quote or eQuote (MEI 4.2.13)."""

    UNEXECUTED = "S", "this part of the eQuote did not trade"
    UNUSED_IN_ROTATION = "W", "the opening, reopening or closing did not use it"
    CROSSED_BY_OWN_QUOTE = "C", "the same MPID quoted through it on the other side"
    SINGLE_SIDE_PROTECTION = "B", "single-side protection was triggered"
    POST_ONLY = "P", "it is Post Only, and would lock or cross managed interest"
    REPLACEMENT_REJECTED = "A", "the quote that was to replace it was rejected"
    LEG_MARKET_WIDE = "K", "the market in one leg is too wide"
    LEG_IN_PRIME_AUCTION = "L", "one leg is in a PRIME auction"
    LEG_IN_ROUTE_TIMER = "M", "one leg is in a route timer"
    LEG_IN_REFRESH_TIMER = "N", "one leg is in a liquidity refresh timer"
    LEG_IN_EXPOSURE_TIMER = "R", "one leg is in a liquidity exposure timer"
    STRATEGY_IN_AUCTION = "J", "the complex strategy is in an auction"
    STRATEGY_NOT_OPEN = "Q", "the complex strategy is not open"
    DOWNGRADED = "*", "the real reason exists only in a later version of MEI"
