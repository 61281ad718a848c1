"""The two ways to run a simulator: in the caller's trio loop, or on a thread of its own."""

import itertools
import os
import socket
import tempfile
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from typing import Unpack

import trio

from meiclient.model.errors import ConfigError
from meiclient.model.values.prices import parse_whole
from meiclient.sim.exchange import Exchange
from meiclient.sim.exchange.options import Options
from meiclient.sim.server import Server, nanoseconds
from meiclient.sim.simulator import Simulator

_HOST = "127.0.0.1"


@asynccontextmanager
async def open_simulator(
    *, first_port: int = 0, **options: Unpack[Options]
) -> AsyncIterator[Simulator]:
    """Serve a simulated Emerald on loopback for the length of an `async with` block.

    By default it has 6,000 series, one cloud, one full-service port and the MPID "MM01", and it
    is open. Ports listen on `first_port` and the numbers after it, or with 0 on any that are free.
    docs/reference/simulator.md lists the other options.

    Raises:
        ConfigError, InvalidArgument: An option is wrong, or a TCP port is taken.
    """
    first_port = parse_whole(first_port, "first_port", 0, 65_535)
    exchange = Exchange(nanoseconds(trio.lowlevel.current_clock()), **options)
    with ExitStack() as stack:
        listeners = {
            name: stack.enter_context(_listen(first_port and first_port + n))
            for n, name in enumerate(exchange.ports)
        }
        addresses = {name: f"{_HOST}:{sock.getsockname()[1]}" for name, sock in listeners.items()}
        folder = tempfile.TemporaryDirectory(prefix="meisim-", ignore_cleanup_errors=True)
        config = exchange.make_config(stack.enter_context(folder), addresses)
        numbers = itertools.count(first_port + len(listeners))
        server = Server(exchange, listeners, lambda: _listen(first_port and next(numbers)), stack)
        if server.feeds:
            config = server.feeds.add_to(config)
        async with _in_background(server):
            yield Simulator(server, config)


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((_HOST, port))
    except (OSError, OverflowError) as error:
        cause = os.strerror(getattr(error, "errno", None) or 0) if port < 65_536 else "no such port"
        raise ConfigError(f"Cannot listen on {_HOST}:{port}: {cause}. Choose another.") from None
    listener.setblocking(False)
    return listener


@asynccontextmanager
async def _in_background(server: Server) -> AsyncIterator[None]:
    # A system task, where a nursery would wrap the block's exceptions in a group, and would be
    # cancelled with the block while a client in it still has quotes to cancel.
    serving, block, stopped = trio.CancelScope(), trio.CancelScope(), trio.Event()
    failures: list[Exception] = []

    async def serve() -> None:
        try:
            with serving:
                await server.serve()
        except Exception as error:
            failures.append(error)
            block.cancel()
        finally:
            stopped.set()

    trio.lowlevel.spawn_system_task(serve, name="meiclient.sim")
    try:
        with block:
            yield
    finally:
        serving.cancel()
        await _wait_regardless(stopped)
        if failures:
            raise RuntimeError("The simulator failed.") from failures[0]


async def _wait_regardless(event: trio.Event) -> None:
    with trio.CancelScope(shield=True):
        await event.wait()


@contextmanager
def start_simulator(*, first_port: int = 0, **options: Unpack[Options]) -> Iterator[Simulator]:
    """As `open_simulator`, for a `with` block: the simulator runs on a thread of its own.

    Raises:
        ConfigError, InvalidArgument: An option is wrong, or a TCP port is taken.
    """
    started: Future[tuple[Simulator, Callable[[], None]]] = Future()
    ended: Future[None] = Future()

    async def serve() -> None:
        async with open_simulator(first_port=first_port, **options) as simulator:
            stop, token = trio.Event(), trio.lowlevel.current_trio_token()
            started.set_result((simulator, lambda: token.run_sync_soon(stop.set)))
            await stop.wait()

    def run() -> None:
        try:
            ended.set_result(trio.run(serve))
        except BaseException as error:
            (ended if started.done() else started).set_exception(error)

    thread = threading.Thread(target=run, name="meiclient.sim", daemon=True)
    thread.start()
    simulator, stop = started.result()
    try:
        yield simulator
    finally:
        with suppress(trio.RunFinishedError):
            stop()
        thread.join()
        ended.result()
