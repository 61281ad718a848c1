"""The calls for standard quotes."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from functools import cache, cached_property
from types import ModuleType
from typing import TYPE_CHECKING

from meiclient.client.runtime import Runtime, only
from meiclient.engine.front.quote_calls import UNCHANGED
from meiclient.engine.front.quotes import Quotes
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import QuoteRejected
from meiclient.model.series import Series
from meiclient.model.values.prices import Price, parse_amount, parse_spot, parse_whole
from meiclient.model.values.symbols import parse_code
from meiclient.model.values.times import MS
from meiclient.wire.codes import Side

if TYPE_CHECKING:
    from meiclient.model.chain import Chain
    from meiclient.model.values.labels import Column

_DAY_MS = 86_400_000
_NO_MIN_MOVE = memoryview(array("q", [0]))


class Quoting:
    """Part of `MpidView` and of `Session`."""

    def __init__(self, runtime: Runtime, mpids: tuple[str, ...]) -> None:
        self._runtime = runtime
        self._driver = runtime.driver
        self._mpids = mpids

    @cached_property
    def _quotes(self) -> Quotes:
        return self._driver.quotes[only(self._mpids)]

    def quote(
        self,
        series: Series,
        bid: tuple[Price, int] = UNCHANGED,
        ask: tuple[Price, int] = UNCHANGED,
        *,
        post_only: bool = False,
        refill: bool = True,
    ) -> dict[Side, QuoteRejected]:
        """Want this quote to rest. A side left out is unchanged, and size 0 withdraws one.

        With `refill=False`, a side that has traded stays depleted until its price or size changes.

        Returns:
            The sides that were refused, each of which is withdrawn. Empty when all is well.

        Raises:
            InvalidArgument: An argument is malformed, or a price is off its tick.
        """
        return self._quotes.quote(series, bid, ask, post_only, refill)

    def quote_many(
        self,
        chain: Chain,
        *,
        bid: Column | Price | None = None,
        bid_size: Column | None = None,
        ask: Column | Price | None = None,
        ask_size: Column | None = None,
        post_only: bool = False,
        refill: bool = True,
        min_move: Column | Price = 0,
    ) -> Mapping[int, dict[Side, QuoteRejected]]:
        """`quote` for each series of a chain, from arrays of its length or from scalars.

        A pandas Series or a dict that is labelled by symbol or by `Series` is aligned by label.
        Bids round down to the tick, and asks up. NaN or size 0 withdraws a side, and so does a
        bid that rounds to zero or less. A side that moves by less than `min_move` is not sent.

        Returns:
            The refused sides, by index in the chain. Empty when all is well.

        Raises:
            InvalidArgument: An argument is malformed. Nothing has changed.
        """
        quotes, rows, side = self._quotes, self._rows(chain, single=False), load_arrays().side
        if bid is None and ask is None:
            raise InvalidArgument("Pass bid and bid_size, ask and ask_size, or all four.")
        bids, asks = side(bid, bid_size, "bid", chain), side(ask, ask_size, "ask", chain)
        is_zero = type(min_move) in (int, float) and not min_move
        steps = _NO_MIN_MOVE if is_zero else load_arrays().min_moves(min_move, chain)
        return quotes.quote_many((rows, *bids, *asks, steps), post_only, refill)

    def peg(
        self,
        chain: Chain,
        *,
        spot: Price,
        delta: Column,
        gamma: Column = 0,
        bid: Column | Price | None = None,
        bid_size: Column | None = None,
        ask: Column | Price | None = None,
        ask_size: Column | None = None,
        max_move: Price | None,
        max_age_ms: int | None,
        post_only: bool = False,
        min_move: Column | Price = 0,
    ) -> Mapping[int, dict[Side, QuoteRejected]]:
        """`quote_many` for a chain of one underlying, whose quotes then follow `set_spot`.

        Each side is wanted at its price + `delta` × m + `gamma` × m² / 2, where m is the latest
        spot less `spot`. It moves only the size that is left. It ends with a full fill, or when
        the side is withdrawn, refused, rejected, cancelled, disconnected or quoted anew.

        Args:
            spot: The underlying's price for which `bid` and `ask` were worked out.
            max_move: A side is withdrawn once m, or the change in its own price, is beyond this.
                `None` is no bound.
            max_age_ms: A side is withdrawn once the latest spot is older. `None` is no bound.

        Returns:
            The refused sides, by index in the chain. Empty when all is well.

        Raises:
            InvalidArgument: An argument is malformed. Nothing has changed.
        """
        quotes, rows, arrays = self._quotes, self._rows(chain, single=False), load_arrays()
        arrays.check_one_underlying(self._driver.catalogue, rows)
        if bid is None and ask is None:
            raise InvalidArgument("Pass bid and bid_size, ask and ask_size, or all four.")
        columns = (
            rows,
            *arrays.side(bid, bid_size, "bid", chain, in_dollars=True),
            *arrays.side(ask, ask_size, "ask", chain, in_dollars=True),
            arrays.slopes(delta, "delta", chain),
            arrays.slopes(gamma, "gamma", chain),
            arrays.min_moves(min_move, chain),
        )
        bound = math.inf if max_move is None else parse_amount(max_move, "max_move")
        age = _DAY_MS if max_age_ms is None else parse_whole(max_age_ms, "max_age_ms", 1, _DAY_MS)
        origin = parse_spot(spot)
        if self._runtime.before_peg and chain:
            catalogue = self._driver.catalogue
            self._runtime.before_peg(catalogue.underlyings[catalogue.group[rows[0]]])
        return quotes.peg(columns, origin, bound, age * MS, post_only)

    def withdraw(self, series: Series | Chain, side: Side | str | None = None) -> None:
        """Take quotes down, without engaging protection. No limit or hold stops this.

        Raises:
            InvalidArgument: An argument is malformed.
        """
        rows = self._rows(series, single=True)
        only_side = None if side is None else parse_code(Side, side)
        bids, asks = only_side is not Side.ASK, only_side is not Side.BID
        with self._driver.lock:
            for mpid in self._mpids:
                self._driver.quotes[mpid].withdraw(rows, bids, asks)
            self._driver.wake()

    def _rows(self, target: object, *, single: bool) -> memoryview:
        catalogue = self._driver.catalogue
        if single and isinstance(target, Series):
            return memoryview(array("q", [catalogue.row_of(target)]))
        return load_arrays().rows(catalogue, target, "a Series or a Chain" if single else "a Chain")  # type: ignore[no-any-return]


@cache
def load_arrays() -> ModuleType:
    """NumPy is imported only when it is needed, so that a session starts quickly."""
    from meiclient.client.commands import arrays

    return arrays
