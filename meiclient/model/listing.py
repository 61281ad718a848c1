"""Looking series up."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from meiclient.model.catalogue import Catalogue
from meiclient.model.errors import InvalidArgument, NotListed
from meiclient.model.series import Series
from meiclient.model.values.prices import Price, brief, parse_price, parse_whole, to_decimal
from meiclient.model.values.symbols import (
    OCC_SYMBOL,
    parse_code,
    parse_date,
    parse_underlying,
    printable,
)
from meiclient.wire.codes import Right

if TYPE_CHECKING:
    from meiclient.model.chain import Chain

Date = datetime.date | str


class Listing:
    """`session.series`: every series listed. A lookup that finds none raises `NotListed`."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue

    def find(
        self,
        underlying: str,
        expiry: Date,
        right: Right | str,
        strike: Price,
        *,
        root: str | None = None,
    ) -> Series:
        """A series by its terms, such as `find("SPY", "2027-01-15", "C", 600)`.

        Raises:
            InvalidArgument: An argument is malformed.
            NotListed: No series has these terms.
        """
        is_call = parse_code(Right, right) is Right.CALL
        return self._by_terms(
            self._root(underlying, root), parse_date(expiry), is_call, parse_price(strike)
        )

    def __getitem__(self, symbol: str) -> Series:
        """A series by its OCC symbol, with or without the padding."""
        match = OCC_SYMBOL.fullmatch(symbol.upper()) if isinstance(symbol, str) else None
        if match is None:
            raise NotListed(f"{brief(symbol)} is not an OCC symbol like 'SPY   270115C00600000'.")
        root, expiry, right, thousandths = match.groups()
        return self._by_terms(root, parse_date(f"20{expiry}"), right == "C", int(thousandths) * 10)

    def by_id(self, product_id: int, cloud: str | None = None) -> Series:
        """A series by its Product ID in the exchange's current session.

        Raises:
            InvalidArgument: Several clouds have that ID, and `cloud` names none.
            NotListed: No series has it.
        """
        catalogue, wanted = self._catalogue, parse_whole(product_id, "product_id", 0, 2**32 - 1)
        with catalogue.lock:
            clouds = [name for name in catalogue.clouds() if cloud in (None, name)]
            rows = {name: catalogue.products(name).get(wanted) for name in clouds}
            found = {name: row for name, row in rows.items() if row is not None}
            if not found:
                raise NotListed(f"No series has the Product ID {wanted}.")
            if len(found) > 1:
                raise InvalidArgument(
                    f"Clouds {list(found)} each have a Product ID {wanted}. Pass cloud=."
                )
            return catalogue.series(*found.values())

    def chain(
        self,
        underlying: str | None = None,
        *,
        root: str | None = None,
        expiry: Date | None = None,
        min_expiry: Date | None = None,
        max_expiry: Date | None = None,
        right: Right | str | None = None,
        min_strike: Price | None = None,
        max_strike: Price | None = None,
    ) -> Chain:
        """The series that pass every filter, by root, expiry and strike, calls first.

        Bounds are inclusive. With no underlying, it draws on the whole listing.

        Raises:
            InvalidArgument: An argument is malformed.
            NotListed: The underlying is not listed.
        """

        def day(date: Date | None) -> int | None:
            return None if date is None else parse_date(date).toordinal()

        def units(price: Price | None) -> int | None:
            return None if price is None else parse_price(price)

        bounds = [
            ("expiry", day(expiry), day(expiry)),
            ("expiry", day(min_expiry), day(max_expiry)),
            ("strike", units(min_strike), units(max_strike)),
        ]
        if right is not None:
            is_call = int(parse_code(Right, right) is Right.CALL)
            bounds.append(("is_call", is_call, is_call))
        if underlying is None and root is None:
            return self._select(None, bounds)
        name = parse_underlying(root) if underlying is None else self._root(underlying, root)
        if name not in self._catalogue.root_numbers:
            raise NotListed(f"The root {name} is not listed on this session's clouds.")
        if underlying is not None:
            group = self._group(underlying)
            bounds.append(("group", group, group))
        return self._select(name, bounds)

    def roots(self, underlying: str) -> list[str]:
        """An underlying's option roots. Adjusted and mini options have roots of their own.

        Raises:
            NotListed: The underlying is not listed.
        """
        catalogue = self._catalogue
        with catalogue.lock:
            numbers = catalogue.roots_of[self._group(underlying)]
            return sorted(catalogue.roots[number] for number in numbers)

    def _select(self, root: str | None, bounds: list[tuple[str, int | None, int | None]]) -> Chain:
        import numpy as np

        from meiclient.model.chain import Chain, take

        catalogue = self._catalogue
        with catalogue.lock:
            roots = sorted(catalogue.roots) if root is None else [root]
            parts = [catalogue.by_root[catalogue.root_numbers[name]].rows for name in roots]
            rows = np.frombuffer(b"".join(parts), np.intc).astype(np.int64)
            for name, low, high in bounds:
                if low is not None:
                    rows = rows[take(getattr(catalogue, name), rows) >= low]
                if high is not None:
                    rows = rows[take(getattr(catalogue, name), rows) <= high]
            return Chain(catalogue, rows, partial(self._select, root, bounds))

    def _group(self, underlying: str) -> int:
        return self._catalogue.group_of(parse_underlying(underlying))

    def _root(self, underlying: str, root: str | None) -> str:
        roots = self.roots(underlying)
        if root is None and len(roots) == 1:
            return roots[0]
        listed = f"{parse_underlying(underlying)} has the roots {printable(', '.join(roots))}"
        if root is None:
            raise InvalidArgument(f"{listed}, whose deliverables differ. Choose one with root=.")
        if parse_underlying(root) not in roots:
            raise NotListed(f"{listed}, and no {brief(root)}.")
        return parse_underlying(root)

    def _by_terms(self, root: str, expiry: datetime.date, is_call: bool, strike: int) -> Series:
        with self._catalogue.lock:
            row = self._catalogue.find(root, expiry, is_call, strike)
            if row is not None:
                return self._catalogue.series(row)
        terms = f"{root} {expiry} {'call' if is_call else 'put'} at {to_decimal(strike)}"
        raise NotListed(printable(f"No {terms} is listed on this session's clouds."))

    def __len__(self) -> int:
        return len(self._catalogue)

    def __iter__(self) -> Iterator[Series]:
        return map(self._catalogue.series, range(len(self._catalogue)))

    def __contains__(self, series: object) -> bool:
        try:
            _ = self[series] if isinstance(series, str) else self._catalogue.row_of(series)
        except InvalidArgument:
            return False
        return True

    def __repr__(self) -> str:
        return f"<{len(self):,} series on {len(self._catalogue.underlyings):,} underlyings>"
