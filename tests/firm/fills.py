"""The firm's stream of fills in memory, and a host's rounds with it in virtual time."""

from meiclient.host.firm.fills import FillExchange
from meiclient.host.firm.replica import Row
from tests.rig import MS


class MemoryStream:
    """It fails as its `MemoryLink` does."""

    def __init__(self, link):
        self.link = link

    def append(self, items):
        server = self.link.server
        for key, text in items:
            row = Row(b"%012d" % next(server.counter), key.encode(), text.encode())
            server.fills.setdefault(key, row)
        self.link._answer(None)

    def read(self, first, count):
        rows = [row for row in self.link.server.fills.values() if row.id >= (first or b"")]
        return self.link._answer(rows[:count])


def exchange_fills(host):
    """Do for a `Host` what a session's thread does."""
    exchange, jobs = FillExchange(host.driver, MemoryStream(host.link)), host.queues["fills"]

    def go_round():
        exchange.go_round()
        if not jobs:
            jobs.append((host.now + 50 * MS + host.server_delay, go_round))

    def wake():
        due = min([host.now + host.server_delay, *(time for time, _ in jobs)])
        jobs.clear()
        jobs.append((due, go_round))

    host.driver.firm_fills.wake = wake
    wake()
