"""Growing a chain, and the arrays that go with it, when series are listed during the day."""

import numpy as np

from meiclient import Chain

from .pricing import Floats


def extended(chain: Chain, listed: Chain) -> Chain:
    """The chain with current columns, and at its end whatever else is listed."""
    known = set(chain)
    return chain + listed[np.array([series not in known for series in listed], np.bool_)]


def padded(values: Floats, length: int, fill: float) -> Floats:
    return np.pad(values, (0, length - len(values)), constant_values=fill)
