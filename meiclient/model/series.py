"""An option series."""

from __future__ import annotations

import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from attrs import field, frozen

from meiclient.model.errors import NotListed
from meiclient.model.values.prices import (
    TICK_BREAK,
    TICKS,
    UNKNOWN_TICKS,
    Price,
    parse_price,
    to_decimal,
)
from meiclient.model.values.symbols import printable
from meiclient.wire.codes import Right

if TYPE_CHECKING:
    from meiclient.model.catalogue import Catalogue


@frozen(repr=False, cache_hash=True)
class Series:
    """One option contract. Two are equal when their terms are, whatever their Product IDs.

    The terms never change. The other attributes read the listing as it is now. A series that has
    been pickled keeps only its terms, and any session takes it.
    """

    underlying: str = field(eq=False)
    root: str
    expiry: datetime.date
    right: Right
    strike: Decimal
    _catalogue: Catalogue | None = field(default=None, eq=False)
    _row: int = field(default=-1, eq=False)

    @property
    def symbol(self) -> str:
        """The 21-character OCC symbol, such as "SPY   270115C00600000"."""
        right = "C" if self.is_call else "P"
        return f"{self.root:<6}{self.expiry:%y%m%d}{right}{int(float(self.strike) * 1e3 + 0.5):08d}"

    @property
    def is_call(self) -> bool:
        return self.right is Right.CALL

    @property
    def cloud(self) -> str:
        """The name of the cloud that lists it."""
        return self._listing.cloud[self._row]

    @property
    def product_id(self) -> int | None:
        """The ID in the exchange's current session, or `None` if that does not list it."""
        return self._listing.product_id[self._row] or None

    @property
    def active(self) -> bool:
        return bool(self._listing.active[self._row])

    @property
    def closing_only(self) -> bool:
        return bool(self._listing.closing_only[self._row])

    @property
    def long_term(self) -> bool:
        return bool(self._listing.long_term[self._row])

    @property
    def priority_width(self) -> Decimal | None:
        """The widest quote that counts as a priority quote, where the exchange sets one."""
        width = self._listing.priority_width[self._row]
        return to_decimal(width) if width else None

    @property
    def closing_time(self) -> datetime.time:
        """When it stops trading today, in New York. It is 16:00 if the exchange gives no time."""
        minutes, second = divmod(self._listing.closing_time[self._row], 60)
        return datetime.time(minutes // 60, minutes % 60, second)

    def tick(self, price: Price) -> Decimal:
        """The increment in which the exchange accepts quotes around this price.

        Raises:
            InvalidArgument: The price is malformed.
        """
        ticks = TICKS.get(chr(self._listing.tick_class[self._row]), UNKNOWN_TICKS)
        return to_decimal(ticks[parse_price(price) > TICK_BREAK])

    @property
    def _listing(self) -> Catalogue:
        if self._catalogue is None:
            raise NotListed(f"{self} has only its terms. Look it up in session.series.")
        return self._catalogue

    def __reduce__(self) -> tuple[Any, ...]:
        return Series, (self.underlying, self.root, self.expiry, self.right, self.strike)

    def __str__(self) -> str:
        dollars, _, fraction = f"{self.strike:f}".partition(".")
        strike = f"{dollars}.{fraction.rstrip('0')}".rstrip(".")
        return f"{printable(self.root)} {self.expiry} {'C' if self.is_call else 'P'} {strike}"

    def __repr__(self) -> str:
        return f"<Series {self}>"
