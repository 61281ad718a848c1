# cython: language_level=3, annotation_typing=False, cdivision=True
"""Joins MEI's fills to the Clearing Trade Drop's records, and says which versions stand.

What stands depends only on which entries there are, and never on the order in which they came. So
an entry may come from any source, any number of times.

Compiled, entries and trades are out of the garbage collector's sight, which would otherwise take a
third of the time. So they must hold nothing that could lead back to them.
"""

from __future__ import annotations

import datetime
import struct
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Literal

from meiclient.wire import ctd, mei
from meiclient.wire.codes import LiquidityType, TradeSide
from meiclient.wire.codes.base import by_byte
from meiclient.wire.codes.clearing import ClearedLiquidity, CorrectionType, TradeAction, TradeType
from meiclient.wire.errors import Unusable

if TYPE_CHECKING:
    from meiclient.model.values import without_cython as cython
else:
    try:
        import cython
    except ImportError:
        from meiclient.model.values import without_cython as cython

Copies = Sequence[tuple[str, int]]  # the streams that carried an entry, and where in each

_NEW, _CORRECTION, _CANCEL = TradeAction
_NOT_A_CORRECTION = CorrectionType.NONE
_NOT_FROM_MEI = ClearedLiquidity.ORDER, ClearedLiquidity.COMPLEX_ORDER, ClearedLiquidity.MANUAL


@cython.no_gc
@cython.cclass
class Entry:
    """A record, or with no `action` a fill. `price` is in ten-thousandths of a dollar.

    Attributes:
        symbol: The series' OCC symbol, or for a stock leg the underlying.
        is_from_mei: It is a fill, or MEI has one for it on some port.
        is_ours: False for a record of another MPID, which may still take a version away.
        number: Its correction number.
        parent: That of the version before it, if it names one of the same trade ID.
        is_ordinary: It is a fill, or a new record that no correction gave rise to.
        as_of: YYYYMMDD for a trade of an earlier day, and otherwise 0.
        place: Where it is in the book's log.
        execution: Where a fill is among its owner's executions.
    """

    def __init__(
        self,
        symbol: str,
        underlying: str,
        mpid: str,
        sold: bool,
        price: int,
        size: int,
        trade_id: int,
        execution_id: int,
        client_message_id: int,
        liquidity: ClearedLiquidity,
        time: int,
        copies: Copies,
    ) -> None:
        self.symbol, self.underlying, self.mpid = symbol, underlying, mpid
        self.sold, self.price, self.size = sold, price, size
        self.trade_id, self.execution_id = trade_id, execution_id
        self.client_message_id = client_message_id
        self.liquidity, self.time, self.copies = liquidity, time, copies
        self.action: TradeAction | None = None
        self.is_from_mei = self.is_ours = self.is_ordinary = True
        self.is_bust = False
        self.number = self.as_of = 0
        self.parent: int | None = None
        self.place = self.execution = -1

    @property
    def signed_size(self) -> int:
        return -self.size if self.sold else self.size

    @property
    def kind(self) -> Literal["trade", "bust", "correction"]:
        return "trade" if self.is_ordinary else "bust" if self.is_bust else "correction"

    @property
    def is_withdrawal(self) -> bool:
        """Whether it cancels a version as a step in a correction."""
        return self.action is _CANCEL and not self.is_bust

    @property
    def is_stock(self) -> bool:
        return self.symbol == self.underlying


@cython.no_gc
@cython.cclass
class Trade:
    """One side of one trade.

    Attributes:
        original: The ordinary record, which confirms `fill`.
        standing: The versions of ours that count now. A split may leave several.
    """

    def __init__(self) -> None:
        self.entries: tuple[Entry, ...] = ()
        self.fill: Entry | None = None
        self.original: Entry | None = None
        self.standing: tuple[Entry, ...] = ()

    @property
    def is_confirmed(self) -> bool:
        """Whether the drop has said anything of it."""
        return len(self.entries) > (self.fill is not None)

    @property
    def lacks_first_version(self) -> bool:
        """Whether the drop has changed it, and not said what it was."""
        is_changed = any(each.action in (_CORRECTION, _CANCEL) for each in self.entries)
        return is_changed and not any(map(_is_first_version, self.entries))


