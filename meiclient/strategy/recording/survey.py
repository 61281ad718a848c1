"""One pass over a recording, which checks every row and finds what the day consists of."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Literal

import numpy as np

from meiclient.model.errors import InvalidArgument
from meiclient.model.limits import unpunctuated
from meiclient.model.values.prices import TICK_BREAK, TICKS
from meiclient.model.values.times import MS, SECOND
from meiclient.sim.exchange.listing import Contract, Listing, Underlying
from meiclient.strategy.recording.folders import Listed
from meiclient.strategy.recording.rows import Rows
from meiclient.strategy.recording.tables import Names, midnight

DEFAULT_VOLATILITY = 0.2
_EVIDENCE = 20  # different prices, before a class is taken to trade in more than pennies
_CLOSE = (16 * 3600 + 15 * 60) * SECOND


class Survey:
    """Raises `InvalidArgument` for the first bad row.

    Attributes:
        listed: What the exchange said of each series, where the recording has that.
        start: The time of the first quote, or with no quotes the first tick, to the millisecond.
        seconds: The fewest whole seconds from then that go past the last row.
        first_ticks: Each underlying's first price and first volatility, or NaN.
    """

    def __init__(
        self,
        tables: Mapping[str, Callable[[Names], Iterator[Rows]]],
        listed: Mapping[Contract, Listed],
    ) -> None:
        self.listed = listed
        self.names = Names()
        self.first_ticks: dict[str, tuple[float, float]] = {}
        self.counts = dict.fromkeys(tables, 0)
        self._crossed = 0
        self._has_tick = np.zeros((2, 0), bool)  # for each underlying: a price, and a volatility
        # For each series: its highest bid, and a bit for each tick class that its prices rule out.
        self._series = np.zeros((2, 0), np.int64)
        first: dict[str, int] = {}
        last: dict[str, int] = {}
        for table, read in tables.items():
            for rows in read(self.names):
                first.setdefault(table, int(rows["time"][0]))
                last[table] = int(rows["time"][-1])
                self.counts[table] += len(rows)
                if table == "ticks":
                    self._note_ticks(rows)
                elif table == "quotes":
                    self._note_quotes(rows)
        leading = "quotes" if "quotes" in tables else "ticks"
        if leading not in first or self.names.date is None:
            raise InvalidArgument(f"The recording's {leading} have no rows.")
        self.date: datetime.date = self.names.date
        self.start = first[leading] // MS * MS
        self.seconds = (max(last.values()) - self.start) // SECOND + 1
        self._late = last[leading] - midnight(self.date) > _CLOSE + 3600 * SECOND

    def _note_ticks(self, rows: Rows) -> None:
        names = list(self.names.underlyings.keys)
        self._has_tick = np.pad(self._has_tick, [(0, 0), (0, len(names) - self._has_tick.shape[1])])
        for column in (0, 1):
            values = rows["values"][:, column]
            new = np.flatnonzero(~(self._has_tick[column][rows["key"]] | np.isnan(values)))
            keys, places = np.unique(rows["key"][new], return_index=True)
            self._has_tick[column][keys] = True
            for key, value in zip(keys.tolist(), values[new[places]].tolist(), strict=True):
                pair = list(self.first_ticks.get(names[key], (math.nan, math.nan)))
                pair[column] = value
                self.first_ticks[names[key]] = pair[0], pair[1]

    def _note_quotes(self, rows: Rows) -> None:
        keys = rows["key"].astype(np.intp)
        bid, bid_size, ask, ask_size = rows["values"].T.astype(np.int64, order="C")
        self._crossed += int(((bid > ask) & (ask > 0) & (bid_size > 0) & (ask_size > 0)).sum())
        if (missing := len(self.names.series.keys) - self._series.shape[1]) > 0:
            self._series = np.pad(self._series, [(0, 0), (0, 2 * missing)])
        top_bid, ruled_out = self._series
        np.maximum.at(top_bid, keys, bid)
        for bit, (low, high) in (1, TICKS["N"]), (2, TICKS["D"]):
            at = np.flatnonzero(ruled_out[keys] & bit == 0)
            for price in bid[at], ask[at]:
                ruled_out[keys[at][price % np.where(price > TICK_BREAK, high, low) != 0]] |= bit

    def listing(self) -> Listing:
        """The series that were listed, and any other that a quote or a trade names."""
        keys: dict[Contract, int] = self.names.series.keys
        owners = {contract.root: each.underlying for contract, each in self.listed.items()}
        tick_classes = dict(self.listed.values())
        for root in {contract.root for contract in keys} - owners.keys():
            owners[root] = _owner(root, self.first_ticks)
        contracts = sorted(keys.keys() | self.listed.keys())
        chains: dict[str, list[Contract]] = {}
        for contract in contracts:
            chains.setdefault(owners[contract.root], []).append(contract)
        underlyings = [
            self.underlying(
                name,
                tick_classes.get(name) or self._tick_class([keys[each] for each in chain]),
                {each.root for each in chain},
            )
            for name, chain in sorted(chains.items())
        ]
        return Listing(underlyings, contracts, self.date)

    def underlying(
        self, name: str, tick_class: Literal["P", "N", "D"], roots: Collection[str]
    ) -> Underlying:
        """As it starts the day. One with no ticks has a price only because it must."""
        spot, volatility = self.first_ticks.get(name, (math.nan, math.nan))
        volatility = DEFAULT_VOLATILITY if math.isnan(volatility) else volatility
        ordered = sorted(roots, key=lambda root: (root != name, root))
        return Underlying(name, spot if spot > 0 else 1.0, volatility, tick_class, ordered)

    def _tick_class(self, keys: list[int]) -> Literal["P", "N", "D"]:
        top_bid, ruled_out = self._series[:, [key for key in keys if key < self._series.shape[1]]]
        if not (ruled_out & 2).any() and len(set(top_bid[top_bid > 0])) >= _EVIDENCE:
            return "D"
        if not (ruled_out & 1).any() and len(set(top_bid[top_bid > TICK_BREAK])) >= _EVIDENCE:
            return "N"
        return "P"

    def caveats(self) -> Iterator[str]:
        for table in self.counts:
            if not self.counts[table]:
                yield f"The recording's {table} have no rows."
        if self._crossed:
            yield f"{self._crossed:,} recorded quotes bid above their ask, which is free money."
        if self._late:
            yield "The recording runs past 17:15 in New York. Are its times UTC, with no zone?"


def _owner(root: str, underlyings: Collection[str]) -> str:
    """SPY1 is an adjusted option on SPY, and BRKB is on BRK.B."""
    standard = root.rstrip("0123456789") or root
    for name in (root, standard):
        if name in underlyings:
            return name
    return next((each for each in underlyings if unpunctuated(each) == standard), standard)
