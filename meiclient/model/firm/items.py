"""The items of a firm's stream, and their JSON. Two with one `key` are the same item."""

import hashlib
import json
from typing import Any, NamedTuple, get_args, get_type_hints

from meiclient.model.desk.positions import parse_series
from meiclient.model.errors import InvalidArgument
from meiclient.model.trades import read_record
from meiclient.wire.errors import Unusable

VERSION = 1
LONGEST = 2000  # characters of JSON

_LONGEST_NAME = 40
_LARGEST = {"size": 1 << 32, "price": 1 << 32, "by": 1 << 32, "time": 1 << 48}


class Fill(NamedTuple):
    """An execution. A stock leg has its underlying as its `symbol`."""

    cloud: str
    session: int
    execution_id: int
    trade_id: int
    client_message_id: int
    mpid: str
    symbol: str
    underlying: str
    sold: bool
    price: int  # in ten-thousandths of a dollar
    size: int
    time: int  # nanoseconds since midnight in New York

    @property
    def key(self) -> str:
        """With the terms, since an exchange that restarts may use a session and an ID again.

        They stand for the cloud too, which two hosts' configs may call by different names.
        """
        return digest(self[1:-1])


class Record(NamedTuple):
    """A record of the Clearing Trade Drop, in hexadecimal."""

    data: str

    @property
    def key(self) -> str:
        return digest(self.data)


class Adjustment(NamedTuple):
    """`id` is a digest of the ID that it was entered under."""

    id: str
    symbol: str
    underlying: str
    by: int

    @property
    def key(self) -> str:
        return digest(self[:])


class Member(NamedTuple):
    """An MPID is in some session's config, so its trades count."""

    mpid: str

    @property
    def key(self) -> str:
        return digest(self[:])


class Quoter(NamedTuple):
    """A process is about to quote. `ports` is a digest of those on which it will hear the fills."""

    mpid: str
    underlying: str
    ports: str
    process: str
    number: int  # of the process's announcements

    @property
    def key(self) -> str:
        return digest(self[:])


class Gap(NamedTuple):
    """Fills on a cloud may be missing; or, once `is_settled`, a drop has published them."""

    id: str
    cloud: str
    is_settled: bool

    @property
    def key(self) -> str:
        return digest(self[:])


Item = Fill | Record | Adjustment | Member | Quoter | Gap

_KINDS = {kind.__name__.lower(): kind for kind in get_args(Item)}
_FIELDS = {kind: get_type_hints(kind) for kind in _KINDS.values()}


def digest(value: object) -> str:
    return hashlib.blake2b(ascii(value).encode(), digest_size=12).hexdigest()


def encode(item: Item) -> str:
    fields = {"version": VERSION, "kind": type(item).__name__.lower(), **item._asdict()}
    return json.dumps(fields, separators=(",", ":"))


def decode(text: str | bytes) -> Item | None:
    """`None` for anything but a whole item of this version."""
    try:
        fields = json.loads(text) if len(text) <= LONGEST else None
        if not isinstance(fields, dict) or fields["version"] != VERSION:
            return None
        kind = _KINDS[fields["kind"]]
        item: Item = kind(*[_field(name, of, fields[name]) for name, of in _FIELDS[kind].items()])
        if isinstance(item, Record):
            record = read_record(bytes.fromhex(item.data), (), None)
            _check(record.symbol, record.underlying, record.time)
        elif isinstance(item, Fill | Adjustment):
            _check(item.symbol, item.underlying, 0)
    except (ValueError, KeyError, TypeError, RecursionError, InvalidArgument, Unusable):
        return None
    return item


def _field(name: str, kind: type, value: object) -> Any:
    if isinstance(value, str):
        fits = name in ("data", "cloud") or len(value) <= _LONGEST_NAME
    else:
        largest = _LARGEST.get(name, 1 << 64)
        fits = isinstance(value, int) and (-largest if name == "by" else 0) <= value < largest
    if type(value) is not kind or not fits:
        raise ValueError(name)
    return value


def _check(symbol: str, underlying: str, time: int) -> None:
    is_named = symbol == underlying or parse_series(symbol).symbol == symbol
    if not is_named or time >= _LARGEST["time"]:
        raise ValueError(symbol)
