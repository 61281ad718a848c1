"""The listing, as flat columns with one row per contract.

A contract keeps its row for life, even when a new exchange session gives it another Product ID.
So rows can index every other table, and an old `Series` can never reach the wrong contract.
"""

import datetime
import itertools
import re
import threading
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

from meiclient.model.errors import InvalidArgument, NotListed
from meiclient.model.indexes import Names, Products, SortedRows
from meiclient.model.series import Series
from meiclient.model.values.prices import brief, parse_price, to_decimal
from meiclient.model.values.symbols import parse_code, parse_date
from meiclient.wire.codes import Right
from meiclient.wire.errors import Unusable

_T = TypeVar("_T")
_USUAL_CLOSE = 16 * 3600


@lru_cache(maxsize=1 << 14)
def _text(raw: bytes) -> str:
    return raw.decode("latin-1").rstrip(" ")


@lru_cache(maxsize=1 << 12)
def _ordinal(raw: bytes) -> int:
    try:
        return datetime.date(int(raw[:4]), int(raw[4:6]), int(raw[6:])).toordinal()
    except ValueError:
        raise Unusable(f"{raw!r} is not an expiry") from None


@lru_cache(maxsize=1 << 8)
def closing_second(raw: bytes) -> int:
    """Seconds since midnight, from HH:MM:SS. A series is not lost for want of this one field."""
    match = re.fullmatch(rb"([01]\d|2[0-3]):([0-5]\d):([0-5]\d)", raw)
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3]) if match else _USUAL_CLOSE


def _key(expiry: int, strike: int, is_call: int) -> int:
    return (expiry << 33) + (2 * strike + 1 - is_call)


def _keys(expiries: Iterable[int], strikes: Iterable[int], calls: Iterable[int]) -> list[int]:
    """They sort a root's series as a chain has them: by expiry and strike, calls first."""
    terms = zip(expiries, strikes, calls, strict=True)  # a call of `_key` for each would be slow
    return [(expiry << 33) + (2 * strike + 1 - is_call) for expiry, strike, is_call in terms]


def _runs(values: Sequence[_T]) -> Iterator[tuple[_T, slice]]:
    stop = 0
    for value, run in itertools.groupby(values):
        start, stop = stop, stop + len(list(run))
        yield value, slice(start, stop)


class Descriptions(NamedTuple):
    """What can change about some series, by the names of the catalogue's columns."""

    product_id: Sequence[int]
    updated: Sequence[int]
    active: Sequence[int]
    closing_only: Sequence[int]
    long_term: Sequence[int]
    tick_class: Sequence[int]
    posting_class: Sequence[int]
    priority_width: Sequence[int]
    closing_time: Sequence[int]


