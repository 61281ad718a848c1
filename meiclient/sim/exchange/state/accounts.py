# cython: language_level=3, annotation_typing=False, nonecheck=True
"""The state of one underlying, and of each MPID in it."""

from __future__ import annotations

import enum
from collections import deque
from typing import TYPE_CHECKING

from meiclient.model.values.prices import SCALE
from meiclient.sim.exchange import pricing
from meiclient.wire.codes import TriggerReason, UnderlyingStatus

if TYPE_CHECKING:
    from meiclient.sim.exchange.listing import Underlying
    from meiclient.sim.exchange.state.book import Book, Interest
    from meiclient.sim.exchange.state.cloud import Cloud


class Scope(enum.Enum):
    """The kinds of liquidity that a protection blocks separately (MEI 4.1.11)."""

    QUOTES = enum.auto()
    EQUOTES = enum.auto()
    COMPLEX = enum.auto()

    __hash__ = object.__hash__  # Enum's own is a Python call, and this one is on the quote path


SIMPLE = (Scope.QUOTES, Scope.EQUOTES)
EVERYTHING = tuple(Scope)
_SCALE = SCALE  # named again here to become a C number


class OptionClass:
    """All the options of one underlying, whatever their root (MEI 3.2)."""

    def __init__(self, cloud: Cloud, underlying: Underlying) -> None:
        self.cloud = cloud
        self.underlying = underlying
        self.symbol = underlying.symbol
        self.status: UnderlyingStatus | None = None  # the last one announced
        self.is_open = False
        self.opens_at: int | None = None
        self.min_quote_size = 0  # until the market applies its settings
        self.closes = pricing.closing_time(underlying)
        self._clock = cloud.market.clock
        self.spot = float(underlying.spot)
        self.volatility = float(underlying.volatility)
        self.formula: pricing.Formula | None = None  # in place of Black-Scholes
        self.revision = 0  # rises whenever other market makers must look at every series again
        self.books: list[Book] = []
        self.accounts = {mpid: Account(self, mpid) for mpid in cloud.market.mpids}

    def worth(self, series: Book, spot: float = 0) -> pricing.Worth:
        """What a series is worth now, or would be at another spot."""
        years = pricing.years_left(series.expires, self._clock.seconds())
        spot = spot or self.spot
        if self.formula is None:
            return pricing.black_scholes(
                series.is_call, series.strike, spot, self.volatility, years
            )
        assert series.contract
        return self.formula(series.contract, spot, self.volatility, years)

    def value(self, series: Book, spot: float = 0) -> float:
        """The same without its delta."""
        return self.worth(series, spot)[0]


def fair_price(series: Book) -> float:
    """What it is worth now, in dollars, or NaN if that is unknown."""
    option_class = series.option_class
    value = option_class.value(series)
    return 0.0 if value < 0 else value / _SCALE


class Account:
    """One MPID in one underlying: the unit that protections act on."""

    def __init__(self, option_class: OptionClass, mpid: str) -> None:
        self.option_class = option_class
        self.cloud = option_class.cloud
        self.mpid = mpid
        self.assigned = True
        # Dicts serve as sets throughout, because their order is the same in every process.
        self.quotes: dict[Interest, None] = {}
        self.equotes: dict[tuple[Book, int], Interest] = {}
        self.protection: dict[Scope, TriggerReason] = {}
        self.single_sides: dict[tuple[Book, bool], None] = {}
        #: For each side, when it traded, how much, and the size that was quoted.
        self.engagement: dict[tuple[Book, bool], list[tuple[int, int, int]]] = {}
        self.arm_trips: deque[int] = deque(maxlen=99)
        #: The settings under which ARM² tripped, until Trading Operations lifts it.
        self.arm2_lock: tuple[int, int] | None = None

    def liquidity(self, scope: Scope) -> list[Interest]:
        if scope is Scope.QUOTES:
            return list(self.quotes)
        is_complex = scope is Scope.COMPLEX
        return [each for each in self.equotes.values() if bool(each.book.legs) == is_complex]
