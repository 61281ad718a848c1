"""Codes that only the feeds use."""

from meiclient.wire.codes.base import Code


class RefreshKind(Code):
    """What a retransmission line is asked to send the latest of (AIS 3.2.2)."""

    SERIES = "P", "every series"
    COMPLEX_STRATEGIES = "C", "every complex strategy, on AIS, MOR and cToM"
    TOP_OF_MARKET = "Q", "every best bid and offer, on ToM"
    COMPLEX_TOP_OF_MARKET = "T", "every complex strategy's best bid and offer, on cToM"
    UNDERLYING_STATUS = "U", "every underlying's trading status"
    SYSTEM_STATE = "S", "the system's state"


class AuctionKind(Code):
    """The kind of a liquidity seeking event (AIS 4.5, 4.6)."""

    OPENING_IMBALANCE = "O", "an opening or reopening has interest left over on one side"
    OPENING_ROUTE = "R", "an opening is about to route interest to another exchange"
    SETTLEMENT_IMBALANCE = "S", "a settlement opening has interest left over on one side"
    PRIME = "P", "a paired order is up for price improvement, by PRIME or cPRIME"
    EXPOSURE = "E", "an order is exposed before it trades further"
    COMPLEX = "C", "a complex order is up for auction"


class OrderAction(Code):
    """MOR 4.5. A close is a message of its own."""

    OPEN = "O", "the order is open"


class OrderSide(Code):
    """MOR 4.5. Unlike in `Side`, selling is `S`."""

    BUY = "B", "an order to buy"
    SELL = "S", "an order to sell"


class OrderType(Code):
    """MOR 4.5."""

    MARKET = "M", "at any price"
    LIMIT = "L", "at its price or better"


class TimeInForce(Code):
    """MOR 4.5."""

    DAY = "D", "lasts for the day"
    GTC = "G", "lasts until it is cancelled"
    AOC = "A", "lasts for one auction"
    OPG = "O", "lasts for the opening trade"
    SAO = "S", "lasts for the settlement auction"


class Origin(Code):
    """Whose order it is (MOR 4.5)."""

    PRIORITY_CUSTOMER = "0", "a Priority Customer"
    FIRM = "1", "a member firm, for itself"
    BROKER_DEALER = "2", "a broker-dealer"
    MARKET_MAKER = "4", "a market maker on this exchange"
    AWAY_MARKET_MAKER = "5", "a market maker that is not a member"
    NON_PRIORITY_CUSTOMER = "8", "a customer without priority"
    DERIVED = " ", "nobody: the exchange derived it from complex orders"


class OpenClose(Code):
    """MOR 4.5."""

    OPEN = "O", "it opens a position"
    CLOSE = "C", "it closes a position"
    NOT_APPLICABLE = " ", "not stated, as for a market maker"


class Routing(Code):
    """MOR 4.5."""

    ROUTABLE = "R", "it may be sent to another exchange"
    DO_NOT_ROUTE = "D", "it stays on this exchange"
    POST_ONLY = "P", "it may only rest, and never takes liquidity"


class OrderScope(Code):
    """Which book a closed order was on (MOR 4.8)."""

    SIMPLE = "F", "an order in one series"
    COMPLEX = "R", "an order in a complex strategy"


class QuoteCondition(Code):
    """The state of one side of the top of market."""

    REGULAR = "A", "an ordinary firm quote"
    PUBLIC_CUSTOMER = "B", "it includes public customer interest"
    NOT_FIRM = "C", "it is not firm"
    HALTED = "T", "trading is halted"


class ComplexCondition(Code):
    """The state of a complex strategy's market. The letters are not those of `QuoteCondition`."""

    REGULAR = "A", "it trades freely"
    HALTED = "T", "trading is halted"
    WIDE = "W", "a leg's market is too wide"
    SIMPLE_AUCTION = "S", "a leg is in an auction or on a timer"
    COMPLEX_AUCTION = "C", "it is in a complex or cPRIME auction"
    SIMPLE_PROTECTION = "M", "a simple market protection is in force"
    LEG_PROTECTION = "L", "a leg market protection is in force"
