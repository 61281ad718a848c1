"""The ports: how each stands, and dialling or leaving them by name."""

from collections.abc import Collection

from attrs import frozen

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import Future
from meiclient.engine.transport.port import Port
from meiclient.engine.transport.sesm_session import State
from meiclient.model.config import PortConfig
from meiclient.wire.codes import LoginStatus


@frozen(kw_only=True)
class PortState:
    """A snapshot.

    Attributes:
        loading: It is catching up, or has yet to fail for the first time.
        failed: It has failed at its last address, and is not connecting now.
        ended: It will not be dialled again.
        cloud_started: The exchange takes requests on its cloud.
    """

    name: str
    cloud: str
    config: PortConfig
    up: bool
    logged_in: bool
    loading: bool
    failed: bool
    leaving: bool
    ended: bool
    problem: str | None
    login_status: LoginStatus | None
    in_flight: int
    cloud_started: bool


class Ports:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._named = {port.name: port for port in engine.ports}

    def states(self, cloud: str | None = None) -> list[PortState]:
        engine = self._engine
        return list(map(_state, engine.ports if cloud is None else engine.clouds[cloud].ports))

    def is_reachable(self, cloud: str) -> bool:
        """A priority port takes no quotes, and does not hold off a purge (MEI 1.4)."""
        return any(port.up and not port.is_priority for port in self._engine.clouds[cloud].ports)

    def loaded(self) -> Future[None]:
        """Settles when no port is `loading`."""
        engine, future = self._engine, Future[None]("the series to load")

        def check() -> bool:
            if not any(map(_is_loading, engine.ports)):
                engine.outbox.succeed(future, None)
            return future.done

        if not check():
            engine.work.watchers.append(check)
        return future

    def set_behind(self, names: Collection[str]) -> None:
        """Say which have a backlog in their sockets, so that an answer may be there unread."""
        for port in self._engine.ports:
            port.is_behind = port.name in names

    def dial(self, name: str) -> None:
        """Dial a port now, if it is waiting to be."""
        self._named[name].dial()

    def stop_redialling(self, names: Collection[str]) -> None:
        for name in names:
            self._named[name].retry = False

    def log_out(self, names: Collection[str]) -> None:
        for name in names:
            self._named[name].log_out()
        self._engine.work.dirty = True

    def log_in_again(self, names: Collection[str]) -> None:
        """Undo `log_out`, unless the session is closing."""
        for name in () if self._engine.run.closing else names:
            self._named[name].log_in_again()
            self._named[name].problem = None

    def are_idle(self) -> bool:
        """Whether nothing of ours may rest, awaits an answer or waits for a port."""
        engine = self._engine
        is_busy = any(port.in_flight or port.queued for port in engine.ports)
        return not (is_busy or engine.cancels.open or engine.ownership.claims)


def _is_loading(port: Port) -> bool:
    return not port.up and (port.logged_in or port.problem is None)


def _state(port: Port) -> PortState:
    backup_left = port.retry and port.config.backup and not port.on_backup
    idle = port.state in (State.WAITING, State.ENDED)
    return PortState(
        name=port.name,
        cloud=port.cloud.name,
        config=port.config,
        up=port.up,
        logged_in=port.logged_in,
        loading=_is_loading(port),
        failed=bool(port.problem and idle and not backup_left),
        leaving=port.leaving,
        ended=port.state is State.ENDED,
        problem=port.problem,
        login_status=port.login_status,
        in_flight=port.in_flight,
        cloud_started=port.cloud.started,
    )
