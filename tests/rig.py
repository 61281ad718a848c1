"""A real `Session` and the simulator's `Exchange`, joined by pipes in virtual time.

Nothing moves until `run`, `settle` or `wait`. What the client wrote is decoded from the bytes.
"""

import collections
import contextlib
import datetime
import functools

import attrs

from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime
from meiclient.client.session import Session
from meiclient.engine.front.basics import MemoryStore, Timers
from meiclient.engine.front.driver import Driver
from meiclient.engine.front.network import Network
from meiclient.model.config import SessionConfig
from meiclient.model.states import DisconnectReason
from meiclient.sim import Exchange
from meiclient.wire import mei, sesm

US, MS, SECOND = 1_000, 1_000_000, 1_000_000_000
OPENING_BELL = (
    int(datetime.datetime(2026, 12, 14, 14, 30, tzinfo=datetime.UTC).timestamp()) * SECOND
)
UP, DOWN = "to_exchange", "to_firm"
CANCELS = (mei.MassLiquidityCancel, mei.MassQuoteCancel)
RESETS = (mei.LiquidityProtectionReset, mei.QuoteProtectionReset)

Written = collections.namedtuple("Written", "time port message")


class Wire:
    """One TCP connection. In either direction, `None` is the close."""

    def __init__(self, rig, handle):
        self.rig, self.handle, self.port = rig, handle, handle._port
        self.name = {address: name for name, address in rig.addresses.items()}[handle.address]
        self.pipes = {UP: collections.deque(), DOWN: collections.deque()}
        self.attached = False  # it has connected, and the client has not given it up
        self.hung_up = False

    def open(self):
        self.far_end = self.rig.exchange.connect(self.name, self.rig.now)
        if self.far_end.closed:
            self.handle.lost(DisconnectReason.UNREACHABLE, "connection refused")
        else:
            self.attached = True
            self.rig.wires.append(self)
            self.handle.connected()

    def write(self, packets):
        assert self.attached
        for packet in packets:
            message = sesm.decode(packet[2], packet[3:])
            if isinstance(message, sesm.UnsequencedData):
                message = mei.decode(message.message)
            self.rig.written.append(Written(self.rig.now, self.name, message))
            self.rig.on_write(self, packet)
            self.push(UP, packet)

    def close(self):
        if self.attached:
            self.attached = False
            self.pipes[DOWN].clear()
            if not self.hung_up:
                self.push(UP, None)

    def push(self, direction, data):
        self.pipes[direction].append((self.rig.now + self.rig.latency[self.name, direction], data))

    def lose(self):
        if self.attached:
            self.handle.lost(DisconnectReason.CONNECTION_LOST, "the connection was lost")


