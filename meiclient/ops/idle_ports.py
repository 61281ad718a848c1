"""A port takes one login, so a REPL that is not in use leaves the operator's ports to others."""

import contextlib
import time
from collections.abc import Iterator

from meiclient.client.runtime import Runtime
from meiclient.engine.front.ports import PortState
from meiclient.model.config import Config
from meiclient.model.values.times import SECOND

IDLE_AFTER = 2.0  # seconds. `meiclient cancel` goes on dialling for 3.
_LOGIN = 2.0  # seconds that a statement waits for the ports to come back


def purging_ports(config: Config) -> list[str]:
    """The operator's ports whose logout would purge a running strategy's quotes.

    Each is in a group that has cleanup on disconnect, and no port of a strategy (MEI Appendix D).
    """
    return [
        name
        for cloud in config.clouds
        for name, port in cloud.named_ports()
        if port.operator and port.kind != "priority" and port.cleanup_on_disconnect
        if port.group is not None
        and not any(each.group == port.group and not each.operator for each in cloud.ports)
    ]


class IdlePorts:
    """Those of one session. All its state is under the session's lock."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._kept = set(purging_ports(runtime.driver.config))
        self._users = 0
        self._last_used = runtime.driver.timers.now()
        self.released: dict[str, bool] = {}  # by name, whether it was up

    @contextlib.contextmanager
    def in_use(self, *, wait: bool) -> Iterator[None]:
        """Log in again, and stay. A cancel need not `wait`, since it queues for a port."""
        with self._runtime as driver:
            self._users += 1
            released, self.released = self.released, {}
            driver.ports.log_in_again(released)
        try:
            deadline = time.monotonic() + _LOGIN * wait
            while time.monotonic() < deadline and any(
                released.get(port.name) and not (port.up or port.ended) for port in self._ports()
            ):
                time.sleep(0.002)
            yield
        finally:
            with driver.lock:
                self._users -= 1
                self._last_used = driver.timers.now()

    def release_if_idle(self) -> None:
        with self._runtime as driver:
            is_due = driver.timers.now() - self._last_used >= IDLE_AFTER * SECOND
            if self._users or not is_due or not driver.ports.are_idle():
                return
            idle = {
                port.name: port.up
                for port in self._ports()
                if port.config.operator and port.name not in self._kept
                if not (port.ended or port.leaving or port.loading)
            }
            self.released |= idle
            driver.ports.log_out(idle)

    def _ports(self) -> list[PortState]:
        with self._runtime.driver.lock:
            return self._runtime.driver.ports.states()
