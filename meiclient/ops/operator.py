"""The REPL's own session, and the ports that it only borrows."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from functools import partial

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.front.ports import PortState
from meiclient.host.control.client import Json
from meiclient.host.control.server import serve_control
from meiclient.host.runners.loop import Loop
from meiclient.host.runners.options import Options
from meiclient.host.runners.thread import SessionThread
from meiclient.model.config import Config
from meiclient.ops.ports import operator_ports
from meiclient.wire.codes import LoginStatus

_LOADING = 30.0  # seconds


@contextlib.contextmanager
def open_operator_session(
    config: Config, left_out: Sequence[str] = ()
) -> Iterator["OperatorSession"]:
    """It is handed over at once, while its ports are still logging in.

    `left_out` names the clouds and MPIDs that could not be read from the config.
    """
    options = Options(ports=operator_ports(config), require="any", wait=False, control=False)
    with SessionThread(config, options).open() as session:
        loop = session._runtime.host
        assert isinstance(loop, Loop)
        # With a socket, `meiclient cancel` can use the operator's port that the REPL is on.
        loop._token.run_sync_soon(loop.start, partial(serve_control, session, is_repl=True))
        yield OperatorSession(session, left_out)


class OperatorSession:
    def __init__(self, session: Session, left_out: Sequence[str]) -> None:
        self.session = session
        self.left_out = tuple(left_out)
        self.kills: set[str] = set()  # when each of its own was made, so as not to announce it
        self.unlisted: set[str] = set()  # slips that it has held, which pulled no quote
        self._runtime = session._runtime
        self._driver = driver = session._runtime.driver
        with driver.lock:
            self._borrowed = {port.name for port in self._ports() if not port.config.operator}
            # Or it would snatch a port while a strategy restarts.
            driver.ports.stop_redialling(self._borrowed)

    def _ports(self) -> list[PortState]:
        with self._driver.lock:
            return self._driver.ports.states()

    @property
    def borrows(self) -> bool:
        return bool(self._borrowed)

    @property
    def waits_behind_replay(self) -> bool:
        """Whether a request is out on a port that is still loading."""
        return any(port.in_flight and not port.up for port in self._ports())

    def spare_ports(self) -> list[str]:
        """Those that it has given up or never got, which may be free by now."""
        return [port.name for port in self._ports() if port.ended]

    def give_way(self, state: Json) -> list[str]:
        """Log out of the borrowed ports that a strategy wants. Returns what to tell the user."""
        wanted = {port["address"] for port in state["ports"]}
        names = [
            port.name
            for port in self._ports()
            if port.name in self._borrowed
            and not (port.ended or port.leaving)
            and wanted & {port.config.address, port.config.backup}
        ]
        if not names:
            return []
        with self._runtime as driver:
            ours = [port for port in self._ports() if port.name in names and port.logged_in]
            if ours and driver.queries.may_have_liquidity():
                needed = ", ".join(port.name for port in ours)
                return [f"Process {state['pid']} needs {needed}. Cancel your quotes, or leave."]
            driver.ports.log_out(names)
        return [f"Gave port {port.name} up to process {state['pid']}." for port in ours]

    def drop_unsent(self, underlyings: Collection[str | None]) -> None:
        """Give up on cancels that wait for a port, now that another route has confirmed them."""
        with self._runtime as driver:
            driver.holds.drop_unsent_cancels(underlyings, "confirmed by another route")

    def wait_loaded(self) -> None:
        """Until each port has caught up or failed once. Raises `TimeoutError`."""
        with self._runtime as driver:
            loaded = Request(self._runtime, driver.ports.loaded())
        loaded.result(_LOADING)

    def port_states(self) -> list[tuple[str, str]]:
        """Each port's name, and one word for it."""
        return [(port.name, _word(port)) for port in self._ports()]


def _word(port: PortState) -> str:
    if port.up:
        return "up"
    if port.loading:
        return "loading"
    taken = port.leaving or port.login_status is LoginStatus.ALREADY_LOGGED_IN
    return "taken" if taken else "down"
