"""Codes of mass cancels, protections, their resets and ARM settings."""

from meiclient.wire.codes.base import Code, Status


class SimpleCancel(Code):
    """How much simple liquidity a mass cancel takes (MEI 4.1.9)."""

    ALL = "Y", "standard quotes and simple eQuotes"
    QUOTES_ONLY = "Q", "standard quotes of one underlying; eQuotes stay, and need no reset"
    NONE = "N", "no simple liquidity"


class CancelStatus(Status):
    """The answer to a mass cancel, or to one half of it (MEI 4.1.8, 4.1.10)."""

    OK = " ", "it was cancelled"
    ALREADY_CANCELLED = "N", "everything in its scope had been cancelled before"
    IN_PROGRESS = "I", "an earlier mass cancel has not finished"
    HALT_IN_PROGRESS = "H", "the purge after a halt has not finished"
    NOT_REQUESTED = "Q", "the request left this half out"
    INVALID_UNDERLYING = "U", "this cloud has no such underlying"
    UNKNOWN_MPID = "M", "the exchange does not know the MPID"
    NOT_PERMITTED = "X", "this MPID or port may not send that cancel"
    CLOSED = "C", "the exchange is closed"
    INVALID_REQUEST = "J", "the scope of the request is not valid"
    NOT_SUPPORTED = "E", "the exchange does not offer this"
    UNDEFINED_ERROR = "Z", "the exchange gave no reason"
    DOWNGRADED = "*", "the real status exists only in a later version of MEI"


class ResetStatus(Status):
    """The answer to a protection reset, or to one half of it (MEI 4.1.12, 4.1.14)."""

    OK = " ", "the protection was lifted"
    IN_PROGRESS = "I", "a mass cancel has not finished"
    HALT_IN_PROGRESS = "H", "the purge after a halt has not finished"
    NOT_REQUESTED = "Q", "the request left this half out"
    INVALID_UNDERLYING = "U", "this cloud has no such underlying"
    UNKNOWN_MPID = "M", "the exchange does not know the MPID"
    NOT_PERMITTED = "X", "this MPID or port may not send that reset"
    CLOSED = "C", "the exchange is closed"
    ARM2_UNDERLYING = "A", "ARM² holds the underlying; only MIAX Trading Operations can lift it"
    ARM2_FIRM = "F", "ARM² holds the whole firm; only MIAX Trading Operations can lift it"
    KILL_SWITCH = "K", "the exchange's kill switch is on; only MIAX Trading Operations can lift it"
    INVALID_REQUEST = "J", "the scope of the request is not valid"
    NOT_SUPPORTED = "E", "the exchange does not offer this"
    UNDEFINED_ERROR = "Z", "the exchange gave no reason"
    DOWNGRADED = "*", "the real status exists only in a later version of MEI"


class TriggerReason(Code):
    """Why an underlying went under protection (MEI 4.2.7, 4.2.8)."""

    EXCHANGE_CANCEL = "E", "the exchange made a mass cancel"
    FIRM_CANCEL = "U", "the firm asked for a mass cancel"
    ARM = "R", "ARM tripped: too much of the quoted size traded in the counting period"
    HALT = "T", "trading was halted"
    KILL_SWITCH = "K", "the exchange's kill switch is on"
    ARM2_FIRM = "F", "ARM² tripped for the whole firm"
    DOWNGRADED = "*", "the real reason exists only in a later version of MEI"


class SecurityScope(Code):
    """What a single-side message's Security ID numbers (MEI 4.1.15)."""

    SERIES = "P", "a Product ID"
    COMPLEX_STRATEGY = "S", "a Strategy ID"


class ResetSide(Code):
    """The side that a single-side reset names (MEI 4.1.15)."""

    BID = "B", "the buying side"
    ASK = "A", "the selling side"
    BOTH = "N", "both sides of everything, with a Security ID of 0"


class SingleSideResetStatus(Status):
    """MEI 4.1.16."""

    OK = " ", "the protection was lifted"
    UNKNOWN_MPID = "M", "the exchange does not know the MPID"
    INVALID_SCOPE = "C", "the scope is neither a series nor a complex strategy"
    INVALID_SECURITY = "I", "this cloud has no series or complex strategy with that ID"
    INVALID_SIDE = "S", "the side does not go with that Security ID"
    NOT_ENABLED = "E", "single-side protection is not switched on for the MPID"
    UNDEFINED_ERROR = "Z", "the exchange gave no reason"
    DOWNGRADED = "*", "the real status exists only in a later version of MEI"


class ArmAction(Code):
    """MEI 3.2."""

    SET = "S", "add or change the setting"
    DELETE = "D", "remove the setting"


class ArmStatus(Status):
    """The answer to a change of ARM or ARM² settings (MEI 3.3, 3.5)."""

    OK = " ", "the setting was changed"
    INVALID_ACTION = "A", "the action is neither set nor delete"
    INVALID_THRESHOLD = "P", "the percentage, or the number of triggers, is out of range"
    INVALID_PERIOD = "D", "the counting period is out of range or not a whole step"
    UNKNOWN_MPID = "M", "the exchange does not know the MPID"
    INVALID_UNDERLYING = "U", "this cloud has no such underlying"
    NOT_PERMITTED = "X", "this MPID or port may not change that setting"
    NO_SUCH_SETTING = "N", "there is no such setting to delete"
    NOT_SUPPORTED = "E", "the exchange does not offer this"
    UNDEFINED_ERROR = "Z", "the exchange gave no reason"


class ArmSource(Code):
    """Who changed an ARM setting (MEI 4.2.5)."""

    FIRM = "T", "the firm, over MEI"
    EXCHANGE = "E", "the exchange, as its default or on the firm's behalf"


class Arm2State(Code):
    """MEI 4.2.10, 4.2.11."""

    TRIGGERED = "T", "ARM² tripped; only MIAX Trading Operations can lift it"
    RESET = "R", "MIAX Trading Operations lifted ARM²"
    DOWNGRADED = "*", "the real state exists only in a later version of MEI"
