"""The REPL's own session, and the ports that it only borrows."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from attrs import frozen

from meiclient.client.requests import Request
from meiclient.engine.front.ports import PortState
from meiclient.host.control.client import Json
from meiclient.host.control.commands import kill
from meiclient.host.control.hold_command import HoldCommand
from meiclient.host.control.server import serve_control
from meiclient.host.runners.loop import Loop
from meiclient.host.runners.options import Options
from meiclient.host.runners.thread import SessionThread
from meiclient.model.config import Config
from meiclient.model.errors import DayEnded, MeiError
from meiclient.ops.cancel import emergency_cancel, listed_by_sessions
from meiclient.ops.cancel_outcome import Outcome
from meiclient.ops.idle_ports import IdlePorts
from meiclient.ops.partial_config import PartialConfig
from meiclient.ops.ports import operator_ports
from meiclient.wire.codes import LoginStatus

_LOADING = 30.0  # seconds
_RETRY = 5.0  # seconds between attempts to open the new day's session
_LOOK = 0.1  # seconds between looks at whether it is idle
_URGENT = re.compile("cancel|kill")


@frozen
class PortsWanted:
    """Borrowed ports that the strategy in process `pid` needs."""

    pid: int
    ports: tuple[str, ...]
    given_up: bool


@frozen
class NewDay:
    """The session ended at midnight, and another has opened unless there is an `error`."""

    quotes_may_rest: bool
    error: str = ""


@contextlib.contextmanager
def open_operator_session(
    config: Config, left_out: Sequence[str] = ()
) -> Iterator["OperatorSession"]:
    """It is handed over at once, while its ports are still logging in.

    `left_out` names the clouds and MPIDs that could not be read from the config.
    """
    operator = OperatorSession(config, left_out)
    with contextlib.ExitStack() as stack:
        stack.push(operator._leave)
        threading.Thread(target=operator._renew_daily, daemon=True).start()
        yield operator


class OperatorSession:
    """`session` is replaced after each midnight. `on_new_day` hears of it, on another thread."""

    def __init__(self, config: Config, left_out: Sequence[str]) -> None:
        self.left_out = tuple(left_out)
        self.kills: set[str] = set()  # when each of its own was made, so as not to announce it
        self.unlisted: set[str] = set()  # slips that it has held, which cancelled nothing
        self.on_new_day: list[Callable[[NewDay], None]] = []
        self._replacing = threading.Lock()
        self._left = threading.Event()
        self._open(config)

    def _open(self, config: Config) -> None:
        options = Options(ports=operator_ports(config), require="any", wait=False, control=False)
        thread = SessionThread(config, options)
        session = thread.open()
        loop, driver = session._runtime.host, session._runtime.driver
        assert isinstance(loop, Loop)
        # With a socket, `meiclient cancel` can use the operator's port that the REPL is on.
        loop._token.run_sync_soon(loop.start, partial(serve_control, session, is_repl=True))
        with driver.lock:
            ports = driver.ports.states()
            self._borrowed = {port.name for port in ports if not port.config.operator}
            # Or it would snatch a port while a strategy restarts.
            driver.ports.stop_redialling(self._borrowed)
        self._thread, self.session, self._idle = thread, session, IdlePorts(session._runtime)

    def release_when_idle(self) -> None:
        """From now on, it is on the operator's ports only while `running` and a little after."""

        def watch() -> None:
            while not self._left.wait(_LOOK):
                self._idle.release_if_idle()

        threading.Thread(target=watch, daemon=True).start()

    def running(self, statement: str) -> contextlib.AbstractContextManager[None]:
        return self._idle.in_use(wait=not _URGENT.search(statement))

    def _renew_daily(self) -> None:
        last = None
        while True:
            self._thread.finished.result()
            lifecycle = self.session._runtime.driver.lifecycle
            with self._replacing:
                if self._left.is_set() or not isinstance(lifecycle.failure, DayEnded):
                    return
                day = NewDay(lifecycle.quotes_may_rest)
                try:
                    self._open(self.session.config)
                except (MeiError, OSError) as error:
                    day = NewDay(day.quotes_may_rest, str(error))
            if not (day.error and day == last):
                for callback in self.on_new_day:
                    callback(day)
            last = day
            self._left.wait(_RETRY if day.error else 0)

    def _leave(self, kind: object, error: BaseException | None, traceback: object) -> None:
        with self._replacing:
            self._left.set()
        try:
            self.session.__exit__(kind, error, traceback)
        except DayEnded:
            if self.session._runtime.driver.lifecycle.quotes_may_rest:
                raise

    def _ports(self) -> list[PortState]:
        driver = self.session._runtime.driver
        with driver.lock:
            return driver.ports.states()

    @property
    def borrows(self) -> bool:
        return bool(self._borrowed)

    @property
    def has_request_port(self) -> bool:
        """Whether a port is up that takes more than cancels."""
        return any(port.up and port.config.kind != "priority" for port in self._ports())

    def listed(self) -> set[str]:
        """The underlyings that it or any running session knows."""
        return set(self.session.underlyings) | listed_by_sessions(self.session.config)

    def cancel(
        self, underlyings: Sequence[str | None], reason: str, on_delay: Callable[[], None]
    ) -> Outcome:
        """The emergency cancel, with this session as one more route.

        `on_delay` is called if the answer has to wait for a port to load the series.
        """
        command = HoldCommand(underlyings, reason)
        self.kills.add(command.time.isoformat())
        outcome = self._attempt(command)
        if not outcome.answered() and any(port.in_flight and not port.up for port in self._ports()):
            # A port delivers in order, so the exchange may have acted long before it can say so.
            on_delay()
            with contextlib.suppress(TimeoutError):
                self.wait_loaded()
            outcome = self._attempt(command)
        self.unlisted = self.unlisted.difference(command.underlyings).union(outcome.unlisted)
        settled = command.underlyings if outcome.report.confirmed else outcome.unlisted
        with self.session._runtime as driver:
            driver.holds.drop_unsent_cancels(settled, "confirmed by another route")
        return outcome

    def _attempt(self, command: HoldCommand) -> Outcome:
        ours = kill(self.session, command)
        loaded = PartialConfig(self.session.config, left_out=self.left_out)
        # Those that it has given up or never got may be free by now.
        spare_ports = [port.name for port in self._ports() if port.ended]
        return emergency_cancel(loaded, command, spare_ports, ours.result)

    def give_way(self, state: Json) -> list[PortsWanted]:
        """Log out of the borrowed ports that a strategy wants, unless quotes depend on them."""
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
        with self.session._runtime as driver:
            ours = [port.name for port in self._ports() if port.name in names and port.logged_in]
            if ours and driver.queries.may_have_liquidity():
                return [PortsWanted(state["pid"], tuple(ours), given_up=False)]
            driver.ports.log_out(names)
        return [PortsWanted(state["pid"], (name,), given_up=True) for name in ours]

    def wait_loaded(self) -> None:
        """Until each port has caught up or failed once. Raises `TimeoutError`."""
        runtime = self.session._runtime
        with runtime as driver:
            loaded = Request(runtime, driver.ports.loaded())
        loaded.result(_LOADING)

    def port_states(self) -> list[tuple[str, str]]:
        """Each port's name, and one word for it."""
        idle = self._idle.released
        return [(port.name, "idle" if port.name in idle else _word(port)) for port in self._ports()]


def _word(port: PortState) -> str:
    if port.up:
        return "up"
    if port.loading:
        return "loading"
    taken = port.leaving or port.login_status is LoginStatus.ALREADY_LOGGED_IN
    return "taken" if taken else "down"
