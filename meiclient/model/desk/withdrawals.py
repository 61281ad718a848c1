"""Parts of a book that are kept down."""

import datetime
from collections.abc import Collection

from attrs import field, frozen
from attrs.converters import optional

from meiclient.model.desk.change import (
    Change,
    Content,
    as_content,
    one_underlying,
    parse_reason,
    parse_time,
    read_entries,
)
from meiclient.model.values.symbols import parse_code, parse_date
from meiclient.wire.codes import Right, Side

RECORD = "withdrawals"
_MOST = 10_000


def _expiry(value: object) -> str:
    return parse_date(value).isoformat()


def _side(value: Side | str) -> str:
    return parse_code(Side, value).name.lower()


def _right(value: Right | str) -> str:
    return parse_code(Right, value).name[0]


@frozen(kw_only=True)
class Withdrawal:
    """A term that is `None` covers all. Two are equal when they cover the same."""

    underlying: str = field(converter=one_underlying)
    expiry: str | None = field(default=None, converter=optional(_expiry))
    side: str | None = field(default=None, converter=optional(_side))
    right: str | None = field(default=None, converter=optional(_right))
    reason: str = field(converter=parse_reason, eq=False)
    time: str = field(converter=parse_time, eq=False)

    def __str__(self) -> str:
        right = self.right and {"C": "call", "P": "put"}[self.right]
        text = " ".join(filter(None, [self.underlying, self.expiry, right, self.side]))
        return f"{text}s" if right or self.side else text


def withdrawals_in(content: Content) -> list[Withdrawal]:
    return read_entries(RECORD, content, Withdrawal)


def withdraw(withdrawal: Withdrawal) -> Change:
    def edit(content: Content) -> Content:
        entries = list(dict.fromkeys([*withdrawals_in(content), withdrawal]))
        return as_content(entries, content, _MOST, "withdrawals")

    time = datetime.datetime.fromisoformat(withdrawal.time)
    return Change(RECORD, "withdraw", str(withdrawal), withdrawal.reason, time, edit)


def lift(withdrawals: Collection[Withdrawal], reason: str, time: datetime.datetime) -> Change:
    """It ends those alone, and so leaves one that its maker has not seen."""
    lifted = set(withdrawals)

    def edit(content: Content) -> Content:
        left = [each for each in withdrawals_in(content) if each not in lifted]
        return as_content(left, content, _MOST, "withdrawals") | {"reason": reason}

    subject = f"the withdrawal of {', '.join(map(str, withdrawals))}"
    return Change(RECORD, "resume", subject, parse_reason(reason), time, edit)
