"""Codes that describe the listing and the state of the market, on MEI and on the feeds."""

from meiclient.wire.codes.base import Code


class Flag(Code):
    """Yes or no. Only `YES` is true."""

    YES = "Y", "yes"
    NO = "N", "no"

    def __bool__(self) -> bool:
        return self.letter == "Y"


class Activity(Code):
    """Whether a series or complex strategy can be traded (MEI 3.1). Only `ACTIVE` is true."""

    ACTIVE = "A", "it can be traded"
    INACTIVE = "I", "it cannot be traded"

    def __bool__(self) -> bool:
        return self.letter == "A"


class Right(Code):
    """What an option entitles its holder to."""

    CALL = "C", "the right to buy"
    PUT = "P", "the right to sell"


class Increment(Code):
    """A tick class (MEI 3.1)."""

    PENNY = "P", "0.01 at every price"
    PENNY_NICKEL = "N", "0.01 up to 3.00, and 0.05 above"
    NICKEL_DIME = "D", "0.05 up to 3.00, and 0.10 above"


class OpeningMarket(Code):
    """The stock market whose open starts an option's opening (MEI 3.1; `F` is from MEI 2.3)."""

    NYSE_AMEX = "A", "NYSE Amex"
    NASDAQ_BX = "B", "Nasdaq BX"
    NATIONAL = "C", "National Stock Exchange"
    FINRA_ADF = "D", "FINRA's Alternative Display Facility"
    FIRST_TO_OPEN = "E", "whichever market opens first"
    MARKET_F = "F", "the market that MEI 2.3 calls F"
    MIAX_PEARL = "H", "MIAX Pearl Equities"
    ISE = "I", "International Securities Exchange"
    EDGA = "J", "EDGA"
    EDGX = "K", "EDGX"
    LTSE = "L", "Long-Term Stock Exchange"
    CHICAGO = "M", "Chicago Stock Exchange"
    NYSE = "N", "New York Stock Exchange"
    NYSE_ARCA = "P", "NYSE Arca"
    NASDAQ_UTP = "Q", "Nasdaq, as the UTP feed reports it"
    NASDAQ_CTA = "T", "Nasdaq, as the CTA feed reports it"
    MEMX = "U", "Members Exchange"
    IEX = "V", "Investors Exchange"
    CBOE = "W", "CBOE Stock Exchange"
    NASDAQ_PHLX = "X", "Nasdaq PHLX"
    BATS_Y = "Y", "BATS Y"
    BATS = "Z", "BATS"


class SystemStatus(Code):
    """MEI 4.2.1. The feeds use `STARTED`, `CLOSED` and the two test codes."""

    STARTED = "S", "the system is up and takes messages"
    LIVE_QUOTE_WINDOW = "P", "the live quote window is open, so quotes count"
    BEFORE_LIVE_QUOTE_WINDOW = "L", "the live quote window opened too early, and is shut again"
    NOT_ACCEPTING = "X", "the system has a fault and takes no messages"
    CLOSED = "C", "system hours are over"
    TEST_STARTED = "1", "what follows is a test"
    TEST_ENDED = "2", "the test is over"


class SeriesStatus(Code):
    """MEI 4.2.2."""

    CLOSING_ROTATION = "C", "the series is going into its closing rotation"
    REOPENING = "R", "the series is about to reopen"


class UnderlyingStatus(Code):
    """MEI 4.2.3; `CLOSED` is from MEI 2.3."""

    OPENING = "O", "its options are about to open"
    HALTED = "H", "its options are halted"
    REOPENING = "R", "its options are about to reopen"
    CLOSED = "C", "its options are closed"


class EventReason(Code):
    """What changed an underlying's status (MEI 4.2.3)."""

    AUTOMATIC = "A", "the market caused it"
    MANUAL = "M", "the exchange's staff caused it"


class UpdateReason(Code):
    """Why a complex strategy is announced (MEI 4.2.12)."""

    NEW = "N", "it has just been created"
    UPDATED = "U", "it became active or inactive"
    DOWNGRADED = "*", "the real reason exists only in a later version of MEI"
