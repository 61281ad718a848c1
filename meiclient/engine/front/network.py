"""What the driver needs of a host."""

from typing import Protocol

from meiclient.engine.front.basics import Callback, run_all
from meiclient.engine.front.port_handle import PortHandle


class Connection(Protocol):
    """The driver calls these with the lock held, so none may block."""

    def open(self) -> None:
        """Begin to connect, and report to the port's handle from then on."""

    def write(self, packets: list[bytes]) -> None: ...

    def close(self) -> None: ...


class Network:
    """A host, as the driver sees it.

    The defaults suit a host with one thread and no journal, which looks at the driver's `woken`
    and at its timers before each step.
    """

    run_deferred = staticmethod(run_all)
    has_worker = False  # without one, the store must be one that answers at once

    def run_on_worker(self, job: Callback) -> None:
        """Run jobs that may block, in the order given, where they hold nothing up."""
        raise NotImplementedError

    def run_for_firm(self, queue: str, job: Callback) -> None:
        """The same for a firm's server. No queue may hold up another, or the worker."""
        raise NotImplementedError

    def connection(self, port: PortHandle) -> Connection:
        raise NotImplementedError

    def may_block(self) -> bool:
        """False on the thread that polls, which is the only one that may write."""
        return False

    def wake(self) -> None:
        """There is new work, so poll soon. Any thread may call this."""

    def set_alarm(self, deadline: int) -> None:
        """Call the driver's `tick` at this time, in place of any later one."""

    def note(self, text: str) -> None:
        """Put a decision in the journal."""
