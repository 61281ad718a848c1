"""Codes of the Clearing Trade Drop. One that is too new for the version in use comes as `*`."""

from meiclient.wire.codes.base import Code


class TradeAction(Code):
    """A cancel is not always a bust, nor a new record a new trade: see `CorrectionType`."""

    NEW = "N", "a trade, or one booked again by a correction"
    CORRECTION = "C", "it replaces an earlier version of the trade"
    CANCEL = "X", "it removes a version of the trade"


class CorrectionType(Code):
    """What the correction that a record comes from has changed."""

    NONE = "1", "it is not from a correction"
    PRICE_OR_SIZE = "2", "the price or the size"
    OUR_CLEARING = "3", "this side's clearing, which may split the trade"
    THEIR_CLEARING = "4", "the other side's clearing"
    BOTH_CLEARING = "5", "the clearing of both sides"


class TradeType(Code):
    AUTOMATIC = "A", "the matching engine made it"
    MANUAL = "M", "the exchange's staff entered it"


class ClearedLiquidity(Code):
    """What traded. Unlike in `LiquidityType`, `C` is a complex order."""

    QUOTE = "Q", "a standard quote"
    EQUOTE = "E", "a simple eQuote"
    COMPLEX_EQUOTE = "D", "a complex eQuote"
    COMPLEX_ORDER = "C", "a complex order"
    ORDER = "O", "an order"
    MANUAL = " ", "nothing, since the trade was entered by hand"


class LiquidityIndicator(Code):
    """Which side of a maker-taker fee a trade is on."""

    ADDED = "A", "it added liquidity"
    REMOVED = "R", "it removed liquidity"
    NOT_APPLICABLE = " ", "neither, as in an auction"


class FeeType(Code):
    CONVENTIONAL = "C", "the class has conventional fees"
    MAKER_TAKER = "M", "the class has maker-taker fees"
    NOT_APPLICABLE = " ", "not stated"


class RiskEvent(Code):
    """What the Risk Protection Monitor, which watches orders and not quotes, has to say."""

    STATUS = "S", "a periodic status"
    TRIGGERED = "T", "the protection was triggered"
    RESET = "R", "the protection was reset"
    WARNING = "W", "the count is near its limit"
    ADDED = "A", "the metric was added"
    DELETED = "D", "the metric was deleted"
    PAUSED = "P", "the metric was paused"
    RESUMED = "U", "the metric was resumed"