class Catalogue:
    """Every series seen. Readers on other threads hold `lock` while they take more than a cell."""

    def __init__(self) -> None:
        self.lock: Any = threading.RLock()
        self.on_change: Callable[[int], None] = lambda row: None
        # Underlyings are numbered too, in the order seen. The number is called a group.
        self.underlyings: list[str] = []
        self.groups: dict[str, int] = {}
        self.rows_of: list[array[int]] = []
        self.roots_of: list[set[int]] = []
        self.roots: list[str] = []
        self.root_numbers: dict[str, int] = {}
        self.by_root: list[SortedRows] = []
        self._products: dict[str, Products] = {}

        self.group = array("i")
        self.root = array("i")
        self.expiry = array("i")  # proleptic ordinal
        self.strike = array("I")
        self.is_call = array("B")

        self.cloud = Names()
        self.product_id = array("I")  # 0: not in the exchange's current session
        self.active = array("B")
        self.closing_only = array("B")
        self.long_term = array("B")
        self.tick_class = array("B")  # the letter of the acceptance increment
        self.posting_class = array("B")  # and of the posting increment
        self.priority_width = array("I")
        self.closing_time = array("i")  # in seconds since midnight
        self.updated = array("Q")
        self._described: list[array[int]] = [
            getattr(self, name) for name in Descriptions._fields if name != "updated"
        ]

    def __len__(self) -> int:
        return len(self.group)

    def intern(
        self, cloud: str, underlying: bytes, root: bytes, expiry: bytes, strike: int, right: bytes
    ) -> int:
        """The row for these terms as the wire gives them. Raises `Unusable` for nonsense."""
        if right not in (b"C", b"P"):
            raise Unusable(f"{right!r} is neither call nor put")
        ordinal, is_call, name = _ordinal(expiry), right == b"C", _text(root)
        number = self._root_for(name)
        key = _key(ordinal, strike, is_call)
        row = self.by_root[number].get(key)
        if row is None:
            row = len(self.group)
            self.by_root[number].add(key, row)
            group = self._group_for(_text(underlying))
            self.rows_of[group].append(row)
            self.roots_of[group].add(number)
            self.root.append(number)
            self.expiry.append(ordinal)
            self.strike.append(strike)
            self.is_call.append(is_call)
            self.cloud.add(cloud)
            self.product_id.append(0)
            self.active.append(0)
            self.closing_only.append(0)
            self.long_term.append(0)
            self.tick_class.append(0)
            self.posting_class.append(0)
            self.priority_width.append(0)
            self.closing_time.append(_USUAL_CLOSE)
            self.updated.append(0)
            self.group.append(group)
            self.on_change(row)
        return row

    def load(
        self,
        cloud: str,
        underlyings: Sequence[bytes],
        roots: Sequence[bytes],
        expiries: Sequence[bytes],
        strikes: Sequence[int],
        calls: Sequence[int],
        descriptions: Descriptions,
    ) -> int:
        """`intern` and `describe` for many, with no call of `on_change`. Returns how many it took.

        It takes them all if all are new. Otherwise it takes the first few, if those are repeats.
        """
        days = list(map(_ordinal, expiries))
        runs = [(self._root_for(_text(root)), run) for root, run in _runs(roots)]
        numbers = array("i")
        for number, run in runs:
            numbers += array("i", [number]) * (run.stop - run.start)
        products, ids, count = self.products(cloud), descriptions.product_id, len(days)
        if products.get(ids[0]) is not None:
            return self._repeats(products, (numbers, days, strikes, calls), descriptions)
        keys, distinct = _keys(days, strikes, calls), defaultdict[int, set[int]](set)
        for number, run in runs:
            distinct[number].update(keys[run])
        if (
            not sum(map(len, distinct.values())) == len(set(ids)) == count
            or any(self.by_root[number].has_any(keys[run]) for number, run in runs)
            or products.has_any(ids)
        ):
            return 0

        rows = list(range(len(self), len(self) + count))
        for number, run in runs:
            self.by_root[number].add_all(keys[run], rows[run])
        products.add_all(ids, rows)
        self.root.extend(numbers)
        self.expiry.fromlist(days)
        self.strike.extend(strikes)
        self.is_call.extend(calls)
        self.cloud.add(cloud, count)
        for name, values in zip(Descriptions._fields, descriptions, strict=True):
            getattr(self, name).extend(values)
        for underlying, run in _runs(underlyings):
            group = self._group_for(_text(underlying))
            self.rows_of[group].fromlist(rows[run])
            self.roots_of[group].update(numbers[run])
            self.group += array("i", [group]) * (run.stop - run.start)
        return count

    def _repeats(
        self, products: Products, terms: tuple[Sequence[int], ...], descriptions: Descriptions
    ) -> int:
        rows: list[Any] = list(map(products.get, descriptions.product_id))
        count = rows.index(None) if None in rows else len(rows)
        del rows[count:]
        names = ("root", "expiry", "strike", "is_call", *Descriptions._fields)
        for name, values in zip(names, (*terms, *descriptions), strict=True):
            column = getattr(self, name)
            if [column[row] for row in rows] != list(values[:count]):
                return 0
        return count

    def _root_for(self, root: str) -> int:
        number = self.root_numbers.get(root)
        if number is None:
            self.by_root.append(SortedRows())
            self.roots.append(root)
            number = self.root_numbers[root] = len(self.roots) - 1
        return number

    def _group_for(self, underlying: str) -> int:
        group = self.groups.get(underlying)
        if group is None:
            group = len(self.underlyings)
            self.rows_of.append(array("i"))
            self.roots_of.append(set())
            self.underlyings.append(underlying)
            self.groups[underlying] = group
        return group

    def describe(
        self,
        row: int,
        cloud: str,
        product_id: int,
        time: int,
        active: bool,
        closing_only: bool,
        long_term: bool,
        tick_class: int,
        posting_class: int,
        priority_width: int,
        closing_time: int,
    ) -> bool:
        """Apply a series update. False if it is older than the last one, or changes nothing."""
        new = (product_id, active, closing_only, long_term, tick_class, posting_class)
        cells = list(zip(self._described, (*new, priority_width, closing_time), strict=True))
        old_id = self.product_id[row]
        if old_id:
            if time < self.updated[row]:
                return False
            self.updated[row] = time
            if all(column[row] == value for column, value in cells):
                return False
            self.products(self.cloud[row]).remove(old_id)
        products = self.products(cloud)
        if (other := products.get(product_id)) is not None:
            self._delist(other)
        products.set(product_id, row)
        self.cloud[row] = cloud
        self.updated[row] = time
        for column, value in cells:
            column[row] = value
        self.on_change(row)
        return True

    def products(self, cloud: str) -> Products:
        """The row of each Product ID in a cloud's current session."""
        products = self._products.get(cloud)
        if products is None:
            products = self._products[cloud] = Products()
        return products

    def clouds(self) -> list[str]:
        return list(self._products)

    def forget_products(self, cloud: str) -> Products:
        """Drop a cloud's Product IDs, which last one session (MEI 3.1). Returns them."""
        products = self._products.pop(cloud, Products())
        for row in products.values():
            self._delist(row)
        return products

    def _delist(self, row: int) -> None:
        self.product_id[row] = self.active[row] = 0
        self.on_change(row)

    def group_of(self, underlying: str) -> int:
        group = self.groups.get(underlying)
        if group is None:
            raise NotListed(f"{underlying} is not listed on this session's clouds.")
        return group

    def underlying_of_root(self, root: str) -> str | None:
        number = self.root_numbers.get(root)
        rows = () if number is None else self.by_root[number].rows
        return self.underlyings[min(map(self.group.__getitem__, rows))] if rows else None

    def cloud_of(self, group: int) -> str:
        return self.cloud[self.rows_of[group][0]]

    def find(self, root: str, expiry: datetime.date, is_call: bool, strike: int) -> int | None:
        number = self.root_numbers.get(root)
        if number is None:
            return None
        with self.lock:
            return self.by_root[number].get(_key(expiry.toordinal(), strike, is_call))

    def series(self, row: int) -> Series:
        return Series(
            self.underlyings[self.group[row]],
            self.roots[self.root[row]],
            datetime.date.fromordinal(self.expiry[row]),
            Right.CALL if self.is_call[row] else Right.PUT,
            to_decimal(self.strike[row]),
            self,
            row,
        )

    def row_of(self, series: object) -> int:
        """The row of a `Series`, from this catalogue or any other. Raises `InvalidArgument`."""
        if not isinstance(series, Series):
            raise InvalidArgument(
                f"{brief(series)} is not a Series. Look one up in session.series."
            )
        if series._catalogue is self:
            return series._row
        # One that was made by hand has its terms as they were typed.
        expiry, is_call = parse_date(series.expiry), parse_code(Right, series.right) is Right.CALL
        row = self.find(series.root.upper(), expiry, is_call, parse_price(series.strike))
        if row is None:
            raise NotListed(f"{series} is not listed on this session's clouds.")
        return row
