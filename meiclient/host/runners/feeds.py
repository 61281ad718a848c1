"""Running feeds on trio: beside a session, or on their own."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager
from functools import partial

import trio

from meiclient.capture.feed_replay import FeedCapture
from meiclient.capture.problems import CaptureError
from meiclient.client.feeds import Feeds
from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime, Subscribe
from meiclient.client.views.market import Market
from meiclient.engine.front.basics import Callback, MemoryStore, Timers, run_all
from meiclient.engine.front.driver import Driver
from meiclient.engine.front.feeds import FeedInputs
from meiclient.engine.front.network import Network
from meiclient.host.net.feed_network import FeedNetwork
from meiclient.host.runners import waiting
from meiclient.host.runners.exceptions import plain_nursery
from meiclient.host.runners.loop import Loop, monotonic_clock
from meiclient.model.config import Config, ConfigSource, as_config
from meiclient.model.errors import ConfigError, DayEnded, InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import SECOND

_BURST = 256  # datagrams of a capture that may be played before other tasks get a turn


def open_feeds(
    config: ConfigSource,
    *,
    timeout: float = 30.0,
    clouds: Iterable[str] | None = None,
    wait: bool = True,
    capture: str | os.PathLike[str] | None = None,
) -> AbstractAsyncContextManager[Feeds]:
    """Read a config's feeds, with no MEI login, on this trio loop. Use it with `async with`.

    Args:
        config: A `Config`, or the path of a TOML file.
        timeout: The seconds allowed for every channel to go live.
        clouds: The names of the clouds whose feeds to read, if not all.
        wait: If false, enter the block at once, and let events tell when channels are live.
        capture: A pcap or pcapng file to read in place of the network. It is played only while
            something awaits an event or `finished()`, and its end closes every stream.

    Raises:
        ConfigError: The config has no feeds, or a line cannot be opened.
        LoginRejected, NotSent: A channel did not go live.
        DayEnded: Midnight passed in New York, which ends the block. Open the feeds again.
        CaptureError: The file is not a capture of these feeds, or is damaged.
    """
    config = as_config(config)
    if not (isinstance(timeout, int | float) and timeout > 0):
        raise InvalidArgument(f"timeout must be a number of seconds above 0, not {brief(timeout)}.")
    if not isinstance(capture, str | os.PathLike | None):
        raise InvalidArgument(f"capture must be the path of a file, not {brief(capture)}.")
    known = [cloud.name for cloud in config.clouds if cloud.feeds]
    if not known:
        raise ConfigError("The config has no feeds. Add a [[clouds.feeds]] table.")
    names = known if clouds is None else [clouds] if isinstance(clouds, str) else list(clouds)
    if not names or any(name not in known for name in names):
        raise InvalidArgument(f"The clouds with feeds are {known}, not {brief(names)}.")
    return _serve(config, names, min(timeout, 1e9) if wait else None, capture)


@asynccontextmanager
async def _serve(
    config: Config, clouds: list[str], timeout: float | None, path: str | os.PathLike[str] | None
) -> AsyncIterator[Feeds]:
    with ExitStack() as stack:
        capture = None if path is None else _open_capture(path, stack)
        timers = Timers(capture.now if capture else monotonic_clock(), time.time_ns)
        # A driver with no ports, for its streams and warnings. It touches no `state_dir`.
        host = _Host()
        runtime = Runtime(Driver(config, MemoryStore(), timers, host, clouds=()), host)
        inputs = runtime.add_feeds(clouds, offline=capture is not None)
        stack.callback(_close, runtime, inputs)
        if capture:
            work = partial(_play, capture, runtime, inputs, host)
        else:
            work = partial(FeedNetwork(inputs.subscription, inputs.turn, stack).serve)
        async with plain_nursery() as nursery:
            nursery.start_soon(work)
            if not capture:
                nursery.start_soon(_watch_day, runtime, inputs)
            if timeout and not capture:
                await until_live(runtime, inputs, trio.current_time(), timeout, require_all=True)
            yield Feeds(runtime, Market(inputs.subscription, inputs.exchange))
            nursery.cancel_scope.cancel()


async def _watch_day(runtime: Runtime, inputs: FeedInputs) -> None:
    """A silent feed takes no turns, and a turn is where the end of the day is noticed."""
    while True:
        await trio.sleep(min(max(runtime.driver.lifecycle.day_left() / SECOND, 0.001), 1))
        with inputs.turn():
            pass


def attach(loop: Loop, clouds: Collection[str]) -> None:
    """Run feeds for as long as a session's loop runs. Raises `ConfigError`."""
    with ExitStack() as stack, loop.runtime as driver:
        inputs = loop.runtime.add_feeds(clouds)
        network = FeedNetwork(inputs.subscription, inputs.turn, stack)
        driver.lifecycle.closed.then(inputs.close)
        sockets = stack.pop_all()

    async def serve() -> None:
        try:
            with sockets:
                await network.serve()
        except* DayEnded:
            pass  # the session is closing with it

    loop.start(serve)


async def until_live(
    runtime: Runtime, inputs: FeedInputs, began: float, timeout: float, require_all: bool
) -> None:
    """Wait for the channels until `timeout` seconds after `began`."""
    with runtime:
        opened = Request(runtime, inputs.open(require_all=require_all))
    with trio.move_on_at(began + timeout):
        return await opened
    with runtime:
        inputs.check_open(timeout)
    return opened.result()


def _close(runtime: Runtime, inputs: FeedInputs) -> None:
    with runtime as driver:
        driver.lifecycle.abort("the feeds were closed")
        inputs.close()


def _open_capture(path: str | os.PathLike[str], stack: ExitStack) -> FeedCapture:
    name = printable(os.fsdecode(path))
    try:
        return FeedCapture(stack.enter_context(open(path, "rb")), name)
    except OSError as error:
        raise CaptureError(f"Cannot read {name}: {error.strerror}.") from None


async def _play(capture: FeedCapture, runtime: Runtime, inputs: FeedInputs, host: _Host) -> None:
    steps = capture.play(inputs.subscription)
    while True:
        await host.until_wanted()
        with inputs.turn():
            for _ in range(_BURST):
                if next(steps, True):
                    runtime.driver.lifecycle.abort("the capture has ended")
                    return
                if runtime.driver.deferred:  # somebody has something to read
                    break


class _Host(Network):
    """Feeds take no commands, so all that it keeps track of is whether anyone is waiting."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._waiting: set[Callback] = set()
        self._wanted = trio.lowlevel.ParkingLot()

    async def until_wanted(self) -> None:
        await trio.lowlevel.checkpoint()
        while not self._waiting:
            await self._wanted.park()

    async def wait(self, subscribe: Subscribe) -> None:
        def watched(wake: Callback) -> Callback:
            def woken() -> None:
                self._waiting.discard(woken)
                wake()

            def give_up() -> None:
                self._waiting.discard(woken)
                unsubscribe()

            self._waiting.add(woken)
            unsubscribe = subscribe(woken)
            if not self.may_block():
                self._wanted.unpark()
            return give_up

        await waiting.wait(watched)

    def may_block(self) -> bool:
        return threading.get_ident() != self._thread

    def call(self, callback: Callback) -> None:
        run_all([callback])

    def poll_now(self) -> None:
        """There is no port to write to."""

    join = poll_now
