"""Which records `decode` shows."""

import datetime
import difflib
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from meiclient.capture import Record
from meiclient.capture.datagrams import CONTROL_TYPES
from meiclient.capture.times import SECOND, day_time, exchange_zone
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import parse_underlying
from meiclient.wire import ctd, ctom, mei, sesm
from meiclient.wire.feed_kinds import FEEDS

_FEED_MESSAGES = [cls for spec in FEEDS.values() for cls in spec.codec.MESSAGES]
_MESSAGES = (*sesm.PACKETS, *mei.MESSAGES, *ctd.MESSAGES, *_FEED_MESSAGES, *ctom.OLDER)
_WRAPPERS = (sesm.SequencedData, sesm.UnsequencedData)  # a record is what they carry
_CODES = {cls.layout.code.decode() for cls in _MESSAGES if cls not in _WRAPPERS}
_NAMES = {
    name.lower(): name
    for name in (
        *(cls.__name__ for cls in _MESSAGES if cls not in _WRAPPERS),
        *CONTROL_TYPES.values(),
        *("Note", "Gap", "Malformed", "Unknown", "RefreshRequest", "RefreshEnd"),
    )
}
_MOMENT = re.compile(
    r"(?P<date>\d{4}-\d\d-\d\d)?[T ]?"
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.(?P<fraction>\d{1,9}))?)?"
    r"(?P<zone>Z|[-+]\d\d:\d\d)?)?",
    re.ASCII,
)


class _Moment(NamedTuple):
    nanoseconds: int
    dated: bool  # if not, it counts from midnight on whichever day a record has

    def is_reached(self, time: int) -> bool:
        return (time if self.dated else day_time(time)) >= self.nanoseconds


class RecordFilter:
    """Raises `InvalidArgument` for a type, underlying or time that cannot be meant."""

    def __init__(
        self, types: Iterable[str], underlyings: Iterable[str], since: str | None, until: str | None
    ) -> None:
        self._types = {_parse_type(text) for text in _split(types)}
        self._underlyings = {parse_underlying(text) for text in _split(underlyings)}
        self._since = None if since is None else _parse_moment(since)
        self._until = None if until is None else _parse_moment(until)
        start, end = self._since, self._until
        if start and end and start.dated == end.dated and start >= end:
            raise InvalidArgument("--since must be earlier than --until.")

    def wants(self, record: Record) -> bool:
        if self._types and record.type not in self._types and record.code not in self._types:
            return False
        if self._since and not self._since.is_reached(record.time):
            return False
        if self._until and self._until.is_reached(record.time):
            return False
        return not self._underlyings or any(map(self.wants_underlying, _underlyings(record)))

    def wants_underlying(self, underlying: str | None) -> bool:
        # A blank one, as in a mass cancel, means every underlying (MEI 4.1.9).
        return not self._underlyings or underlying == "" or underlying in self._underlyings


def _underlyings(record: Record) -> Iterator[str]:
    message = (record.request or record).message
    if hasattr(message, "underlying"):
        yield message.underlying
    for part in getattr(message, "quotes", (message,)):
        if contract := record.contract_of(part):
            yield contract.underlying


def _split(values: Iterable[str]) -> list[str]:
    return [part.strip() for value in values for part in value.split(",")]


def _parse_type(text: str) -> str:
    if text in _CODES:
        return text
    if text.lower() in _NAMES:
        return _NAMES[text.lower()]
    close = difflib.get_close_matches(text[:50].lower(), _NAMES, n=1)
    hint = (
        f"Did you mean {_NAMES[close[0]]}?"
        if close
        else "Use a name or a code, such as Execution or EN."
    )
    raise InvalidArgument(f"{brief(text)} is not a message type. {hint}")


def _parse_moment(text: str) -> _Moment:
    try:
        match = _MOMENT.fullmatch(text)
        if not match or not (match["date"] or (match["hour"] and not match["zone"])):
            raise ValueError
        hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
        clock = datetime.time(hour, minute, second)
        fraction = int((match["fraction"] or "").ljust(9, "0"))
        if not match["date"]:
            return _Moment((hour * 3600 + minute * 60 + second) * SECOND + fraction, dated=False)
        moment = datetime.datetime.fromisoformat(f"{match['date']}T{clock}{match['zone'] or ''}")
        seconds = moment.replace(tzinfo=moment.tzinfo or exchange_zone()).timestamp()
        return _Moment(int(seconds) * SECOND + fraction, dated=True)
    except ValueError:
        raise InvalidArgument(
            f"{brief(text)} is not a time. Write exchange time as 09:30, 09:30:00.25 or"
            " 2027-01-15T09:30, or add a zone to the last, as in 2027-01-15T14:30Z."
        ) from None
