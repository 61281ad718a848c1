"""The rig, with the shorthand that directed tests share."""

from decimal import Decimal

import pytest

from meiclient import Level, Side, StorageError
from meiclient.engine.front.basics import MemoryStore
from meiclient.wire import mei, sesm
from meiclient.wire.codes import LiquidityType, TradeSide, TradeStatus
from tests.rig import SECOND, Rig

FULL, FULL2 = "1/full1", "1/full2"
LIMITED, LIMITED2, PRIORITY = "1/limited1", "1/limited2", "1/priority1"
BID, ASK = Side.BID, Side.ASK
NOON = 12 * 3600 * SECOND  # later than anything that the simulator stamps in a test


def level(price, size):
    return Level(Decimal(price), size)


def reasons(refused):
    return {side: rejection.reason for side, rejection in refused.items()}


class Disk(MemoryStore):
    """A store that can fill up."""

    full = False

    def _write(self):
        if self.full:
            raise StorageError("The disk is full.")

    def reserve_ids(self, cloud, count, within):
        self._write()
        return super().reserve_ids(cloud, count, within)

    def save_hold(self, record):
        self._write()
        super().save_hold(record)

    def claim(self, pair):
        self._write()
        super().claim(pair)


class Desk(Rig):
    def start(self, **options):
        if not isinstance(self.store, Disk):
            self.store = Disk()
        return super().start(**options)

    def series(self, underlying="SPY", index=0):
        return self.session.series.chain(underlying, root=underlying)[index]

    @property
    def spy(self):
        return self.session.series.find("SPY", "2027-01-15", "C", 600)

    @property
    def put(self):
        return self.session.series.find("SPY", "2027-01-15", "P", 600)

    # Acting.

    def rest(self, series=None, bid=("4.10", 10), ask=("4.20", 10), mpid=None, **options):
        """Quote, and see it onto the book. A side that is `None` is left out."""
        view = self.session.mpid(mpid) if mpid else self.session
        sides = {name: value for name, value in (("bid", bid), ("ask", ask)) if value}
        refused = view.quote(series or self.spy, **sides, **options)
        assert not refused, refused
        report = self.flush()
        assert report.rejected == [], report.rejected
        return report

    def bid(self, series=None, price="4.10", size=10):
        """Want a bid. Returns why it was refused, or `None`."""
        return reasons(self.session.quote(series or self.spy, bid=(price, size))).get(BID)

    def respond(self, series=None, price="4.10", size=10, **options):
        """Leave a bid open in an auction. Returns the eQuote and the Event ID."""
        series = series or self.spy
        event = self.exchange.start_auction(series, "ask", price, 1000)
        equote = self.session.equote(series, "bid", price, size, "aoc", event, **options)
        self.wait(equote)
        return equote, event

    def strategy(self, legs=None, **options):
        number = self.exchange.add_strategy(legs or [(self.spy, 1), (self.put, -1)], **options)
        self.settle()
        return self.session.complex_strategies.by_id(number)

    def fill_window(self, port=FULL, underlying="QQQ"):
        """Hold a port, with as many blocks in it as the window takes."""
        self.hold(port)
        for index in range(self.config.session.window):
            assert self.bid(self.series(underlying, index)) is None
            self.poll_now()

    def fails(self, request, error, match=None):
        with pytest.raises(error, match=match) as caught:
            self.wait(request)
        return caught.value

    def reconnect(self, port=FULL):
        self.run(20_000, until=lambda: self.is_up(port))
        assert self.is_up(port)
        self.settle()

    # Speaking for the exchange.

    def say(self, message, port=FULL, sequenced=True):
        data = message if isinstance(message, bytes) else message.encode()
        self.exchange.send(port, data, sequenced=sequenced)
        self.settle()

    def answer(self, message, port=FULL):
        """Answer for an exchange that never got the request."""
        self.inject(port, sesm.unsequenced(message.encode()))
        self.settle()

    def execution(self, execution_id, size=1, **changes):
        """A purchase of `spy`, on a quote that nobody sent."""
        fields = {
            "time": NOON,
            "mpid": "MM01",
            "product_id": self.exchange.product_id(self.spy),
            "liquidity": LiquidityType.QUOTE,
            "client_message_id": 0,
            "quote_index": 0,
            "event_id": 0,
            "trade_id": 1,
            "execution_id": execution_id,
            "status": TradeStatus.NEW,
            "price": 41000,
            "side": TradeSide.BOUGHT,
            "size": size,
        }
        return mei.Execution(**fields | changes)

    # Looking.

    def is_up(self, port):
        return any(each.name == port and each.up for each in self.session.statistics().ports)

    def entries(self, port=None):
        """The side, price and size of each quote that was written."""
        return [(quote.side, quote.price, quote.size) for quote in self.quotes_sent(port)]

    def ports_of(self, *kinds):
        return [each.port for each in self.written if isinstance(each.message, kinds)]

    def book(self, series=None, side=BID, mpid=None):
        """What the exchange has on one side."""
        quote = self.exchange.quote(series or self.spy, side, mpid)
        return quote and Level(quote.price, quote.size)

    def check_book(self, *, doubt=False):
        """Every side equals the exchange's, or where that is allowed, is in doubt."""
        theirs = {key: Level(q.price, q.size) for key, q in self.exchange.quotes().items()}
        ours = {}
        for series, state in self.session.quotes.items():
            for side, name in (BID, "bid"), (ASK, "ask"):
                if getattr(state, f"{name}_in_doubt"):
                    assert doubt, f"the {name} of {series} is in doubt"
                    theirs.pop((series.symbol, side), None)
                elif getattr(state, name):
                    ours[series.symbol, side] = getattr(state, name)
        assert ours == theirs, (ours, theirs)
