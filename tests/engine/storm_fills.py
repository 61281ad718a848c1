"""The firm's fault test, for fills: none is lost or counted twice, by a host or by a hedger."""

import collections
import random
from itertools import islice

from meiclient import FirmUnreachable
from meiclient.host.firm.reader import DayReader
from meiclient.host.firm.replica import Replica
from meiclient.model.firm.changes import Cursor
from meiclient.sim import Port
from tests.firm.fills import MemoryStream
from tests.firm.memory import MemoryLink


class Copies:
    """What the hedger's runs have left in its `state_dir`."""

    def __init__(self, files):
        self.files, self.own = files, []
        files.append(self.own)
        self.append = self.own.extend

    def beginnings(self, count):
        return ({item.key: item for item in file[:count]} for file in self.files)


class Fills:
    """It draws its own numbers. In half the seeds, a fill comes only on the port that quoted."""

    def __init__(self, seed, expect):
        self.random = random.Random(f"fills {seed}")
        self.expect = expect
        self.hedged = collections.Counter()
        self.files, self.reader, self.cursor, self.unread = [], None, None, iter(())

    def market(self, names):
        copies = self.random.choice(["always", "originating"])
        return {"ports": [Port(name, purge=False, executions=copies) for name in names]}

    def step(self, firm):
        """A customer trades, and the hedger reads a little, or dies and starts from its cursor."""
        r, exchange = self.random, firm.exchange
        if (resting := list(exchange.quotes())) and r.random() < 0.4:
            r.choice([exchange.buy, exchange.sell])(r.choice(resting)[0], r.randint(1, 3))
        if r.random() < 0.05:
            self.reader = None
        self.hedge(firm, r.choice([0, 0, 0, 1, 3]))

    def hedge(self, firm, most):
        if self.reader is None:
            cursor = Cursor.parse(self.cursor) if self.cursor else Cursor(firm.hosts[0].driver.day)
            replica = Replica(MemoryStream(MemoryLink(firm.server, "hedger", None)))
            self.reader = DayReader(replica, Copies(self.files), cursor, patience=0)
            self.unread = iter(())
        try:
            changes = list(islice(self.unread, most))
            if most and not changes:
                self.unread = iter(self.reader.read())
                changes = list(islice(self.unread, most))
        except FirmUnreachable:
            return
        for change in changes:
            self.expect(not change.may_repeat, "the hedger lost its place")
            self.hedged[change.series.symbol] += change.signed_size
            self.cursor = change.cursor

    def check_end(self, firm):
        """All is mended, and each port has had a process that read its replay."""
        truth = dict(firm.exchange.positions())
        for host in firm.hosts:
            ours = {series.symbol: net for series, net in host.session.positions.items()}
            self.expect(ours == truth, f"the positions of {host.name} differ from the exchange's")
        for _ in range(2):
            self.hedge(firm, 10**6)
        hedged = {symbol: net for symbol, net in self.hedged.items() if net}
        self.expect(hedged == truth, "the hedger is out")
        fills = sum(b'"kind":"fill"' in row.text for row in firm.server.fills.values())
        self.expect(fills == len(firm.exchange.executions), "the stream has not each fill once")
