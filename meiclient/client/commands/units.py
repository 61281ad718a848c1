# cython: language_level=3, annotation_typing=False, infer_types=True, cdivision=True
# cython: wraparound=False, initializedcheck=False
"""Turns one side's prices into whole ten-thousandths of a dollar, in one pass."""

from __future__ import annotations

from typing import Any

from meiclient.model.values import prices

# Named again here to become C numbers.
SCALE = prices.SCALE
SNAP = prices.SNAP  # it keeps 0.57, which is 5699.999... units, from rounding to 0.56
LARGEST = prices.MAX_PRICE / prices.SCALE


def to_units(dollars: memoryview[Any], units: memoryview, sizes: memoryview, is_ask: bool) -> int:
    """Bids round down and asks up. Where that leaves no price, the size becomes 0.

    Returns the index of a price that is out of range, or of an ask at 0 or less. Or else -1.
    """
    for at in range(len(dollars)):
        price = dollars[at]
        if price > LARGEST or price < -LARGEST:
            return at
        scaled = price * SCALE - SNAP if is_ask else price * SCALE + SNAP
        whole = int(scaled) if scaled > 0 else 0  # NaN is not above 0
        units[at] = whole = whole + (is_ask and scaled > whole)
        if not whole:
            if is_ask and sizes[at] and price == price:
                return at
            sizes[at] = 0
    return -1