class Rig(Network):
    """Options other than these go to the `Exchange`. Ports are named as it names them."""

    def __init__(self, *, limits=..., session=None, config=None, opened=True, **options):
        self.now = SECOND
        self.wall_offset = OPENING_BELL - self.now
        self.exchange = Exchange(now=self.now, **{"listing": 240, **options})
        self.addresses = {name: f"127.0.0.1:{n + 1}" for n, name in enumerate(self.exchange.ports)}
        changes = {"session": SessionConfig(**(session or {})), **(config or {})}
        if limits is not ...:
            changes["limits"] = limits
        self.config = attrs.evolve(self.exchange.make_config("unused", self.addresses), **changes)
        self.store = MemoryStore()
        self.latency = collections.defaultdict(lambda: 50 * US)  # by port and direction
        self.held = set()
        self.disk_delay = None  # what each of the store's jobs takes, if it does not answer at once
        self.chunk = None  # deliver to the client so many bytes at a time
        self.wires = []
        self.written = []
        self.on_write = self.on_read = lambda wire, data: None
        self.start(opened=opened)

    def start(self, *, opened=True, require_all=True, timeout=30, **options):
        """Begin a process. Any earlier one dies, with no word to the exchange."""
        for wire in self.wires:
            wire.close()
        self.jobs = collections.deque()  # the store's, each with the time at which it is done
        timers = Timers(lambda: self.now, lambda: self.now + self.wall_offset)
        self.driver = Driver(self.config, self.store, timers, self, **options)
        runtime = Runtime(self.driver, self)
        self.engine, self.runtime = self.driver._engine, runtime
        self.session = Session(runtime)
        self.notes = []
        with runtime as driver:
            self.opened = Request(runtime, driver.lifecycle.open(timeout, require_all=require_all))
        if opened:
            self.wait(self.opened, timeout + 1)
        self.events = []
        self.session.on_event(self.events.append)
        return self.session

    # Looking.

    def sent(self, *kinds, port=None):
        """The requests that the client has written, of these kinds."""
        return [
            each.message
            for each in self.written
            if isinstance(each.message, kinds or mei.Message) and port in (None, each.port)
            if isinstance(each.message, sesm.Packet)
            == any(issubclass(k, sesm.Packet) for k in kinds)
        ]

    def quotes_sent(self, port=None):
        return [quote for block in self.sent(mei.BulkQuote, port=port) for quote in block.quotes]

    def seen(self, *kinds):
        return [event for event in self.events if isinstance(event, kinds)]

    # Faults of the network.

    def hold(self, port, direction=None):
        """Keep a port's bytes in the pipe, one way or both, until `release`."""
        self.held.update((port, each) for each in ([direction] if direction else [UP, DOWN]))

    def release(self, port=None, direction=None):
        self.held = {
            (p, d) for p, d in self.held if port not in (None, p) or direction not in (None, d)
        }

    def cut(self, port, *, lose_requests=False):
        """The client's end fails now. What it had written still arrives, unless it is lost."""
        for wire in self.wires:
            if wire.name == port and wire.attached:
                if lose_requests:
                    wire.pipes[UP].clear()
                wire.lose()

    def inject(self, port, data):
        """Put raw bytes into the stream to the client."""
        (wire,) = (each for each in self.wires if each.name == port and each.attached)
        self._collect()
        wire.push(DOWN, data)

    def read_now(self, data):
        """Have the first port read bytes at once, with no poll after it."""
        port = self.engine.ports[0]
        port.pipe.receive(data, self.now)
        port.read()

    @contextlib.contextmanager
    def late_jobs(self):
        """Keep the store's jobs of this block back, for the caller to run in any order."""
        late, self.disk_delay = [], 0
        yield late
        late += [functools.partial(self._run_late, job) for _, job in self.jobs]
        self.disk_delay = None
        self.jobs.clear()

    def _run_late(self, job):
        job()
        self.poll_now()

    # Time.

    def run(self, ms, until=lambda: False):
        end = self.now + int(ms * MS)
        self.poll_now()
        self._collect()
        while not until():
            moments = [self.driver.timers.deadline, self.exchange.next_deadline() or end + 1]
            moments += [pipe[0][0] for _, _, pipe in self._flowing()]
            moments += [self.jobs[0][0]] if self.jobs else []
            if min(moments) > end:
                self.now = end
                self.exchange.tick(self.now)
                return
            self.now = max(self.now, min(moments))
            self._step()

    def settle(self):
        """Run until no bytes are moving, other than those that are held."""
        self.run(10_000, until=self.is_quiet)

    def is_quiet(self):
        return not (self._flowing() or self.jobs)

    def wait(self, request, seconds=20):
        self.run(seconds * 1000, until=request.done)
        return request.result()

    def flush(self):
        report = self.wait(self.session.flush())
        self.settle()
        return report

    def _flowing(self):
        return [
            (wire, direction, pipe)
            for wire in self.wires
            for direction, pipe in wire.pipes.items()
            if pipe and (wire.name, direction) not in self.held
        ]

    def _step(self):
        for wire, direction, pipe in self._flowing():
            while pipe and pipe[0][0] <= self.now:
                data = pipe.popleft()[1]
                if direction == DOWN:
                    self._read(wire, data)
                elif data is None:
                    wire.far_end.close(self.now)
                else:
                    wire.far_end.queue(data, self.now)
        self.exchange.tick(self.now)
        while self.jobs and self.jobs[0][0] <= self.now:
            self.jobs.popleft()[1]()
        if self.driver.timers.deadline <= self.now:
            self.driver.tick()
        self.poll_now()
        self._collect()

    def _read(self, wire, data):
        if data is None:
            wire.lose()
            return
        step = self.chunk or len(data)
        for start in range(0, len(data), step):
            if wire.attached:
                self.on_read(wire, data[start : start + step])
                wire.handle.received(data[start : start + step])

    def _collect(self):
        for wire in self.wires:
            if (data := wire.far_end.take()) and wire.attached:
                wire.push(DOWN, data)
            if wire.far_end.closed and wire.attached and not wire.hung_up:
                wire.hung_up = True
                wire.push(DOWN, None)
        self.wires = [wire for wire in self.wires if wire.attached or wire.pipes[UP]]

    # For the driver and the runtime.

    def connection(self, port):
        return Wire(self, port)

    @property
    def has_worker(self):
        return self.disk_delay is not None or bool(self.jobs)

    def run_on_worker(self, job):
        begins = max(self.now, self.jobs[-1][0]) if self.jobs else self.now
        self.jobs.append((begins + (self.disk_delay or 0), job))

    def note(self, text):
        self.notes.append(text)

    def poll_now(self):
        self.driver.poll(changed=True)

    def call(self, callback):
        callback()

    def join(self):
        """There is no thread."""
