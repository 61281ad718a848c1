"""Checks the arrays of `quote_many` and `peg` once, so that the core sees only contiguous ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from meiclient.client.commands.units import to_references, to_steps, to_units
from meiclient.model.catalogue import Catalogue
from meiclient.model.chain import Chain, rows_in, take
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.labels import aligned
from meiclient.model.values.prices import MAX_PRICE, MAX_SIZE, SCALE, brief, parse_price

Floats = NDArray[np.float64]
_FLOAT, _INT = np.dtype(np.float64), np.dtype(np.int64)


def _numbers(values: object, name: str, length: int) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InvalidArgument(f"{name} is not an array of numbers: {error}") from None
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):  # `np.ma` is slow to import
        raise InvalidArgument(f"{name} is a masked array. Use NaN, or size 0, for no quote.")
    if array.shape not in ((), (length,)):
        raise InvalidArgument(f"{name} has the shape {array.shape}, for {length:,} series.")
    return array


def _first(array: NDArray[Any], bad: NDArray[np.bool_], name: str) -> str:
    index = int(np.argmax(bad))
    return f"{name}[{index}] is {array.flat[index]}" if array.ndim else f"{name} is {array}"


def dollars(values: object, name: str, length: int) -> NDArray[np.float64]:
    """Prices as float64, which may be NaN or negative. A scalar stays one."""
    array = _numbers(values, name, length)
    if array.dtype.kind in "OU":
        units = [
            each * SCALE if isinstance(each, float) else parse_price(each, signed=True)
            for each in array.ravel().tolist()
        ]
        array = np.array(units, np.float64).reshape(array.shape) / SCALE
    elif array.dtype.kind not in "iu" and array.dtype != np.float64:
        why = "too coarse for prices" if array.dtype.kind == "f" else "not a price"
        raise InvalidArgument(f"{name} is {array.dtype}, which is {why}. Use float64.")
    array = array.astype(np.float64, copy=False)
    if (np.abs(array) > MAX_PRICE / SCALE).any():
        raise _too_large(array, name)
    return array


def _too_large(array: Floats, name: str) -> InvalidArgument:
    bad = np.abs(array) > MAX_PRICE / SCALE
    return InvalidArgument(f"{_first(array, bad, name)}, beyond ${MAX_PRICE // SCALE:,}.")


def _sizes(values: object, name: str, length: int) -> NDArray[Any]:
    array = _numbers(values, name, length)
    if array.dtype.kind not in "iuf":
        raise InvalidArgument(f"{name} is {array.dtype}, which is not a size. Use integers.")
    if array.dtype.kind == "f":
        array = np.where(np.isnan(array), 0, array)
    bad = (array < 0) | (array > np.int64(MAX_SIZE))
    if array.dtype.kind == "f":
        bad |= array != np.floor(array)
    if bad.any():
        raise InvalidArgument(
            f"{_first(array, bad, name)}. A size is a whole number from 0 to {MAX_SIZE:,}."
        )
    return array


def rows(catalogue: Catalogue, target: object, wanted: str) -> memoryview:
    if not isinstance(target, Chain):
        raise InvalidArgument(f"{brief(target)} is not {wanted}. See session.series.chain().")
    return rows_in(catalogue, target).data


def _prices(values: Any, name: str, chain: Chain) -> Floats:
    """A copy, with one for each series. It is left to `units` to check their range."""
    length = len(chain._rows)
    if not (type(values) is np.ndarray and values.dtype is _FLOAT and values.shape == (length,)):
        values = dollars(aligned(values, chain, name), name, length)
    floats = np.empty(length)
    floats[...] = values
    return floats


def side(
    prices: Any, sizes: Any, name: str, chain: Chain, *, in_dollars: bool = False
) -> tuple[memoryview[Any], memoryview]:
    """One side's prices and sizes for the core: size 0 withdraws, and -1 leaves unchanged.

    A peg's prices stay `in_dollars`, since they are rounded only once they have moved.
    """
    length = len(chain._rows)
    if prices is None and sizes is None:
        return np.zeros(length, _FLOAT if in_dollars else _INT).data, np.full(length, -1, _INT).data
    if prices is None or sizes is None:
        raise InvalidArgument(f"{name} and {name}_size go together. Pass both, or neither.")
    floats, lots, size_name = _prices(prices, name, chain), np.empty(length, _INT), f"{name}_size"
    is_column = type(sizes) is np.ndarray and sizes.dtype is _INT and sizes.shape == (length,)
    if not (is_column or (type(sizes) is int and 0 <= sizes <= MAX_SIZE)):
        sizes = _sizes(aligned(sizes, chain, size_name), size_name, length)
    lots[...], units = sizes, np.empty(length, _INT).data
    if (at := to_units(floats.data, units, lots.data, name == "ask")) >= 0:
        # The slower checks name a size or a price that is out of range. What is left is an ask.
        _sizes(lots, size_name, length)
        given = dollars(aligned(prices, chain, name), name, length)
        found = _first(given, np.arange(length) == at, name)
        raise InvalidArgument(f"{found}. For no ask, use NaN or size 0.")
    return floats.data if in_dollars else units, lots.data


def slopes(values: object, name: str, chain: Chain) -> memoryview[Any]:
    """Delta or gamma, which may be NaN."""
    array = _numbers(aligned(values, chain, name), name, len(chain))
    if array.dtype.kind not in "iuf":
        raise InvalidArgument(f"{name} is {array.dtype}, which is not a number. Use floats.")
    if np.count_nonzero(bad := np.isinf(array)):
        raise InvalidArgument(f"{_first(array, bad, name)}. For no quote, use NaN.")
    floats = np.empty(len(chain))
    floats[...] = array
    return floats.data


def min_moves(values: object, chain: Chain) -> memoryview:
    """One for each series, or one for them all."""
    values = aligned(values, chain, "min_move")
    if not _numbers(values, "min_move", len(chain)).ndim:
        return np.array([parse_price(values)], _INT).data
    floats, steps = _prices(values, "min_move", chain), np.empty(len(chain), _INT).data
    if to_steps(floats.data, steps) >= 0:
        bad = ~(dollars(floats, "min_move", len(chain)) >= 0)
        raise InvalidArgument(f"{_first(floats, bad, 'min_move')}. It must be 0 or more.")
    return steps


def check_one_underlying(catalogue: Catalogue, rows: memoryview) -> None:
    with catalogue.lock:
        numbers = take(catalogue.group, np.asarray(rows))
    if len(others := numbers[numbers != numbers[:1]]):
        names = " and ".join(catalogue.underlyings[each[0]] for each in (numbers, others))
        raise InvalidArgument(f"A peg has one spot, but this chain has {names}. Peg each apart.")


def references(prices: object, chain: Chain | None) -> memoryview:
    """Reference prices for the collar, where NaN becomes -1: none. No chain means one series."""
    if chain is None:
        floats = dollars(prices, "price", 1).reshape(1)
    else:
        floats = _prices(prices, "price", chain)
    units = np.empty(len(floats), _INT).data
    if to_references(floats.data, units) >= 0:
        raise _too_large(floats, "price")
    return units
