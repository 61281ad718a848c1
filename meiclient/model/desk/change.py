"""One change to a stored record. It is the same from a command, the control socket or a program."""

import datetime
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import attrs

from meiclient.model.errors import InvalidArgument, StorageError
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import parse_underlying

_E = TypeVar("_E")

Content = dict[str, Any]

_LONGEST_REASON = 1000


@attrs.frozen
class Change:
    """`action`, `subject`, `reason` and `time` are for the audit log.

    Attributes:
        record: The name of the record.
        edit: Gives its next content, and may raise `InvalidArgument` or `StorageError`.
        notes: For the journal, where `report` finds them.
    """

    record: str
    action: str
    subject: str
    reason: str
    time: datetime.datetime
    edit: Callable[[Content], Content]
    notes: Sequence[str] = ()


def parse_reason(reason: object) -> str:
    if not isinstance(reason, str) or not reason.strip():
        raise InvalidArgument(f"Give a reason, for the record, in place of {brief(reason)}.")
    return reason[:_LONGEST_REASON]


def one_underlying(symbol: object) -> str:
    """`cancel` takes "SPY,QQQ" for two. Stored as one name, it would bind nothing."""
    if {",", ";"} & {*(name := parse_underlying(symbol))}:
        raise InvalidArgument(f"Name one underlying at a time, in place of {brief(symbol)}.")
    return name


def parse_time(time: object) -> str:
    return datetime.datetime.fromisoformat(str(time)).isoformat()


def read_entries(record: str, content: Content, make: Callable[..., _E]) -> list[_E]:
    """An entry with a key that is not known may mean anything, so it is not taken in part."""
    try:
        return [make(**each) for each in (content["entries"] if content else ())]
    except (KeyError, TypeError, ValueError) as error:
        raise StorageError(
            f"The stored record {record} cannot be read ({error}). Mend it in state_dir/desk, or "
            "delete it and enter again what it held."
        ) from None


def as_content(entries: Sequence[Any], before: Content, most: int, what: str) -> Content:
    if len(entries) > most:
        raise InvalidArgument(f"There can be at most {most:,} {what}.")
    return {"entries": list(map(attrs.asdict, entries))} if entries or before else {}
