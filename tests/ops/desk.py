"""A simulator, its config on disk, and the ways in which an operator and a strategy use them."""

import contextlib
import json
import socket
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import attrs
from click.testing import CliRunner, Result

import meiclient
from meiclient.cli.main import main
from meiclient.host.control.client import find_peers
from meiclient.model.config import SessionConfig
from meiclient.sim import Listing, Simulator, Underlying, start_simulator
from meiclient.sim.config_writer import write_config
from meiclient.wire import mei

_T = TypeVar("_T")

PATIENCE = 30.0
SYMBOLS = {"SPY": "SPY   270115C00600000", "QQQ": "QQQ   270115C00520000"}
_LISTING = Listing(
    [Underlying("SPY", spot=600, volatility=0.2), Underlying("QQQ", spot=520, volatility=0.2)],
    list(SYMBOLS.values()),
)


def until(condition: Callable[[], _T]) -> _T:
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return value


class Desk:
    def __init__(self, sim: Simulator, folder: Path) -> None:
        self.sim = sim
        self.path = folder / "desk.toml"
        self.configure(cancel_timeout_ms=20_000)

    def configure(self, **settings: Any) -> None:
        """Write the config afresh, with a new `state_dir`."""
        session = SessionConfig(reconnect_ms=20, silence_ms=60_000, **settings)
        write_config(attrs.evolve(self.sim.config, session=session), self.path)
        self.config = meiclient.Config.load(self.path)

    def run(self, command: str, *arguments: str, script: str | None = None) -> Result:
        words = [command, str(self.path), *arguments]
        return CliRunner().invoke(main, words, input=script, catch_exceptions=False)

    @contextlib.contextmanager
    def strategy(self) -> Iterator[meiclient.Session]:
        """A session with a quote up on each underlying, for each MPID."""
        with meiclient.connect(self.config) as session:
            for mpid in self.config.mpids:
                session.mpid(mpid).take_over(list(SYMBOLS)).result(PATIENCE)
            quote(session)
            until(lambda: find_peers(self.config.state_dir))
            yield session

    def quoted(self, mpid: str = "MM01") -> set[str]:
        """The underlyings on which the exchange has quotes."""
        return {symbol.split()[0] for symbol, _ in self.sim.quotes(mpid=mpid)}

    def cancels(self, port: str) -> list[mei.MassLiquidityCancel]:
        return [r for r in self.sim.requests(port) if isinstance(r, mei.MassLiquidityCancel)]

    def resets(self, port: str = "1/full1") -> list[str]:
        requests = self.sim.requests(port)
        return [r.underlying for r in requests if isinstance(r, mei.LiquidityProtectionReset)]

    def call(self) -> socket.socket:
        """A connection to the one control socket."""
        (peer,) = find_peers(self.config.state_dir)
        return peer.connect(PATIENCE)

    def say(self, request: bytes | dict[str, Any]) -> dict[str, Any]:
        line = request if isinstance(request, bytes) else json.dumps(request).encode()
        with self.call() as sock, sock.makefile("rb") as answers:
            with contextlib.suppress(BrokenPipeError, ConnectionResetError):  # refused early
                sock.sendall(line + b"\n")
            answer: dict[str, Any] = json.loads(answers.readline())
            return answer


def quote(session: meiclient.Session) -> None:
    for mpid in session.config.mpids:
        for symbol in SYMBOLS.values():
            session.mpid(mpid).quote(session.series[symbol], bid=("4.10", 10), ask=("4.20", 10))
    session.flush().result(PATIENCE)


@contextlib.contextmanager
def open_desk(folder: Path, **options: Any) -> Iterator[Desk]:
    with start_simulator(**{"listing": _LISTING, "log_requests": 1000, **options}) as sim:
        # A stopped program keeps its port, so that no purge can pass for a cancel.
        sim.configure(silence_ms=60_000)
        yield Desk(sim, folder)