def standing(entries: Sequence[Entry]) -> tuple[Entry, ...]:
    """The versions of ours that count, among some entries of one trade."""
    versions: dict[int, Entry] = {}
    changes = []
    for entry in entries:
        if entry.action is None:
            versions.setdefault(0, entry)
        elif entry.action is _NEW:
            versions[entry.number] = entry
        else:
            changes.append(entry)
    if changes and changes[0].as_of and not versions:
        return ()  # what it changes is in the opening position, and not known here
    gone = _apply(changes, versions) if changes else ()
    return tuple([each for n, each in versions.items() if each.is_ours and n not in gone])


def _apply(changes: list[Entry], versions: dict[int, Entry]) -> set[int | None]:
    """Add the corrections to `versions`. Returns the numbers of those replaced or cancelled."""

    def latest(up_to: int) -> int | None:
        # The version named may be yet to come, and then its forerunner is what it stands for.
        return max((number for number in versions if number <= up_to), default=None)

    changes.sort(key=attrgetter("time", "number"))
    parents, successors = [], dict[int | None, int]()
    for entry in changes:
        if entry.action is _CORRECTION:
            number = entry.number
            parents.append(max(number - 1, 0) if entry.parent is None else entry.parent)
            if number == parents[-1]:  # it carries the old number, so its own is the next free one
                number += 1
                while number in versions:
                    number += 1
            versions[number] = entry
            successors[parents[-1]] = number
    gone = set(map(latest, parents))
    for entry in changes:
        if entry.action is _CANCEL:
            parent = entry.parent
            named = latest(entry.number if parent is None or latest(parent) in gone else parent)
            while entry.is_bust and named in successors:  # it has a correction's old number
                named = successors.pop(named)
            gone.add(named)
    return gone


class TradeBook:
    """`on_change` is given a trade that has changed, the versions that stood before, and why.

    Attributes:
        log: A trade for each entry, in order. One is added again when it is to be looked at again.
        causes: Beside `log`, the entry.
    """

    def __init__(
        self, on_change: Callable[[Trade, tuple[Entry, ...], Entry], None] | None = None
    ) -> None:
        self.log: list[Trade] = []
        self.causes: list[Entry] = []
        self._on_change = on_change
        self._trades: dict[tuple[str, bool, int, int], Trade] = {}  # by the drop's trade ID
        self._unconfirmed: dict[tuple[str, bool, int, int], Trade] = {}  # by MEI's
        self._awaited: dict[tuple[object, int], Trade] = {}  # by MEI's, and the Execution ID
        self._fills, self._records = _Unjoined(), _Unjoined()
        self._ids_agree = False  # nothing says that they do, until a pair has shown it
        self._swapped: set[int] = set()  # hashes of terms on which a pair was joined without IDs

    def trades(self) -> list[Trade]:
        return [trade for trade in dict.fromkeys(self.log) if trade.entries]

    def add_fill(self, fill: Entry) -> Trade:
        """Each fill is to be added once."""
        key = _key(fill)
        known = self._trades.get(key)
        original = known.original if known and not known.fill else None
        has_ids = original is not None and original.execution_id == fill.execution_id
        trade = self._join(fill, known if has_ids else None, self._records)
        if trade is None:
            trade = known
            if trade is None or trade.fill or any(map(_is_first_version, trade.entries)):
                trade = self._unconfirmed[key] = Trade()
            self._awaited[key, fill.execution_id] = trade
            if trade is not known and self._joins_by_terms(fill):
                self._fills.add(fill, trade)
        trade.fill = fill
        return self._enter(trade, fill)

    def add_record(self, record: Entry) -> Trade | None:
        """`None` for a duplicate, and for another MPID's ordinary trade."""
        if record.is_ordinary and not record.is_ours:
            return None
        key = _key(record)
        trade = self._trades.get(key)
        for known in trade.entries if trade else ():
            if known.action is record.action and known.number == record.number:
                known.copies = tuple(dict.fromkeys([*known.copies, *record.copies]))
                return None
        if record.is_ordinary:
            trade = self._confirm(record, key, trade)
        elif trade is None and not _is_first_version(record):
            trade = self._unconfirmed.pop(key, None)  # the drop may never replay the original
            if trade:
                self._fills.remove(trade)  # with records of its own, it can stand for no other
        trade = self._trades[key] = trade or Trade()
        return self._enter(trade, record)

    def look_again(self, trade: Trade, entry: Entry) -> None:
        """Have the log's readers take an entry as if it had come only now."""
        entry.place = len(self.log)
        self.log.append(trade)
        self.causes.append(entry)

    def _confirm(self, record: Entry, key: object, trade: Trade | None) -> Trade:
        filled = trade if trade and trade.fill else None
        if filled is None and self._awaited:
            filled = self._join(record, self._awaited.get((key, record.execution_id)), self._fills)
        if filled is None or filled.fill is None:
            trade = trade or Trade()
            if self._joins_by_terms(record):
                self._records.add(record, trade)
        else:
            key = _key(filled.fill)
            self._unconfirmed.pop(key, None)
            self._awaited.pop((key, filled.fill.execution_id), None)
            if trade and trade is not filled:  # its corrections came first, under another ID
                filled.entries += trade.entries
                trade.entries = ()
                self._restate(trade, record)
            trade = filled
        trade.original = record
        return trade

    def _join(self, entry: Entry, trade: Trade | None, others: _Unjoined) -> Trade | None:
        """`trade` is the one that has this entry's IDs. Without it, one with its terms will do."""
        if trade is not None:
            self._ids_agree = self._ids_agree or _terms(_half(trade)) == _terms(entry)
        elif self._joins_by_terms(entry) and (trade := others.find(entry)) is not None:
            self._swapped.add(hash(_terms(entry)))
        if trade is not None:
            others.remove(trade)
        return trade

    def _joins_by_terms(self, entry: Entry) -> bool:
        """Once one has stood in for another, the two that are left over must meet as well."""
        if entry.is_from_mei and self._ids_agree:
            return bool(self._swapped) and hash(_terms(entry)) in self._swapped
        return entry.is_from_mei

    def _enter(self, trade: Trade, entry: Entry) -> Trade:
        entry.place = len(self.log)
        trade.entries += (entry,)
        self._restate(trade, entry)
        return trade

    def _restate(self, trade: Trade, cause: Entry) -> None:
        before, entries = trade.standing, trade.entries
        if cause.is_ordinary and len(entries) == 1:  # as for nearly every one
            trade.standing = entries
        else:
            trade.standing = standing(entries)
        self.log.append(trade)
        self.causes.append(cause)
        if self._on_change:
            self._on_change(trade, before, cause)


