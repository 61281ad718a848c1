"""The fault test's busts and corrections, and a hedger that follows them across restarts."""

import collections
import random

ANSWERS = """drop_has_mei_ids drop_backup_reorders correction_keeps_execution_id
    correction_has_new_number bust_is_a_correction split_keeps_trade_id cancel_repeats_terms"""


class Clearing:
    """One seed in three has drops. It draws its own numbers, and leaves the others' storms alone.

    Attributes:
        amended: By symbol, the most that the drop can have moved a position from MEI's.
    """

    def __init__(self, seed, expect):
        self.random = r = random.Random(f"clearing {seed}")
        self.expect = expect
        self.drops = r.choice([1, 1, 2]) if seed % 3 == 2 else 0
        self.answers = {name: r.random() < 0.5 for name in ANSWERS.split()}
        self.answers["drop_delay_ms"] = r.choice([0, 0, 1])

    def begin_day(self, exchange, mpids):
        self.exchange, self.mpids = exchange, mpids
        self.amended = collections.Counter()
        self.cursor, self.hedged = None, collections.Counter()
        self.may_have_gap = False

    def opened(self, session, *, has_other_streams):
        """A cursor is exact where the next run is given the same streams, or else it says so."""
        self.session = session
        self.changes = session.positions.changes(after=self.cursor)
        cannot_join = not (self.answers["drop_has_mei_ids"] or session.positions.complete)
        self.may_have_gap |= (has_other_streams or cannot_join) and self.cursor is not None

    def amend(self):
        r, exchange = self.random, self.exchange
        if not (trades := exchange.trades):
            return
        trade, anyone = r.choice(trades[-4:]), r.choice([*self.mpids, "ELSE"])
        self.amended[trade.symbol] += 2 * max(trade.size, 20)
        match r.choice(["bust", "bust", "price", "size", "mpid", "split", "add"]):
            case "bust":
                exchange.bust(trade)
            case "price":
                exchange.correct(trade, price=r.choice(["1.05", "1.15"]))
            case "size":
                exchange.correct(trade, size=r.randint(1, 20))
            case "mpid":
                exchange.correct(trade, mpid=anyone)
            case "split" if trade.size > 1:
                first = r.randint(1, trade.size - 1)
                exchange.correct(trade, split=[first, (trade.size - first, anyone)])
            case _:
                terms = trade.symbol, trade.side, trade.price, trade.size, anyone
                exchange.add_trade(*terms, manual=r.random() < 0.5)

    def restart_drops(self):
        self.exchange.restart_drops()

    def hedge(self, most=None):
        for _ in range(most or self.random.choice([1, 3, 50])):
            if not (change := self.changes.get_nowait()):
                break
            if change.cause == "gap":
                self.expect(self.may_have_gap, "a cursor has a gap for no reason")
                self.changes, self.cursor = self.session.positions.changes(), None
                self.hedged.clear()
            else:
                self.hedged[change.series.symbol] += change.signed_size
                self.cursor = change.cursor

    def check_positions(self):
        """They equal the exchange's, even where MEI has lost fills."""
        total = collections.Counter()
        for mpid in self.mpids:
            ours = {s.symbol: net for s, net in self.session.mpid(mpid).positions.items()}
            self.expect(ours == self.exchange.positions(mpid), "cleared positions differ")
            total.update(ours)
        ours = collections.Counter({s.symbol: net for s, net in self.session.positions.items()})
        self.expect(ours == total, "cleared positions differ")
        self.hedge(10**6)
        self.expect(self.hedged == total, "the hedger is out")
