"""The changes of a firm's position, as a hedger reads them, and the cursor of each.

A server that is filled again may have the items in another order, so a cursor is no place in the
stream. It names the set of items that have been read, by their number and a sum of their keys.
"""

import datetime
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import reduce
from operator import xor
from typing import NamedTuple

from attrs import field, frozen

from meiclient.model.desk.positions import parse_series
from meiclient.model.errors import InvalidArgument
from meiclient.model.firm.book import Cause, FirmBook, Move
from meiclient.model.firm.items import Item
from meiclient.model.series import Series
from meiclient.model.values.prices import brief, to_decimal
from meiclient.model.values.symbols import parse_date
from meiclient.model.values.times import exchange_time
from meiclient.wire.codes import Right

_CURSOR = re.compile(r"f1;(\d{4}-\d\d-\d\d)((?:;[0-9a-f]{1,24}){6})", re.ASCII)


@frozen
class FirmChange:
    """What `Firm.changes` yields. With no `series`, it is in shares of the underlying.

    An adjustment has no `mpid`, `price` or `time`.

    Attributes:
        id: The same for the same change, in any process.
        may_repeat: A cursor's place was lost, so this may have been read before. Go by `id`.
    """

    series: Series | None
    underlying: str
    mpid: str | None
    signed_size: int
    cause: Cause
    price: Decimal | None
    time: datetime.datetime | None
    id: str = field(repr=False)
    may_repeat: bool = field(eq=False, repr=False)
    cursor: str = field(eq=False, repr=False)


class Cursor(NamedTuple):
    day: datetime.date
    size: int = 0  # how many items have been read
    total: int = 0  # their keys, combined by exclusive or
    last: int = 0  # the key of the last
    left: int = 0  # how many of its changes are still to come
    latest: int = 0  # the time of the latest change
    doubt: int = 0  # changes up to this time may have been read before a place was lost

    @classmethod
    def parse(cls, text: object) -> "Cursor":
        """Raises `InvalidArgument`."""
        match = _CURSOR.fullmatch(text) if isinstance(text, str) else None
        if match is None:
            raise InvalidArgument(f"{brief(text)} is not a firm's cursor. Pass a change's .cursor.")
        return cls(parse_date(match[1]), *(int(part, 16) for part in match[2].split(";")[1:]))

    def __str__(self) -> str:
        return f"f1;{self.day};{';'.join(f'{number:x}' for number in self[1:])}"

    def names(self, keys: Iterable[str]) -> bool:
        numbers = [int(key, 16) for key in keys]
        return len(numbers) == self.size and reduce(xor, numbers, 0) == self.total


class DayOfChanges:
    def __init__(self, day: datetime.date) -> None:
        self._book = FirmBook()
        self._at = Cursor(day)
        self.items = self._book.items

    def resume(self, cursor: Cursor, read: Mapping[str, Item] | None) -> list[FirmChange]:
        """Go on from the items that a cursor names, or with `None` from the start of the day."""
        if read is None:
            self._at = self._at._replace(doubt=max(cursor.latest, cursor.doubt, 1))
            return []
        moves: list[Move] = []
        for key in sorted(read, key=lambda key: int(key, 16) == cursor.last):
            moves = self._book.add(key, read[key])
        self._at = cursor
        return self._changes(moves[max(len(moves) - cursor.left, 0) :])

    def add(self, key: str, item: Item) -> list[FirmChange]:
        if key in self.items:
            return []
        at, number = self._at, int(key, 16)
        self._at = at._replace(size=at.size + 1, total=at.total ^ number, last=number)
        return self._changes(self._book.add(key, item))

    def _changes(self, moves: list[Move]) -> list[FirmChange]:
        changes = []
        for done, move in enumerate(moves, 1):
            latest = max(self._at.latest, move.time or 0)
            at = self._at = self._at._replace(left=len(moves) - done, latest=latest)
            change = FirmChange(
                None if move.symbol == move.underlying else _series(move),
                move.underlying,
                move.mpid,
                move.size,
                move.cause,
                None if move.price is None else to_decimal(move.price),
                None if move.time is None else exchange_time(at.day, move.time),
                f"{at.day}/{move.id}",
                at.doubt > 0 and (move.time or 0) <= at.doubt,
                str(at),
            )
            changes.append(change)
        return changes


def _series(move: Move) -> Series:
    terms = parse_series(move.symbol)
    right = Right.CALL if terms.is_call else Right.PUT
    return Series(move.underlying, terms.root, terms.expiry, right, to_decimal(terms.strike))
