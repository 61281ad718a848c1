"""The demo's simulator, in a process of its own, so that it does not share the client's core.

The two talk in pickles, over the child's standard input and output. It ends when those close.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import attrs
import trio

import meiclient
from meiclient.model.errors import MeiError
from meiclient.sim import Simulator, start_simulator
from meiclient.wire.codes import Side

_HEADER = 8  # bytes, which give a pickle's length


@attrs.frozen
class Truth:
    """What the simulator holds, by OCC symbol."""

    quotes: dict[tuple[str, Side], tuple[Decimal, int]]
    positions: dict[str, int]


def truth(sim: Simulator) -> Truth:
    quotes = {key: (quote.price, quote.size) for key, quote in sim.quotes().items()}
    return Truth(quotes, dict(sim.positions()))


_REQUESTS: dict[str, Callable[..., object]] = {
    "describe": lambda sim: (sim.config, sim.listing.underlyings),
    "flow": lambda sim, per_second: sim.set_customer_flow(per_second),
    "truth": truth,
}


class RemoteSimulator:
    def __init__(self, child: trio.Process) -> None:
        assert child.stdio
        self._pipes = child.stdio

    async def ask(self, *request: object) -> Any:
        data = bytearray()
        with suppress(trio.BrokenResourceError):
            await self._pipes.send_all(pickle.dumps(request))
            async for chunk in self._pipes:
                data += chunk
                if len(data) == _HEADER + int.from_bytes(data[:_HEADER]):
                    return pickle.loads(data[_HEADER:])
        raise MeiError("The demo's simulator has stopped.")


@asynccontextmanager
async def remote_simulator(series: int) -> AsyncIterator[RemoteSimulator]:
    # It must import this very package, whatever the current folder holds.
    path = [str(Path(meiclient.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    child = await trio.lowlevel.open_process(
        [sys.executable, "-P", "-c", f"import {__name__} as it; it.serve({series})"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, path))},
        start_new_session=True,  # Ctrl-C must leave it up, for the client to cancel its quotes
    )
    try:
        yield RemoteSimulator(child)
    finally:
        assert child.stdio
        with trio.CancelScope(shield=True):
            await child.stdio.aclose()
            with trio.move_on_after(5):
                await child.wait()
            child.kill()
            await child.wait()


def serve(series: int) -> None:
    """The child's whole life."""
    with (
        start_simulator(listing=series) as sim,
        suppress(EOFError, BrokenPipeError),
        open(sys.stdout.fileno(), "wb", closefd=False) as answers,
    ):
        while True:
            name, *arguments = pickle.load(sys.stdin.buffer)
            answer = pickle.dumps(_REQUESTS[name](sim, *arguments))
            answers.write(len(answer).to_bytes(_HEADER) + answer)
            answers.flush()
