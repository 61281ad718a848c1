"""The firm's fills, and the positions and cash that they add up to."""

import itertools
from collections import Counter, defaultdict

from meiclient.sim.exchange.records import Fill


class Ledger:
    def __init__(self) -> None:
        self.fills: list[Fill] = []
        self.options: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by MPID and symbol
        self.stock: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.cash: Counter[str] = Counter()  # by MPID, in ten-thousandths of a dollar
        self.trade_ids = itertools.count(1)
        self.execution_ids = itertools.count(1)
