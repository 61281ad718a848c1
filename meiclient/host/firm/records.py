"""Holds and the desk's records on the server, in the formats of their files."""

import datetime
import hashlib
import os
from collections.abc import Mapping, Sequence

from attrs import evolve

from meiclient.engine.front.basics import DeskRecord, HoldRecord
from meiclient.engine.front.firm import Snapshot
from meiclient.host.firm import scripts
from meiclient.host.firm.server import Server
from meiclient.host.firm.values import LARGEST, as_text, decode, encode
from meiclient.host.state.holds import parse_hold, plain_hold
from meiclient.model.errors import InvalidArgument, StorageError
from meiclient.model.states import Hold
from meiclient.model.values.symbols import parse_underlying
from meiclient.model.values.times import EXCHANGE_ZONE

_ALL = "@all"
_MOST_HOLDS = 20_000
_LONGEST_REASON = 1000
_LONGEST_ID = 100
_LARGEST_RECORD = 32 << 20  # bytes, and for all the holds together
_DATED_KEPT = 30 * 86_400  # seconds


class ServerRecords:
    def __init__(self, server: Server) -> None:
        self._server = server
        self._keys = [server.key("written"), server.key("holds")]
        self._parsed: dict[tuple[bytes, bytes], HoldRecord | None] = {}

    def read(self, names: Sequence[str], known: Snapshot | None) -> Snapshot:
        keys = self._keys + [self._server.key("desk", name) for name in names]
        limits = _MOST_HOLDS, LARGEST, _LARGEST_RECORD
        stamp, numbers, *rest = self._server.run(scripts.READ, keys, _stamp(known), *limits)
        revisions = dict(zip(names, map(_revision, numbers), strict=True))
        if known and not rest:
            return known if revisions == known.revisions else evolve(known, revisions=revisions)
        before, rows = self._parsed, map(tuple, rest[0])
        self._parsed = {row: before.get(row) or _parse(*row) for row in rows}
        holds = {each.hold.underlying: each for each in self._parsed.values() if each}
        return Snapshot(stamp, holds, revisions)

    def write(
        self, known: Snapshot, holds: Sequence[HoldRecord], records: Mapping[str, DeskRecord]
    ) -> bool:
        keys = self._keys + [self._server.key("desk", name) for name in records]
        values: list[str | bytes | int] = [_stamp(known), os.urandom(16).hex()]
        for name, record in records.items():
            is_dated = name[-1].isdigit()
            values += record.revision, encode(record.content, _LARGEST_RECORD)
            values.append(_DATED_KEPT if is_dated else 0)
        for each in holds:
            reason = {"reason": each.hold.reason[:_LONGEST_REASON]}
            values += each.hold.underlying or _ALL, encode(plain_hold(each) | reason)
        return bool(self._server.run(scripts.WRITE, keys, *values))

    def desk_record(self, name: str) -> DeskRecord | None:
        key = self._server.key("desk", name)
        if (found := self._server.run(scripts.READ_RECORD, [key], _LARGEST_RECORD)) is None:
            return None
        try:
            content = decode(found[1], _LARGEST_RECORD)
            if "revision" in content:
                raise ValueError("it has a revision of its own")
            return DeskRecord(_revision(found[0]), content)
        except ValueError as error:
            raise StorageError(
                f"Cannot read {key} on the firm's server: {as_text(error)}. Delete that key, and "
                "the hosts store their copy again."
            ) from None


def _stamp(known: Snapshot | None) -> bytes:
    return known.stamp if known and isinstance(known.stamp, bytes) else b""


def _revision(text: bytes) -> int:
    """One that makes no sense is older than any copy."""
    return int(text) if text.isdigit() else 0


def _parse(name: bytes, data: bytes) -> HoldRecord | None:
    """`None` if it is under a name that is no underlying's."""
    text = name.decode(errors="replace")
    try:
        underlying = None if text == _ALL else parse_underlying(text)
    except InvalidArgument:
        return None
    if text != (underlying or _ALL):
        return None
    try:
        record = parse_hold(underlying, decode(data))
        ids = [*record.ids, *record.lifts, *record.ended]
        if len(record.hold.reason) > _LONGEST_REASON or max(map(len, ids)) > _LONGEST_ID:
            raise ValueError("it is too long")
        return record
    except (ValueError, KeyError, TypeError, OverflowError) as error:
        reason = f"its record on the firm's server cannot be read: {as_text(error)}"
        hold = Hold(underlying, reason, datetime.datetime.now(EXCHANGE_ZONE))
        return HoldRecord(f"damaged {hashlib.sha256(data).hexdigest()[:16]}", hold, lifted=False)