def _key(entry: Entry) -> tuple[str, bool, int, int]:
    """Trade IDs are unique for a day, but perhaps only on one matching engine."""
    return entry.symbol, entry.sold, entry.trade_id, entry.as_of


def _terms(entry: Entry) -> tuple[object, ...]:
    return entry.symbol, entry.sold, entry.price, entry.size, entry.mpid, entry.client_message_id


def _is_first_version(entry: Entry) -> bool:
    return entry.action is _NEW and entry.number == 0


def _half(trade: Trade) -> Entry:
    """The fill or the record of a trade that has only one of them."""
    entry = trade.fill or trade.original
    assert entry
    return entry


class _Unjoined:
    """The fills that wait for their records, or the records that wait for their fills.

    They are kept by the hash of their terms, which takes a third of the memory that those would.
    """

    def __init__(self) -> None:
        self._alike: dict[int, tuple[Trade, ...]] = {}

    def add(self, entry: Entry, trade: Trade) -> None:
        key = hash(_terms(entry))
        self._alike[key] = (*self._alike[key], trade) if key in self._alike else (trade,)

    def find(self, entry: Entry) -> Trade | None:
        """That with its Execution ID, or else the oldest. Like fills can stand for each other."""
        terms, oldest = _terms(entry), None
        for trade in self._alike.get(hash(terms), ()):
            other = _half(trade)
            has_id = other.execution_id == entry.execution_id
            if (has_id or oldest is None) and _terms(other) == terms:
                if has_id:
                    return trade
                oldest = trade
        return oldest

    def remove(self, trade: Trade) -> None:
        if self._alike:
            key = hash(_terms(_half(trade)))
            if rest := [each for each in self._alike.pop(key, ()) if each is not trade]:
                self._alike[key] = tuple(rest)


# Reading a record. Decoding all of its 70 fields would take most of the time that one is allowed.

