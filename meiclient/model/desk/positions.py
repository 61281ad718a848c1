"""What MEI never sends: a day's adjustments, and its overnight positions."""

import datetime
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

from attrs import field, frozen
from attrs.converters import optional

from meiclient.model.desk.change import (
    Change,
    Content,
    as_content,
    parse_reason,
    parse_time,
    read_entries,
)
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief, parse_price, parse_whole, to_decimal
from meiclient.model.values.symbols import OCC_SYMBOL, parse_date

# What the journal is told, as `report` reads it back.
ADJUSTED_NOTE = re.compile(
    r"Position in (.{1,50}?) adjusted by ([-+]\d{1,10})(?: at (\d+\.\d+))?(?: for (\S+))? \((.*)\)",
    re.DOTALL,
)
OPENING_NOTE = re.compile(r"Opening positions as of (\S+[-+]\d\d:\d\d): (.*)")

_MOST_OPENING = 100_000  # series
_MOST_ADJUSTMENTS = 10_000
_LARGEST = 10**9
_LONGEST_ID = 100
_NOTED = 100  # series in one note of the journal
_SPELT = re.compile(r"\s*(\S{1,6})\s+(\S{10})\s+(C|P|CALL|PUT)\s+(\S{1,20})\s*", re.ASCII)
_DIGITS = re.compile(r"\s*[-+]?\d{1,20}\s*", re.ASCII)


class Terms(NamedTuple):
    """A series, as `Catalogue.find` takes it. No listing is needed to name one so."""

    root: str
    expiry: datetime.date
    is_call: bool
    strike: int

    @property
    def symbol(self) -> str:
        right = "C" if self.is_call else "P"
        return f"{self.root:<6}{self.expiry:%y%m%d}{right}{self.strike // 10:08d}"

    def __str__(self) -> str:
        strike = str(to_decimal(self.strike)).rstrip("0").rstrip(".")
        return f"{self.root} {self.expiry} {'C' if self.is_call else 'P'} {strike}"


def parse_series(series: object) -> Terms:
    """From an OCC symbol, or from what a `Series` prints as. Raises `InvalidArgument`."""
    text = str(series).upper()
    if text.isascii() and text.isprintable():
        if occ := OCC_SYMBOL.fullmatch(text):
            return Terms(occ[1], parse_date(f"20{occ[2]}"), occ[3] == "C", int(occ[4]) * 10)
        if spelt := _SPELT.fullmatch(text):
            terms = Terms(spelt[1], parse_date(spelt[2]), spelt[3][0] == "C", parse_price(spelt[4]))
            if terms.expiry.year // 100 == 20 and terms.strike < 10**9 and not terms.strike % 10:
                return terms
    raise InvalidArgument(
        f"{brief(series)} is not a series. Write SPY270115C00600000, or SPY 2027-01-15 C 600."
    )


def parse_contracts(value: object) -> int:
    number = int(value) if isinstance(value, str) and _DIGITS.fullmatch(value) else value
    return parse_whole(number, "A number of contracts", -_LARGEST, _LARGEST)


def parse_opening(positions: Iterable[tuple[object, object]]) -> dict[Terms, int]:
    opening: dict[Terms, int] = {}
    for series, net in positions:
        if (terms := parse_series(series)) in opening:
            raise InvalidArgument(f"{terms} is given twice. Add its positions together.")
        opening[terms] = parse_contracts(net)
    return opening


def _symbol(series: object) -> str:
    return parse_series(series).symbol


def _id(value: object) -> str:
    if not isinstance(value, str | int) or not 0 < len(str(value).strip()) <= _LONGEST_ID:
        raise InvalidArgument(
            f"An ID is text of 1 to {_LONGEST_ID} characters, not {brief(value)}."
        )
    return str(value)


def _price(value: object) -> str:
    return str(to_decimal(parse_price(value)))


def _mpid(value: object) -> str:
    if not (mpid := str(value).strip().upper()):
        raise InvalidArgument("The MPID is blank. Name one, or leave it out.")
    return mpid


@frozen(kw_only=True)
class Adjustment:
    """With no `mpid`, every session that lists the series counts it."""

    id: str = field(converter=_id)
    series: str = field(converter=_symbol)
    by: int = field(converter=parse_contracts)
    price: str | None = field(default=None, converter=optional(_price))
    mpid: str | None = field(default=None, converter=optional(_mpid))
    reason: str = field(converter=parse_reason, eq=False)
    time: str = field(converter=parse_time, eq=False)

    def __str__(self) -> str:
        price, mpid = f" at {self.price}" * bool(self.price), f" for {self.mpid}" * bool(self.mpid)
        return f"{parse_series(self.series)} by {self.by:+}{price}{mpid} ({self.id})"


def adjustments_record(day: datetime.date) -> str:
    return f"adjustments-{day}"


def opening_record(day: datetime.date) -> str:
    return f"opening-{day}"


def adjustments_in(content: Content) -> list[Adjustment]:
    return read_entries("of today's adjustments", content, Adjustment)


def opening_in(content: Content) -> dict[Terms, int]:
    def position(series: object, net: object) -> tuple[Terms, int]:
        return parse_series(series), parse_contracts(net)

    return dict(read_entries("of today's opening positions", content, position))


def adjust(day: datetime.date, adjustment: Adjustment) -> Change:
    if not adjustment.by:
        raise InvalidArgument("An adjustment by 0 contracts would change nothing.")
    time, edit = datetime.datetime.fromisoformat(adjustment.time), partial(_add, adjustment)
    subject = str(adjustment)
    note = f"Position in {subject.replace(' by ', ' adjusted by ', 1)}"
    return Change(adjustments_record(day), "adjust", subject, adjustment.reason, time, edit, [note])


def _add(adjustment: Adjustment, content: Content) -> Content:
    entries = adjustments_in(content)
    known = next((each for each in entries if each.id == adjustment.id), None)
    if known is None:
        return as_content([*entries, adjustment], content, _MOST_ADJUSTMENTS, "adjustments a day")
    if known != adjustment:
        raise InvalidArgument(f"That ID was entered with other values: {known}. Use a new one.")
    return content


def set_opening(
    day: datetime.date, positions: Mapping[Terms, int], reason: str, time: datetime.datetime
) -> Change:
    """They take the place of any earlier ones, a program's too, so even the same are a change."""
    if len(positions) > _MOST_OPENING:
        raise InvalidArgument(
            f"There can be opening positions in at most {_MOST_OPENING:,} series."
        )
    entries = [{"series": terms.symbol, "net": net} for terms, net in positions.items() if net]
    gross = sum(map(abs, positions.values()))
    subject = f"{gross:,} contracts in {len(entries):,} series"
    cells = [f"{each['series']}={each['net']}" for each in entries]
    notes = [
        f"Opening positions as of {time.isoformat()}: {','.join(cells[start : start + _NOTED])}"
        for start in range(0, len(cells) or 1, _NOTED)
    ]
    record, why = opening_record(day), parse_reason(reason)
    content = {"time": time.isoformat(), "entries": entries}
    return Change(record, "opening", subject, why, time, lambda _: content, notes)
