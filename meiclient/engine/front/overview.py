"""What rests and what is at risk, by underlying and by series, as JSON and a slice at a time."""

import datetime
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from meiclient.engine.engine import Engine
from meiclient.model.chain import Rows, take
from meiclient.model.desk.limits import plain_limit
from meiclient.model.limits import UnderlyingLimits
from meiclient.model.values.prices import SCALE, to_decimal

Json = dict[str, Any]

_SUMS = "resting", "in_doubt", "position"
_LARGEST = "worst_case", "size", "price", "value"
_UNQUOTED = dict.fromkeys(("mpid", "bid", "ask"))


class Overview:
    """One look at the underlyings that are listed as it is made.

    Give `count` all of `rows`, a slice at a time, and then ask for each `underlying`.
    """

    def __init__(self, engine: Engine, only: str | None = None) -> None:
        self._engine = engine
        catalogue = engine.catalogue
        self.names = list(catalogue.underlyings) if only is None else [only]
        self.rows = np.arange(len(catalogue)) if only is None else self._in_order(only)
        size = len(catalogue.underlyings)
        self._totals = {name: np.zeros(size, np.int64) for name in (*_SUMS, *_LARGEST)}
        self._limits: dict[UnderlyingLimits, Json] = {}

    def _in_order(self, underlying: str) -> Rows:
        catalogue = self._engine.catalogue
        number = catalogue.group_of(underlying)
        roots = sorted(catalogue.roots_of[number], key=catalogue.roots.__getitem__)
        cells = b"".join(catalogue.by_root[root].rows for root in roots)
        rows = np.frombuffer(cells, np.intc).astype(np.int64)
        return rows[np.flatnonzero(take(catalogue.group, rows) == number)]

    def count(self, rows: Rows) -> None:
        position, long, short = self._positions(rows)
        found = [{"position": position, "worst_case": np.maximum(long, -short)}]
        for mpid in self._engine.context.config.mpids:
            for price, size, doubt in self._sides(mpid, rows):
                counts = {"resting": (size > 0) & (doubt == 0), "in_doubt": doubt > 0}
                found.append(
                    counts | {"size": size, "price": price * (size > 0), "value": price * size}
                )
        # An underlying's rows come in runs, which are far quicker to reduce than single cells.
        groups = take(self._engine.catalogue.group, rows)
        runs = np.flatnonzero(np.diff(groups, prepend=-1))
        for columns in found:
            for name, cells in columns.items():
                combine = np.add if name in _SUMS else np.maximum
                combine.at(
                    self._totals[name], groups[runs], combine.reduceat(cells, runs, dtype=np.int64)
                )

    def expiries(self) -> list[str]:
        days = np.unique(take(self._engine.catalogue.expiry, self.rows)).tolist()
        return [str(datetime.date.fromordinal(day)) for day in days]

    def _positions(self, rows: Rows) -> tuple[NDArray[np.int64], ...]:
        """Each as it is, and if all its bids filled, and if all its asks did."""
        checks = self._engine.checks
        position = take(checks.position, rows)
        bids, asks = take(checks.exposure, 2 * rows), take(checks.exposure, 2 * rows + 1)
        return position, position + bids, position - asks

    def _sides(self, mpid: str, rows: Rows) -> NDArray[np.int64]:
        """For the bids and the asks: the prices that rest, their sizes, and 0 unless in doubt."""
        sides = (2 * rows[:, None] + np.arange(2)).ravel()
        cells = np.zeros(4 * len(sides), np.int64)
        self._engine.quotes.tables[mpid].read(sides.data, cells.data)
        return cells.reshape(len(rows), 2, 4)[..., :3].transpose(1, 2, 0)

    def underlying(self, name: str) -> Json:
        engine = self._engine
        number = engine.catalogue.groups[name]
        totals = {key: int(column[number]) for key, column in self._totals.items()}
        states = [engine.states.get(mpid, name) for mpid in engine.context.config.mpids]
        owned = [state for state in states if state.wanted]
        blocker = next(filter(None, map(engine.permission.for_quotes, owned or states)), None)
        limits, gross = engine.limits.by_underlying[number], engine.checks.underlyings[number].gross
        return {
            "underlying": name,
            "mpids": [state.mpid for state in owned],
            "refused": blocker and blocker.reason.value,
            "why_not": blocker and blocker.message,
            "withdrawals": list(map(attrs.asdict, engine.withdrawals.active.get(name, ()))),
            "orphaned": any(state.pair in engine.ownership.orphans for state in states),
            **{key: totals[key] for key in _SUMS},
            "limits": self._plain(limits),
            "used": {
                "max_quote_size": totals["size"],
                "max_quote_notional": totals["value"] * (limits.contract_multiplier or 1) // SCALE,
                "max_price": str(to_decimal(totals["price"])),
                "max_position": totals["worst_case"],
                "max_underlying_position": gross,
                **engine.breakers.rates(number),
            },
        }

    def _plain(self, limits: UnderlyingLimits) -> Json:
        if (plain := self._limits.get(limits)) is None:
            given = attrs.asdict(limits).items()
            plain = {key: plain_limit(value) for key, value in given if value is not None}
            self._limits[limits] = plain
        return plain

    def series(self, rows: Rows) -> list[Json]:
        """Those of the rows that have a quote, a position or anything out, once for each MPID."""
        catalogue, mpids = self._engine.catalogue, self._engine.context.config.mpids
        positions = np.array(self._positions(rows))
        sides = np.array([self._sides(mpid, rows) for mpid in mpids])
        found = []
        for at in np.flatnonzero(sides[:, :, 1:].any(axis=(0, 1, 2)) | positions.any(axis=0)):
            name = str(catalogue.series(int(rows[at])))
            position, long, short = positions[:, at].tolist()
            risk = {"position": position, "worst_long": long, "worst_short": short}
            quotes: list[Json] = [
                {"mpid": mpid, "bid": _level(bid), "ask": _level(ask)}
                for mpid, (bid, ask) in zip(mpids, sides[..., at].tolist(), strict=True)
                if any(bid[1:] + ask[1:])
            ]
            found += [{"series": name, **quote, **risk} for quote in quotes or [_UNQUOTED]]
        return found


def _level(side: Sequence[int]) -> Json | None:
    price, size, doubt = side
    if not (size or doubt):
        return None
    return {"price": str(to_decimal(price)), "size": size, "in_doubt": bool(doubt)}
