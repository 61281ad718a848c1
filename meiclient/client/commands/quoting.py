"""The calls for standard quotes."""

from __future__ import annotations

from array import array
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from meiclient.client.runtime import Runtime, only
from meiclient.engine.front.quotes import Quotes
from meiclient.model.errors import InvalidArgument
from meiclient.model.events import QuoteRejected
from meiclient.model.series import Series
from meiclient.model.values.prices import (
    MAX_SIZE,
    Price,
    brief,
    is_bool,
    parse_price,
    parse_whole,
    price_from_text,
    to_decimal,
)
from meiclient.model.values.symbols import parse_code
from meiclient.wire.codes import Side

if TYPE_CHECKING:
    from meiclient.model.chain import Chain
    from meiclient.model.values.labels import Column


class _Unchanged:
    def __repr__(self) -> str:
        return "<unchanged>"


_UNCHANGED: Any = _Unchanged()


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
        bid: tuple[Price, int] = _UNCHANGED,
        ask: tuple[Price, int] = _UNCHANGED,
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
        driver, quotes = self._driver, self._quotes
        if bid is _UNCHANGED and ask is _UNCHANGED:
            raise InvalidArgument("Pass bid=(price, size), ask=(price, size), or both.")
        bid_price, bid_size = _level(bid)
        ask_price, ask_size = _level(ask)
        if post_only is not False or refill is not True:
            post_only, refill = _flag(post_only, "post_only"), _flag(refill, "refill")
        with driver.lock:
            row, now = driver.catalogue.row_of(series), driver.timers.now()
            off_tick = quotes.quote(
                row, bid_price, bid_size, ask_price, ask_size, post_only, refill, now
            )
            if off_tick > 0:
                price, tick = to_decimal(off_tick), to_decimal(quotes.tick(row, off_tick))
                raise InvalidArgument(f"{price} is off the tick: {series} moves by {tick} there.")
            refused = quotes.take_refusals()[0] if off_tick else {}
            if not driver.woken:
                driver.wake()
        return refused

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
        min_move: Price = 0,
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
        from meiclient.client.commands import arrays

        driver, quotes, rows = self._driver, self._quotes, self._rows(chain, single=False)
        if bid is None and ask is None:
            raise InvalidArgument("Pass bid and bid_size, ask and ask_size, or all four.")
        bids, bid_sizes = arrays.side(bid, bid_size, "bid", chain)
        asks, ask_sizes = arrays.side(ask, ask_size, "ask", chain)
        step = parse_price(min_move)
        post_only, refill = _flag(post_only, "post_only"), _flag(refill, "refill")
        columns = rows, bids.data, bid_sizes.data, asks.data, ask_sizes.data
        try:
            return quotes.quote_many(columns, post_only, refill, step)
        finally:
            driver.wake()

    def withdraw(self, series: Series | Chain, side: Side | str | None = None) -> None:
        """Take quotes down, without engaging protection. No limit or hold stops this."""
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
        from meiclient.model.chain import Chain, rows_in

        if not isinstance(target, Chain):
            wanted = "a Series or a Chain" if single else "a Chain"
            raise InvalidArgument(f"{brief(target)} is not {wanted}. See session.series.chain().")
        return rows_in(catalogue, target).data


def _flag(value: object, name: str) -> bool:
    if not is_bool(value):
        raise InvalidArgument(f"{name} must be True or False, not {brief(value)}.")
    return bool(value)


def _level(level: Any) -> tuple[int, int]:
    if type(level) is tuple and len(level) == 2 and type(level[1]) is int:
        price, size = level
        if type(price) is str and 0 < size <= MAX_SIZE and (units := price_from_text(price)) > 0:
            return units, size  # the usual case, quickly
    if level is _UNCHANGED:
        return 0, -1
    if not isinstance(level, tuple | list) or len(level) != 2:
        raise InvalidArgument(
            f"{brief(level)} is not (price, size). Leave a side out to keep it as it is, "
            "or call withdraw() to take it down."
        )
    price, size = parse_price(level[0]), parse_whole(level[1], "A size", 0, MAX_SIZE)
    if size and not price:
        raise InvalidArgument("A quote needs a price above zero. Call withdraw() to take one down.")
    return price, size