_LAYOUT = ctd.ClearingTrade.layout
_SIZE, _EXPIRY_AT, _STRIKE_AT = _LAYOUT.size, _LAYOUT.offset("underlying"), _LAYOUT.offset("strike")
_ACTIONS, _TYPES, _SIDES, _LIQUIDITY = map(
    by_byte, (TradeAction, CorrectionType, TradeSide, ClearedLiquidity)
)
_SOLD = TradeSide.SOLD
_MANUAL = ord(TradeType.MANUAL.letter)
_CLEARED_AS = {
    LiquidityType.EQUOTE: ClearedLiquidity.EQUOTE,
    LiquidityType.COMPLEX_EQUOTE: ClearedLiquidity.COMPLEX_EQUOTE,
}


def _picker(names: str, start: int = 0) -> struct.Struct:
    formats = "<"
    for name in names.split():
        gap = _LAYOUT.offset(name) - start - struct.calcsize(formats)
        formats += f"{gap}x{_LAYOUT.kinds[name].format}"
    return struct.Struct(formats)


_pick = _picker(
    """processing_time as_of_date action trade_type trade_id execution_id correction
    reference_trade_id reference_correction correction_type strike right side price size mpid
    client_message_id liquidity"""
).unpack_from
_pick_expiry = _picker("underlying root expiry", _EXPIRY_AT).unpack


def read_record(data: bytes, copies: Copies, mpids: Collection[str] | None) -> Entry:
    """The entry for a `ClearingTrade`. Without `mpids`, all are ours. Raises `Unusable`."""
    if len(data) < _SIZE:
        raise Unusable(f"a clearing record has only {len(data)} bytes")
    (time, as_of, action, entered, trade_id, execution_id, number, parent_id, parent, kind, strike,
        right, side, price, size, mpid, message_id, liquidity) = _pick(data)  # fmt: skip
    action, kind, side, mpid = _ACTIONS[action], _TYPES[kind], _SIDES[side], _text(mpid)
    if not (action.known and side.known):
        raise Unusable("a clearing record has an unknown action or side")
    symbol, underlying = _contract(data[_EXPIRY_AT:_STRIKE_AT], strike, right)
    sold, liquidity = side is _SOLD, _LIQUIDITY[liquidity]
    record = Entry(symbol, underlying, mpid, sold, price, size, trade_id, execution_id, message_id,
        liquidity, time, copies)  # fmt: skip
    record.action, record.number, record.as_of = action, number, as_of
    record.parent = parent if parent_id == trade_id else None
    record.is_ours = mpids is None or mpid in mpids
    is_plain = kind is _NOT_A_CORRECTION
    record.is_bust = action is _CANCEL and (is_plain or not parent_id)
    is_first = action is _NEW and not (number or parent_id)
    record.is_ordinary = is_first and (is_plain or not kind.known)
    is_quoted = entered != _MANUAL and liquidity not in _NOT_FROM_MEI
    record.is_from_mei = record.is_ordinary and is_quoted and not as_of
    return record


def fill_entry(
    symbol: str, underlying: str, fill: mei.Execution | mei.StockExecution, copies: Copies
) -> Entry:
    terms = fill.mpid, fill.side is _SOLD, fill.price, fill.size
    ids = fill.trade_id, fill.execution_id, fill.client_message_id
    liquidity = _CLEARED_AS.get(fill.liquidity, ClearedLiquidity.QUOTE)
    return Entry(symbol, underlying, *terms, *ids, liquidity, fill.time, copies)


@lru_cache(1 << 10)
def _text(raw: bytes) -> str:
    return raw.decode("latin-1").rstrip(" ")


def _contract(raw: bytes, strike: int, right: bytes) -> tuple[str, str]:
    """Its symbol and its underlying. A Product ID would hold for only one cloud and session."""
    underlying, prefix = _expiry(raw)
    if right == b" " and underlying:
        return underlying, underlying
    if not (prefix and right in (b"C", b"P")):
        raise Unusable("a clearing record names no series")
    return f"{prefix}{'C' if right == b'C' else 'P'}{strike // 10:08d}", underlying


@lru_cache(1 << 17)
def _expiry(raw: bytes) -> tuple[str, str]:
    """The underlying, and a symbol's root and date, which are empty if that is no date."""
    underlying, root, expiry = _pick_expiry(raw)
    try:
        is_date = (
            datetime.date(expiry // 10_000, expiry // 100 % 100, expiry % 100).year // 100 == 20
        )
    except ValueError:
        is_date = False
    return _text(underlying), f"{_text(root):<6}{expiry % 10**6:06}" if is_date else ""
