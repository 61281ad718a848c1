"""One test body on each of the three hosts, in this process or in one of its own."""

import asyncio
import contextlib
import subprocess
import sys
import time

import attrs
import trio

import meiclient
from meiclient.capture import Reader
from meiclient.sim import Port, start_simulator

PATIENCE = 30
CALL = "SPY   270115C00600000"
QUOTE = {"bid": ("4.10", 10), "ask": ("4.20", 10)}


def simulator(**options):
    """No port purges on disconnect, so an empty book is the client's own doing."""
    ports = [Port("full1", purge=False)]
    settings = meiclient.sim.Settings(arm=None, silence_ms=60_000)
    defaults = {"listing": 600, "ports": ports, "log_requests": 10_000, "settings": settings}
    return start_simulator(**(defaults | options))


def tuned(config, **timers):
    return attrs.evolve(config, session=attrs.evolve(config.session, **timers))


def on_port(config, name):
    cloud = config.clouds[0]
    ports = [port for port in cloud.ports if port.name == name]
    return attrs.evolve(config, clouds=[attrs.evolve(cloud, ports=ports)])


def polls(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        yield 0.002


def until(condition):
    for pause in polls(condition):
        time.sleep(pause)


def quote(session, symbol=CALL):
    """On the blocking host. Returns the series once its quote rests."""
    series = session.series[symbol]
    assert session.quote(series, **QUOTE) == {}
    assert session.flush().result(PATIENCE).accepted == 2
    return series


def journal(config):
    records = []
    for path in sorted((config.state_dir / "journal").iterdir()):
        with path.open("rb") as file:
            records += Reader(file)
    return records


@contextlib.contextmanager
def program(source, *arguments):
    command = [sys.executable, "-u", "-c", source, *map(str, arguments)]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def output_of(source, *arguments):
    with program(source, *arguments) as process:
        output, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, errors
    return output


class OnLoop:
    def __init__(self, library, open_session, run):
        self._library, self._open_session, self._run = library, open_session, run

    def run(self, config, body, **options):
        async def main():
            async with self._open_session(config, **options) as session:
                return await body(session)

        return self._run(main)

    async def answer(self, request):
        return await request

    async def until(self, condition):
        for pause in polls(condition):
            await self._library.sleep(pause)


class Blocking:
    """The body is a coroutine in form only: each wait blocks the thread."""

    def run(self, config, body, **options):
        with meiclient.connect(config, **options) as session:
            try:
                body(session).send(None)
            except StopIteration as stop:
                return stop.value
            raise AssertionError("the body awaited something of a loop's")

    async def answer(self, request):
        return request.result(PATIENCE)

    async def until(self, condition):
        until(condition)


HOSTS = {
    "trio": OnLoop(trio, meiclient.open_session, trio.run),
    "blocking": Blocking(),
    "asyncio": OnLoop(asyncio, meiclient.aio.open_session, lambda main: asyncio.run(main())),
}
