"""The adjustments and overnight positions that a journal's notes tell of."""

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

from meiclient.capture.records import Note, Record
from meiclient.capture.times import exchange_time
from meiclient.model.desk.positions import ADJUSTED_NOTE, OPENING_NOTE, parse_series

_POSITION = re.compile(r"([^,=]{21})=(-?\d{1,10})")


class Correction(NamedTuple):
    """An adjustment, or with no `id` an overnight position."""

    time: datetime.datetime
    id: str | None
    contract: str
    contracts: int
    price: str | None = None
    mpid: str | None = None


class Corrections:
    """Each session notes an adjustment again, so each ID counts once in a day."""

    def __init__(self) -> None:
        self._adjustments: dict[tuple[datetime.date, str], Correction] = {}
        self._openings: dict[datetime.datetime, dict[str, int]] = {}

    def add(self, record: Record) -> None:
        text = record.message.text if isinstance(record.message, Note) else ""
        try:
            if found := ADJUSTED_NOTE.fullmatch(text):
                series, by, price, mpid, id = found.groups()
                time, contract = exchange_time(record.time), parse_series(series).symbol
                # Only the note of whoever stored it has the price and the MPID.
                if price or mpid or (time.date(), id) not in self._adjustments:
                    made = Correction(time, id, contract, int(by), price, mpid)
                    self._adjustments[time.date(), id] = made
            elif found := OPENING_NOTE.fullmatch(text):
                opening = self._openings.setdefault(datetime.datetime.fromisoformat(found[1]), {})
                opening |= {name: int(net) for name, net in _POSITION.findall(found[2])}
        except ValueError:
            pass  # some other note, which only looks like one of these

    def __iter__(self) -> Iterator[Correction]:
        """Of the overnight positions, the first day's last. A later day's repeat the fills."""
        if times := sorted(self._openings):
            time = max(each for each in times if each.date() == times[0].date())
            yield from (Correction(time, None, *each) for each in self._openings[time].items())
        yield from sorted(self._adjustments.values(), key=lambda each: each.time)
