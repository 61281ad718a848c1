"""The values that describe a session's state. All are immutable snapshots."""

import datetime
from decimal import Decimal

from attrs import frozen

from meiclient.model.values.named import Named
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.wire.codes import TriggerReason


class Scope(Named):
    """What a mass cancel or a reset covers."""

    ALL = "all"
    QUOTES = "quotes"  # standard quotes, and no eQuotes
    SIMPLE = "simple"  # standard quotes and simple eQuotes
    COMPLEX = "complex"  # complex eQuotes

    @property
    def has_quotes(self) -> bool:
        return self is not Scope.COMPLEX

    @property
    def has_equotes(self) -> bool:
        return self in (Scope.ALL, Scope.SIMPLE)

    @property
    def has_complex(self) -> bool:
        return self in (Scope.ALL, Scope.COMPLEX)


class Phase(Named):
    """Where an underlying is in the day. MEI announces an opening just before it happens."""

    PRE_OPEN = "pre_open"
    OPEN = "open"
    HALTED = "halted"
    CLOSED = "closed"


class EQuoteState(Named):
    """Where an `EQuote` stands."""

    PENDING = "pending"  # not yet answered
    OPEN = "open"
    IN_DOUBT = "in_doubt"  # it may be open, and may yet be filled
    FILLED = "filled"
    CANCELLED = "cancelled"  # some of it may have been filled first
    FAILED = "failed"  # refused, rejected, only tested, or never delivered


class DisconnectReason(Named):
    """Why a port's connection ended."""

    UNREACHABLE = "unreachable"
    LOGIN_REJECTED = "login_rejected"
    CONNECTION_LOST = "connection_lost"
    SILENCE = "silence"
    NO_ANSWER = "no_answer"  # to a request, although heartbeats still came
    GOODBYE = "goodbye"
    END_OF_SESSION = "end_of_session"
    NEW_SESSION = "new_session"
    BAD_STREAM = "bad_stream"
    LOGGED_OUT = "logged_out"


@frozen
class Level:
    """A price, and a size at it."""

    price: Decimal
    size: int


@defaults_when_unpickled
@frozen
class QuoteState:
    """Both sides of one series.

    `bid` and `ask` are what rests, with the size remaining. For a side in doubt they are the last
    price known and the most that could be resting. An in-flight size of 0 is a withdrawal.
    """

    bid: Level | None = None
    ask: Level | None = None
    wanted_bid: Level | None = None
    wanted_ask: Level | None = None
    in_flight_bid: Level | None = None
    in_flight_ask: Level | None = None
    bid_in_doubt: bool = False
    ask_in_doubt: bool = False
    bid_pegged: bool = False
    ask_pegged: bool = False

    @property
    def in_doubt(self) -> bool:
        return self.bid_in_doubt or self.ask_in_doubt

    def __repr__(self) -> str:
        bid = _side(self.bid, self.wanted_bid, self.in_flight_bid, self.bid_pegged)
        ask = _side(self.ask, self.wanted_ask, self.in_flight_ask, self.ask_pegged)
        bid_doubt, ask_doubt = ", in doubt" * self.bid_in_doubt, ", in doubt" * self.ask_in_doubt
        return f"<QuoteState: bid {bid}{bid_doubt}; ask {ask}{ask_doubt}>"


def _side(resting: Level | None, wanted: Level | None, sent: Level | None, pegged: bool) -> str:
    """What rests, and then only what differs from that. A fill does not change what was wanted."""
    notes = [_level(resting)]
    if sent:
        notes.append(f"{_level(sent) if sent.size else 'withdrawal'} in flight")
    if _level(wanted) != _level(sent or resting):
        notes.append(f"{_level(wanted)} wanted")
    return ", ".join(notes + ["pegged"] * pegged)


def _level(level: Level | None) -> str:
    return f"{level.size} at {level.price}" if level and level.size else "none"


@frozen
class Protection:
    """A protection known to be engaged. One learnt from a rejection has no `reason`."""

    reason: TriggerReason | None
    since: datetime.datetime
    needs_trading_operations: bool = False

    def __str__(self) -> str:
        cause = _CAUSES.get(self.reason, "cause unknown")
        return f"{cause}, {self.since:%H:%M:%S}.{self.since.microsecond // 1000:03d}"


_CAUSES: dict[TriggerReason | None, str] = {
    TriggerReason.EXCHANGE_CANCEL: "cancelled by the exchange",
    TriggerReason.FIRM_CANCEL: "mass cancel",
    TriggerReason.ARM: "ARM",
    TriggerReason.HALT: "halt",
    TriggerReason.KILL_SWITCH: "the exchange's kill switch",
    TriggerReason.ARM2_FIRM: "ARM² for the firm",
}


@frozen
class Hold:
    """What `kill` leaves in `state_dir`. With no `underlying`, it holds everything."""

    underlying: str | None
    reason: str
    since: datetime.datetime


@frozen
class ArmSetting:
    """With no `underlying` it is the MPID's default, and with no `mpid` either, the exchange's."""

    mpid: str | None
    underlying: str | None
    percent: int
    period_ms: int


@frozen
class Arm2Setting:
    """ARM² locks the underlying when ARM trips `triggers` times within `period_ms`."""

    mpid: str
    underlying: str
    triggers: int
    period_ms: int
