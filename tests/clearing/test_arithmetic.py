"""Random days, written from the spec's table with no simulator, against sums kept beside them."""

import itertools
import random
from decimal import Decimal

import pytest

from meiclient.strategy.books import Books
from meiclient.strategy.profit import Fees
from meiclient.strategy.sources import NoSource
from meiclient.wire.codes import TradeSide
from meiclient.wire.codes.clearing import ClearedLiquidity
from tests.clearing.desk import DROP, ClearedDesk, drain, record
from tests.desk import FULL, NOON

STOCK = {"right": "", "root": "", "expiry": 0, "strike": 0, "product_id": 0}


class Day:
    """`live` has the terms of each version that stands, by trade ID and correction number."""

    def __init__(self, draw):
        self.draw, self.ids, self.times = draw, itertools.count(1), itertools.count(NOON)
        self.old_numbers, self.one_id = draw.random() < 0.5, draw.random() < 0.5
        self.offset = draw.choice([0, 1000])
        self.live, self.last, self.records, self.fills = {}, {}, [], []

    def write(self, action, kind, key, parent, terms):
        time = next(self.times)
        self.records.append(
            record(action, kind, key[1], parent, trade_id=key[0], processing_time=time, **terms)
        )

    def trade(self):
        draw, number = self.draw, next(self.ids)
        side, size = draw.choice(list(TradeSide)), draw.choice([4, 10])
        terms = {"side": side, "size": size, "price": 41000, "mpid": "MM01"}
        if draw.random() < 0.7:
            self.fills.append({"execution_id": number, "trade_id": number, **terms})
        else:
            terms |= {"liquidity": ClearedLiquidity.COMPLEX_ORDER, **draw.choice([{}, STOCK])}
            terms["mpid"] = draw.choice(["MM01", "MM02", "ELSE"])
        key = number + self.offset, 0
        self.live[key] = terms | {"execution_id": key[0]}
        self.write("N", "1", key, None, self.live[key])

    def next_version(self, key):
        self.last[key[0]] = self.last.get(key[0], 0) + 1
        return key[0], self.last[key[0]]

    def amend(self):
        draw = self.draw
        terms = self.live.pop(key := draw.choice(list(self.live)))
        mpid, what = draw.choice(["MM01", "MM02", "ELSE"]), draw.choice(["bust", "terms", "split"])
        if what == "bust" or terms["size"] == 1:
            self.write("X", "1", key, None, terms)
        elif what == "terms":
            new = self.next_version(key)
            price, size = draw.randrange(30000, 50000, 500), draw.randint(2, 20)
            self.live[new] = terms | {"price": price, "size": size, "mpid": mpid}
            self.write("C", "5", key if self.old_numbers else new, key, self.live[new])
        else:
            self.write("X", "3", key, key, terms)
            for size, owner in (1, terms["mpid"]), (terms["size"] - 1, mpid):
                new = self.next_version(key) if self.one_id else (next(self.ids) + self.offset, 0)
                self.live[new] = terms | {"size": size, "mpid": owner}
                self.write("N", "3", new, key, self.live[new])

    def sums(self):
        """Contracts, shares and cash."""
        contracts = shares = cash = 0
        for terms in self.live.values():
            if terms["mpid"] != "ELSE":
                size = terms["size"] * (1 if terms["side"] is TradeSide.BOUGHT else -1)
                is_stock = "right" in terms
                contracts, shares = contracts + size * (not is_stock), shares + size * is_stock
                cash -= Decimal(size * terms["price"] * (1 if is_stock else 100)) / 10_000
        return contracts, shares, cash


@pytest.mark.parametrize("seed", range(8))
def test_promise_16_positions_cash_and_changes_are_right_in_any_order(seed):
    draw, desk = random.Random(seed), ClearedDesk(mpids=["MM01", "MM02"])
    day = Day(draw)
    for _ in range(20):
        day.amend() if day.live and draw.random() < 0.6 else day.trade()
    messages = [(desk.execution(**each), FULL) for each in day.fills]
    messages += [(each, DROP) for each in day.records + draw.sample(day.records, 5)]
    draw.shuffle(messages)
    for run in "this", "the next":
        session = desk.session
        books, changes = Books(session, NoSource(), Fees(), []), session.positions.changes()
        for message in messages if run == "this" else ():
            desk.say(*message)
            books.profit(["SPY"])
        cash, told = books.profit(["SPY"]).cash, drain(changes)
        assert (desk.net, session.positions.stock.get("SPY", 0), cash) == day.sums()
        assert sum(each.signed_size for each in told if each.series) == desk.net
        desk.start()
