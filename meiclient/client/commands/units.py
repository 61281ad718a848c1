# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""Checks columns of dollars and makes whole ten-thousandths of them, in one pass for each.

Each function returns the index of the first value that is out of range, or else -1.
"""

from __future__ import annotations

from typing import Any

from meiclient.model.values import prices

# Named again here to become C numbers.
SCALE = prices.SCALE
SNAP = prices.SNAP  # it keeps 0.57, which is 5699.999... units, from rounding to 0.56
LARGEST = prices.MAX_PRICE / prices.SCALE
MAX_SIZE = prices.MAX_SIZE


def to_units(dollars: memoryview[Any], units: memoryview, sizes: memoryview, is_ask: bool) -> int:
    """Bids round down and asks up. Where that leaves no price, the size becomes 0.

    An ask at 0 or less is out of range.
    """
    for at in range(len(dollars)):
        price = dollars[at]
        if price > LARGEST or price < -LARGEST or not 0 <= sizes[at] <= MAX_SIZE:
            return at
        scaled = price * SCALE - SNAP if is_ask else price * SCALE + SNAP
        whole = int(scaled) if scaled > 0 else 0  # NaN is not above 0
        units[at] = whole = whole + (is_ask and scaled > whole)
        if not whole:
            if is_ask and sizes[at] and price == price:
                return at
            sizes[at] = 0
    return -1


def to_references(dollars: memoryview[Any], units: memoryview) -> int:
    """To the nearest, or the even one in a tie, and no less than 0. NaN becomes -1."""
    for at in range(len(dollars)):
        price = dollars[at]
        if price > LARGEST or price < -LARGEST:
            return at
        scaled = price * SCALE if price > 0 else 0
        whole = int(scaled)
        whole += scaled > whole + 0.5 or (scaled == whole + 0.5 and whole % 2 == 1)
        units[at] = whole if price == price else -1
    return -1


def to_steps(dollars: memoryview[Any], units: memoryview) -> int:
    """Rounded up. NaN is out of range."""
    for at in range(len(dollars)):
        if not 0 <= dollars[at] <= LARGEST:
            return at
        scaled = dollars[at] * SCALE - SNAP
        whole = int(scaled)
        units[at] = whole + (scaled > whole)
    return -1
