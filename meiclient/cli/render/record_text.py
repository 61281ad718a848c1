"""A captured record as readable lines, or as a line of JSON."""

import json
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import attrs

from meiclient.capture import Record
from meiclient.capture.times import clock_text, day_time, exchange_time
from meiclient.model.values.prices import to_decimal
from meiclient.model.values.symbols import printable
from meiclient.wire import mach, mei
from meiclient.wire.codes import Code
from meiclient.wire.fields import Scaled

#: Given an underlying, or `None` where that is not known: whether to show that quote.
Wanted = Callable[[str | None], bool]

_DAY_TIMES = ("time", "expected_time", "processing_time", "trade_time", "reference_trade_time")


def as_json(record: Record, wanted: Wanted) -> str:
    """One object. It is pure ASCII, so nothing in it can steer a terminal."""
    names = (
        "time",
        "protocol",
        "type",
        "code",
        "source",
        "destination",
        "port",
        "from_firm",
        "session",
        "sequence",
    )
    head = {name: getattr(record, name) for name in names}
    return json.dumps(head | {"message": _message(record, wanted)}, separators=(",", ":"))


def as_text(record: Record, wanted: Wanted) -> str:
    """One line, and an indented one for each quote, result or leg."""
    fields = _message(record, wanted)
    words = [str(exchange_time(record.time).date()), clock_text(day_time(record.time))]
    words += [*_route(record), record.type]
    if record.protocol not in ("mei", "ctd") and record.sequence is not None:
        words.append(f"feed_session={record.session}")
    if record.sequence is not None:
        words.append(f"sequence={record.sequence}")
    lines = [" ".join([*words, *_pairs(fields)])]
    for value in fields.values():
        if isinstance(value, list):
            lines += ["    " + " ".join(_pairs(entry)) for entry in value]
    return "\n".join([line if line.isprintable() else printable(line) for line in lines])


def _route(record: Record) -> list[str]:
    if record.port and record.from_firm is not None:
        return [record.port, "->" if record.from_firm else "<-"]
    return [record.source, ">", record.destination] if record.source else []


def _pairs(fields: dict[str, Any]) -> Iterator[str]:
    for name, value in fields.items():
        if name in _DAY_TIMES:
            yield f"{name}={clock_text(value)}"
        elif isinstance(value, str) and (not value or " " in value or '"' in value):
            # Quoted, so that text from the wire cannot pose as further fields.
            yield f"{name}={json.dumps(value, ensure_ascii=False)}"
        elif not isinstance(value, list):
            yield f"{name}={value}"


def _message(record: Record, wanted: Wanted) -> dict[str, Any]:
    message = record.message
    if isinstance(message, mach.Packet):
        return (
            {}
            if record.type != "Unknown"
            else {"kind": message.kind, "body": message.message.hex()}
        )
    request = record.request.message if record.request else None
    # A response names no contract, but its request does; a block's results go by index.
    fields = _fields(record, message, request or message)
    if isinstance(message, mei.BulkQuote):
        fields["quotes"] = _entries(record, message.quotes, message.quotes, wanted)
    elif isinstance(message, mei.BulkQuoteResponse):
        # The blank results of a rejected block would read as accepted (MEI 4.1.2).
        results = message.results if message.status.ok else ()
        fields["results"] = _entries(record, results, getattr(request, "quotes", ()), wanted)
    elif legs := getattr(message, "legs", None):
        fields["legs"] = [_fields(record, leg, leg) for leg in legs]
    return fields


def _entries(
    record: Record, entries: tuple[Any, ...], quotes: tuple[mei.Quote, ...], wanted: Wanted
) -> list[dict[str, Any]]:
    shown = []
    for index, entry in enumerate(entries):
        quote = quotes[index] if index < len(quotes) else None
        contract = record.contract_of(quote)
        if wanted(contract.underlying if contract else None):
            shown.append({"index": index} | _fields(record, entry, quote))
    return shown


def _fields(record: Record, part: Any, subject: object) -> dict[str, Any]:
    contract = record.contract_of(subject)
    fields: dict[str, Any] = {"contract": contract.name} if contract else {}
    for name, scaled in _columns(part.__class__):
        value = getattr(part, name)
        if scaled:
            fields[name] = str(to_decimal(value))
        elif isinstance(value, int | str):
            fields[name] = value
        elif isinstance(value, Code):
            fields[name] = value.name
        elif isinstance(value, bytes):
            fields[name] = value.hex()
    return fields


@cache
def _columns(cls: Any) -> list[tuple[str, bool]]:
    """The fields that may be shown, which credentials may not, and whether each is a price."""
    kinds = cls.layout.kinds if hasattr(cls, "layout") else {}
    return [(f.name, isinstance(kinds.get(f.name), Scaled)) for f in attrs.fields(cls) if f.repr]
