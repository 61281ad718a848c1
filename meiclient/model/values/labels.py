"""Columns that carry labels, as a pandas Series or a dict does, put in the order of a chain."""

from __future__ import annotations

import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from meiclient.model.errors import InvalidArgument
from meiclient.model.series import Series
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import OCC_SYMBOL

if TYPE_CHECKING:
    from meiclient.model.chain import Chain

    Column = ArrayLike | Mapping[Series, Any] | Mapping[str, Any]

PLAIN = frozenset({np.ndarray, np.float64, float, int, str, list, slice, type(None)})
_TERMS = ("strike", "expiry", "is_call")
_BY_POSITION = "If it is in the chain's order already, pass its .to_numpy()."
_WARNING_INTERVAL = 60.0  # seconds

_log = logging.getLogger("meiclient")
_warned_at = -math.inf


def aligned(values: Any, chain: Chain, name: str) -> Any:
    """`values` in the chain's order, if its labels name series. Anything else comes back as it is.

    Raises:
        InvalidArgument: The labels name series, but not the chain's.
    """
    if type(values) in PLAIN:
        return values
    if isinstance(values, Mapping):
        column = list(values.values())
        return [column[index] for index in _order(list(values), chain, name).tolist()]
    index = labels_of(values)
    if index is None:
        return values
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    for level in levels:
        if level.dtype.kind == "O" and any(map(_names_series, level)):
            return np.asarray(values)[_order(level.tolist(), chain, name)]
    if 0 < len(values) == len(chain):  # a wrong length has an error of its own
        _warn_if_shuffled(levels, chain, name)
    return values


def labels_of(values: Any) -> Any:
    """The index of a pandas Series or of an xarray column, or else `None`."""
    if _is_a(values, "pandas", "Series"):
        return values.index
    if _is_a(values, "xarray", "DataArray") and values.ndim == 1:
        return values.to_series().index
    return None


def _is_a(value: object, library: str, kind: str) -> bool:
    """Nobody has one unless its library has been imported, so this need not import it."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def _names_series(label: object) -> bool:
    if isinstance(label, str):
        return OCC_SYMBOL.fullmatch(label.upper()) is not None
    return isinstance(label, Series)


def _warn_if_shuffled(levels: list[Any], chain: Chain, name: str) -> None:
    """It is no error, since the chain may have been sorted along with the column."""
    global _warned_at
    now = time.monotonic()
    if now - _warned_at >= _WARNING_INTERVAL and any(_shuffled(each, chain) for each in levels):
        _warned_at = now
        _log.warning(
            "%s is taken by position, although its index is out of order. To align it, index it "
            "by symbol, as chain.to_frame() is. %s",
            name,
            _BY_POSITION,
        )


def _shuffled(level: Any, chain: Chain) -> bool:
    """Whether labels that name no series show that the rows may have been sorted another way."""
    if level.name in _TERMS:
        ranks = np.unique(getattr(chain, level.name), return_inverse=True)[1]
        return not np.array_equal(level.factorize(sort=True)[0], ranks)
    if isinstance(level[0], str) and level.isin(names := [s.underlying for s in chain]).all():
        return bool(level.tolist() != names)
    if level.dtype.kind not in "iu" or level.is_monotonic_increasing:
        return False
    # Row numbers out of order could mean the order before a sort, or the one after it. Those of
    # `concat` start again at 0, and those of `table.loc[chain.strike]` are no row numbers.
    numbers = np.asarray(level)
    joined = numbers[0] == 0 and ((np.diff(numbers) == 1) | (numbers[1:] == 0)).all()
    if joined or np.array_equal(numbers, chain.strike):
        return False
    return bool(numbers.tolist() != [series.product_id for series in chain])


def _order(labels: list[Any], chain: Chain, name: str) -> NDArray[np.intp]:
    """The position among the labels of each of the chain's series."""
    symbols = chain._symbols
    wanted = set(symbols)
    if not wanted.issuperset(labels):
        labels = list(map(_symbol, labels))
    positions = dict(zip(labels, range(len(labels)), strict=True))
    if strays := [label for label in positions if label not in wanted]:
        problem = f"has the label {_some(strays)}, which the chain does not have"
    elif labels == symbols:  # which may hold a series twice
        return np.arange(len(symbols))
    elif len(positions) < len(labels):
        problem = f"has the label {brief(Counter(labels).most_common(1)[0][0])} more than once"
    elif len(positions) < len(wanted):
        problem = f"has no row for {_some([each for each in symbols if each not in positions])}"
    else:
        return np.fromiter(map(positions.__getitem__, symbols), np.intp, len(symbols))
    raise InvalidArgument(
        f"{name} {problem}. A labelled column needs each of the chain's symbols once, as in "
        f"column.reindex(chain.to_frame().index). {_BY_POSITION}"
    )


def _symbol(label: object) -> object:
    """A label as `Series.symbol` would write it, if it names a series."""
    if isinstance(label, Series):
        return label.symbol
    match = OCC_SYMBOL.fullmatch(label.upper()) if isinstance(label, str) else None
    return f"{match[1]:<6}{match[2]}{match[3]}{match[4]}" if match else label


def _some(labels: list[Any]) -> str:
    return brief(labels[0]) + (f" (and {len(labels) - 1:,} more)" if len(labels) > 1 else "")
