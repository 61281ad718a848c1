"""A desk with a drop, and records written by hand from the spec's table."""

import collections

import attrs

from meiclient.sim import Settings
from meiclient.wire import ctd
from meiclient.wire.codes import TradeSide
from meiclient.wire.codes.clearing import CorrectionType, TradeAction
from tests.desk import Desk
from tests.wire.vectors import example

DROP = "drop1"
_VECTOR = ctd.decode(example("ctd", "T"))


def record(action="N", kind="1", number=0, parent=None, **changes):
    """A purchase of 10 of `desk.spy` at 4.10. `parent` is a trade ID and a correction number."""
    fields = {
        "processing_time": _VECTOR.processing_time + number,
        "action": TradeAction(action),
        "correction_type": CorrectionType.from_byte(ord(kind)),
        "correction": number,
        "reference_trade_id": parent[0] if parent else 0,
        "reference_correction": parent[1] if parent else 0,
        "trade_id": 1,
        "execution_id": 1,
        "client_message_id": 0,
        "underlying": "SPY",
        "root": "SPY",
        "strike": 600_0000,
        "right": "C",
        "side": TradeSide.BOUGHT,
        "price": 41000,
        "size": 10,
    }
    return attrs.evolve(_VECTOR, **fields | changes)


def drain(stream):
    return list(iter(stream.get_nowait, None))


class ClearedDesk(Desk):
    """`drop` changes the config of each drop, and `answers` the simulator's settings."""

    def __init__(self, drop=None, answers=None, **options):
        self._drop = drop or {}
        settings = Settings(arm=None, **(answers or {}))
        super().__init__(**{"drops": 1, "listing": 60, "settings": settings, **options})

    def start(self, **options):
        drops = [attrs.evolve(each, **self._drop) for each in self.config.drops]
        self.config = attrs.evolve(self.config, drops=drops)
        return super().start(**options)

    def clear(self, *records, port=DROP):
        for each in records:
            self.say(each, port)

    def sell(self, size=3):
        """Have a customer lift our offer. Returns the exchange's fill."""
        if not self.book(side="ask"):
            self.wait(self.session.take_over(["SPY"]))
            self.rest(bid=None, ask=("4.20", 50))
        self.exchange.buy(self.spy, size)
        self.settle()
        return self.exchange.executions[-1]

    @property
    def net(self):
        return self.session.positions[self.spy]

    def theirs(self):
        """The exchange's positions, over all of the firm's MPIDs."""
        total = collections.Counter()
        for mpid in self.config.mpids:
            total.update(self.exchange.positions(mpid))
        return {symbol: net for symbol, net in total.items() if net}

    def check_positions(self):
        for mpid in self.config.mpids:
            ours = self.session.mpid(mpid).positions
            assert {s.symbol: net for s, net in ours.items()} == self.exchange.positions(mpid)
            assert ours.stock == self.exchange.stock_positions(mpid)
        assert {s.symbol: net for s, net in self.session.positions.items()} == self.theirs()
