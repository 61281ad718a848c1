"""Several hosts of one firm in virtual time: a `Rig` each, on one exchange and one server."""

import collections
import functools

import attrs

from meiclient import FirmConfig
from meiclient.client.requests import Request
from meiclient.engine.front.firm import FirmStore
from meiclient.sim import Exchange, Port, Settings
from tests.firm.fills import exchange_fills
from tests.firm.memory import MemoryLink, MemoryServer
from tests.rig import DOWN, MS, SECOND, Rig


class Host(Rig):
    """One with its own `state_dir` and port. A frozen one reads nothing and runs no timer."""

    def __init__(self, firm, name, **options):
        self.firm, self.name, self.lives = firm, name, 0
        self.server_delay = MS  # there and back
        self.frozen = self.dead = True
        self.start = lambda **_: None  # until it has the shared exchange
        super().__init__(**firm.market, **options)
        del self.start
        self.exchange = firm.exchange
        ports = [port for port in self.config.clouds[0].ports if port.name == name]
        cloud = attrs.evolve(self.config.clouds[0], ports=ports)
        self.config = attrs.evolve(self.config, clouds=[cloud], firm=firm.config)
        ids = iter(range(1, 10**9))
        self.store.new_id = lambda: f"{name}{next(ids)}"

    now = property(lambda self: self.firm.now, lambda self, _: None)

    def start(self, **options):
        self.lives += 1
        self.frozen = self.dead = False
        self.queues = collections.defaultdict(collections.deque)
        self.link = MemoryLink(self.firm.server, f"{self.name}{self.lives}", self.store)
        firm = FirmStore(self.store, self.link, lambda: self.now + self.wall_offset)
        waits = options.pop("opened", True)
        super().start(firm=firm, firm_fills=self.firm.shares_fills, opened=False, **options)
        self._look_at_disk()
        if self.firm.shares_fills:
            exchange_fills(self)
        if waits:
            self.wait(self.opened)
        return self.session

    def _look_at_disk(self):
        """As the real hosts do."""
        self.engine.check_storage(None)
        self.driver.timers.after(200 * MS, self._look_at_disk)

    def kill(self):
        self.frozen = self.dead = True
        for wire in self.wires:
            wire.close()

    def run_for_firm(self, queue, job):
        """The server acts half way through the round trip."""
        jobs, driver = self.queues[queue], self.driver
        begins = max(self.now, jobs[-1][0]) if jobs else self.now
        results = collections.deque()

        def act():
            kept, driver._results = driver._results, results
            job()
            driver._results = kept

        jobs.append((begins + self.server_delay // 2, act))
        jobs.append(
            (begins + self.server_delay, functools.partial(driver._results.extend, results))
        )

    def run(self, ms, until=lambda: False):
        self.firm.run(ms, until)

    def ask(self, call):
        with self.runtime as driver:
            return Request(self.runtime, call(driver.firm))

    def _flowing(self):
        return [each for each in super()._flowing() if not (self.frozen and each[1] == DOWN)]

    def moments(self):
        found = [pipe[0][0] for _, _, pipe in self._flowing()]
        if not self.frozen:
            found += [self.driver.timers.deadline]
            found += [jobs[0][0] for jobs in self.queues.values() if jobs]
        return found

    def step(self):
        if self.frozen:
            for wire, _, pipe in self._flowing():
                while pipe and pipe[0][0] <= self.now:
                    data = pipe.popleft()[1]
                    wire.far_end.queue(data, self.now) if data else wire.far_end.close(self.now)
            return
        for jobs in list(self.queues.values()):
            while jobs and jobs[0][0] <= self.now:
                jobs.popleft()[1]()
        self._step()


class Firm:
    """No port purges on disconnect, so an empty book is some host's doing."""

    def __init__(
        self,
        names="ab",
        *,
        lease_ms=3000,
        on_outage="withdraw",
        market=(),
        shares_fills=False,
        **options,
    ):
        self.now, self.shares_fills = SECOND, shares_fills
        ports = [Port(name, purge=False, executions="always") for name in names]
        settings = Settings(arm=None, silence_ms=60_000)
        self.market = {"listing": 240, "ports": ports, "settings": settings, **dict(market)}
        self.exchange = Exchange(now=self.now, **self.market)
        self.server = MemoryServer(lambda: self.now, lease_ms)
        terms = {"lease_ms": lease_ms, "on_outage": on_outage}
        self.config = FirmConfig(url="redis://127.0.0.1:1", name="test", **terms)
        self.hosts = [Host(self, name, **options) for name in names]
        for host in self.hosts:
            host.start()

    def run(self, ms, until=lambda: False):
        end = self.now + int(ms * MS)
        for host in self.hosts:
            if not host.frozen:
                host.poll_now()
        while True:
            for host in self.hosts:
                host._collect()
            if until():
                return
            due = [(min(host.moments(), default=end + 1), host) for host in self.hosts]
            first = min(self.exchange.next_deadline() or end + 1, *(time for time, _ in due))
            self.now = max(self.now, min(first, end))
            for time, host in due:
                if time <= self.now:
                    host.step()
            self.exchange.tick(self.now)
            if first > end:
                return
