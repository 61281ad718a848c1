"""Checks the arrays of `quote_many` and `peg` once, so that the core sees only contiguous ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from meiclient.client.commands.units import to_units
from meiclient.model.catalogue import Catalogue
from meiclient.model.chain import Chain, rows_in, take
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.labels import aligned
from meiclient.model.values.prices import MAX_PRICE, MAX_SIZE, SCALE, SNAP, brief, parse_price

Ints = NDArray[np.int64]
_FLOAT = np.dtype(np.float64)


def _numbers(values: object, name: str, length: int) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InvalidArgument(f"{name} is not an array of numbers: {error}") from None
    if isinstance(values, np.ma.MaskedArray):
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
    if (bad := np.abs(array) > MAX_PRICE / SCALE).any():
        raise InvalidArgument(f"{_first(array, bad, name)}, beyond ${MAX_PRICE // SCALE:,}.")
    return array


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


def side(prices: Any, sizes: Any, name: str, chain: Chain) -> tuple[memoryview, memoryview]:
    """One side's prices and sizes for the core: size 0 withdraws, and -1 leaves unchanged."""
    length = len(chain)
    if prices is None and sizes is None:
        return np.zeros(length, np.int64).data, np.full(length, -1, np.int64).data
    if prices is None or sizes is None:
        raise InvalidArgument(f"{name} and {name}_size go together. Pass both, or neither.")
    if not (type(prices) is np.ndarray and prices.dtype is _FLOAT and prices.shape == (length,)):
        prices = dollars(aligned(prices, chain, name), name, length)
    if not (type(sizes) is int and 0 <= sizes <= MAX_SIZE):
        sizes = _sizes(aligned(sizes, chain, f"{name}_size"), f"{name}_size", length)
    floats, lots = np.empty(length), np.empty(length, np.int64)
    floats[...], lots[...] = prices, sizes
    columns = np.empty(length, np.int64).data, lots.data
    if (at := to_units(floats.data, *columns, name == "ask")) >= 0:
        found = _first(dollars(prices, name, length), np.arange(length) == at, name)
        raise InvalidArgument(f"{found}. For no ask, use NaN or size 0.")
    return columns


def pegged_side(
    prices: Any, sizes: Any, name: str, chain: Chain
) -> tuple[memoryview[Any], memoryview]:
    """`side`, with the prices left in dollars, since they are rounded only once they have moved."""
    lots, floats = side(prices, sizes, name, chain)[1], np.zeros(len(chain))
    if prices is not None:
        floats[...] = dollars(aligned(prices, chain, name), name, len(chain))
    return floats.data, lots


def slopes(values: object, name: str, chain: Chain) -> memoryview[Any]:
    """Delta or gamma, which may be NaN."""
    array = _numbers(aligned(values, chain, name), name, len(chain))
    if array.dtype.kind not in "iuf":
        raise InvalidArgument(f"{name} is {array.dtype}, which is not a number. Use floats.")
    if (bad := np.isinf(array)).any():
        raise InvalidArgument(f"{_first(array, bad, name)}. For no quote, use NaN.")
    return np.full(len(chain), array, np.float64).data


def min_moves(values: object, chain: Chain) -> memoryview:
    """One for each series, or one for them all."""
    values = aligned(values, chain, "min_move")
    if not _numbers(values, "min_move", len(chain)).ndim:
        return np.array([parse_price(values)], np.int64).data
    array = dollars(values, "min_move", len(chain))
    if (bad := ~(array >= 0)).any():
        raise InvalidArgument(f"{_first(array, bad, 'min_move')}. It must be 0 or more.")
    return np.ceil(array * SCALE - SNAP).astype(np.int64).data


def check_one_underlying(catalogue: Catalogue, rows: memoryview) -> None:
    with catalogue.lock:
        numbers = take(catalogue.group, np.asarray(rows))
    if len(others := numbers[numbers != numbers[:1]]):
        names = " and ".join(catalogue.underlyings[each[0]] for each in (numbers, others))
        raise InvalidArgument(f"A peg has one spot, but this chain has {names}. Peg each apart.")


def references(prices: object, chain: Chain | None) -> Ints:
    """Reference prices for the collar, where NaN becomes -1: none. No chain means one series."""
    prices, length = (prices, 1) if chain is None else (aligned(prices, chain, "price"), len(chain))
    price, units = dollars(prices, "price", length), np.empty(length, np.int64)
    units[:] = np.where(np.isnan(price), -1, np.rint(np.fmax(price, 0) * SCALE))
    return units
