"""Adds a firm's items up. The sum does not depend on their order, or on how often each comes."""

from collections import Counter, defaultdict
from typing import Literal, NamedTuple

from meiclient.model.firm.items import Adjustment, Fill, Item, Member, Record, digest
from meiclient.model.trades import Entry, Trade, TradeBook, read_record
from meiclient.wire.codes.clearing import ClearedLiquidity

Cause = Literal["trade", "bust", "correction", "adjustment"]


class Move(NamedTuple):
    """A change of position. An adjustment has no `mpid`, `price` or `time`."""

    symbol: str
    underlying: str
    mpid: str | None
    size: int
    cause: Cause
    id: str
    price: int | None = None
    time: int | None = None


class FirmBook:
    """A record counts only once its MPID is among the `members`, since a drop carries others'."""

    def __init__(self) -> None:
        self.items: dict[str, Item] = {}  # by key
        self.members: set[str] = set()
        self._trades = TradeBook(self._on_change)
        self._trade_of: dict[str, Trade] = {}  # by an item's key
        self._waiting: defaultdict[str, dict[Trade, None]] = defaultdict(dict)  # by MPID
        self._moves: list[Move] = []

    def add(self, key: str, item: Item) -> list[Move]:
        """What it changes, which is nothing if it has come before."""
        if key in self.items:
            return []
        self.items[key], self._moves = item, []
        if isinstance(item, Fill):
            self._admit(item.mpid)
            self._trade_of[key] = self._trades.add_fill(_entry(key, item))
        elif isinstance(item, Record):
            record = read_record(bytes.fromhex(item.data), ((key, 0),), None)
            if trade := self._trades.add_record(record):
                self._trade_of[key] = trade
        elif isinstance(item, Adjustment):
            self._moves.append(Move(item.symbol, item.underlying, None, item.by, "adjustment", key))
        elif isinstance(item, Member):
            self._admit(item.mpid)
        return self._moves

    def amendments(self, key: str) -> tuple[str, list[str]] | None:
        """If an item's trade has been busted or corrected, the keys of its fill and its records."""
        trade = self._trade_of.get(key)
        if not (trade and trade.fill) or all(each.is_ordinary for each in trade.entries):
            return None
        return trade.fill.copies[0][0], [e.copies[0][0] for e in trade.entries if e.action]

    def _admit(self, mpid: str) -> None:
        if mpid not in self.members:
            self.members.add(mpid)
            for trade in self._waiting.pop(mpid, ()):
                ours = (each for each in trade.standing if each.mpid == mpid)
                self._moves += (_move(each, mpid, each.signed_size, each.price) for each in ours)

    def _on_change(self, trade: Trade, before: tuple[Entry, ...], cause: Entry) -> None:
        sizes = Counter[str]()
        for sign, versions in (-1, before), (1, trade.standing):
            for version in versions:
                sizes[version.mpid] += sign * version.signed_size
        price = cause.price or next((each.price for each in before), 0)  # a cancel may have none
        for mpid, size in sizes.items():
            if mpid not in self.members:
                self._waiting[mpid][trade] = None
            elif size:
                self._moves.append(_move(cause, mpid, size, price))


def _move(cause: Entry, mpid: str, size: int, price: int) -> Move:
    """A trade has one ID, whether its fill or its record comes first."""
    step = None if cause.is_from_mei else (cause.trade_id, cause.is_withdrawal, cause.number)
    id = digest((cause.symbol, cause.sold, cause.execution_id, cause.kind, step, mpid, size))
    return Move(cause.symbol, cause.underlying, mpid, size, cause.kind, id, price, cause.time)


def _entry(key: str, fill: Fill) -> Entry:
    terms = fill.symbol, fill.underlying, fill.mpid, fill.sold, fill.price, fill.size
    ids = fill.trade_id, fill.execution_id, fill.client_message_id
    return Entry(*terms, *ids, ClearedLiquidity.QUOTE, fill.time, ((key, 0),))
