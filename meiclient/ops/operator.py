"""The REPL's own session, and the ports that it only borrows."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from functools import partial

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.link import State
from meiclient.engine.outbox import Ticket
from meiclient.engine.port import Port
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
        self.kills: set[str] = set()  # when each of its own was made, which is then no news
        self.unlisted: set[str] = set()  # slips that it has held, which pulled no quote
        self._runtime = session._runtime
        self._borrowed = [port for port in self._runtime.engine.ports if not port.config.operator]
        with self._runtime.lock:
            for port in self._borrowed:
                port.retry = False  # or it would snatch the port while a strategy restarts

    @property
    def borrows(self) -> bool:
        return bool(self._borrowed)

    @property
    def owed_behind_replay(self) -> bool:
        """Whether a request is out on a port that is still loading."""
        return any(port.in_flight and not port.up for port in self._runtime.engine.ports)

    def spare_ports(self) -> list[str]:
        """Those that it has given up or never got, which may be free by now."""
        return [port.name for port in self._runtime.engine.ports if port.state is State.ENDED]

    def give_way(self, state: Json) -> list[str]:
        """Log out of the borrowed ports that a strategy wants. Returns what to tell the user."""
        wanted = {port["address"] for port in state["ports"]}
        ports = [
            port
            for port in self._borrowed
            if port.state is not State.ENDED
            and not port.leaving
            and wanted & {port.config.address, port.config.backup}
        ]
        if not ports:
            return []
        with self._runtime as engine:
            ours = [port for port in ports if port.logged_in]
            guards = (guard for each in engine.quoters.values() for guard in each.guards.values())
            if ours and any(guard.claimed for guard in guards):
                names = ", ".join(port.name for port in ours)
                return [f"Process {state['pid']} needs {names}. Cancel your quotes, or leave."]
            for port in ports:
                port.log_out()
            engine.stir()
        return [f"Gave port {port.name} up to process {state['pid']}." for port in ours]

    def drop_unsent(self, underlyings: Collection[str | None]) -> None:
        """Give up on cancels that wait for a port, now that another route has confirmed them."""
        with self._runtime as engine:
            for cancel in [each for cancels in engine.cancels.open.values() for each in cancels]:
                if cancel.underlying in underlyings and not cancel.ports:
                    cancel.finish("confirmed by another route")

    def wait_loaded(self) -> None:
        """Until each port has caught up or failed once. Raises `TimeoutError`."""
        ticket: Ticket[None] = Ticket("the series to load")
        with self._runtime as engine:

            def check() -> bool:
                if not any(map(_is_loading, engine.ports)):
                    engine.outbox.succeed(ticket, None)
                return ticket.done

            if not check():
                engine.watchers.append(check)
        Request(self._runtime, ticket).result(_LOADING)

    def port_states(self) -> list[tuple[str, str]]:
        """Each port's name, and one word for it."""
        return [(port.name, _word(port)) for port in self._runtime.engine.ports]


def _is_loading(port: Port) -> bool:
    return not port.up and (port.logged_in or port.problem is None)


def _word(port: Port) -> str:
    if port.up:
        return "up"
    if _is_loading(port):
        return "loading"
    taken = port.leaving or port.login_status is LoginStatus.ALREADY_LOGGED_IN
    return "taken" if taken else "down"
