"""The engine's way to its store: commands out, results in, and never a wait."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.base.store import AuditEntry, Store
from meiclient.engine.base.timers import Timers
from meiclient.model.errors import StorageError

if TYPE_CHECKING:
    from meiclient.engine.base.firm_store import FirmStore

_T = TypeVar("_T")

#: It may block. What it returns is then to be called under the lock, and followed by a poll.
Job = Callable[[], Callable[[], object]]


class Storage:
    """`run` does jobs in the order given: on a worker thread, or at once for a store in memory.

    The store has stalled when it has finished no job for `patience`. A backlog is no stall.

    Jobs for a firm's server have queues of their own, by name, so they hold up no others.
    """

    def __init__(
        self,
        store: Store,
        outbox: Outbox,
        timers: Timers,
        run: Callable[[Job, str | None], None],
        patience: int,
        firm: FirmStore | None = None,
    ) -> None:
        self._store = store
        self._firm = firm
        self.is_shared = firm is not None
        self._outbox = outbox
        self._timers = timers
        self._run = run
        self._patience = patience
        self._answered_at = 0
        self._on_stall: dict[Future[Any], Callable[[StorageError], object]] = {}
        self._unwritten: deque[AuditEntry] = deque()
        self.new_id = store.new_id

    def ask(self, command: Callable[[Store], _T]) -> Future[_T]:
        """The command must touch nothing of the engine's. The future fails with `StorageError`."""
        return self._ask(partial(command, self._store), None)

    def ask_firm(self, command: Callable[[FirmStore], _T], queue: str = "records") -> Future[_T]:
        assert self._firm
        return self._ask(partial(command, self._firm), queue)

    def ask_shared(self, command: Callable[[Store], _T], queue: str = "records") -> Future[_T]:
        """For what the firm's server must agree to, if there is one."""
        return self.ask_firm(command, queue) if self._firm else self.ask(command)

    def _ask(self, command: Callable[[], _T], queue: str | None) -> Future[_T]:
        future: Future[_T] = Future("")

        def job() -> Callable[[], object]:
            try:
                return partial(self._answer, queue, self._outbox.succeed, future, command())
            except StorageError as error:
                return partial(self._answer, queue, self._outbox.fail, future, error)

        self._run(job, queue)
        return future

    def audit(self, entry: AuditEntry) -> None:
        """Put it in the audit log. Those that queue behind a write share the next."""
        self._unwritten.append(entry)
        self.ask(self._write_audit)

    def _write_audit(self, store: Store) -> None:
        if entries := [self._unwritten.popleft() for _ in range(len(self._unwritten))]:
            store.append_audit(entries)

    def _answer(
        self, queue: str | None, settle: Callable[..., object], future: Future[Any], result: object
    ) -> None:
        if queue is None:
            self._answered_at = self._timers.now()
        settle(future, result)

    def on_stall(self, future: Future[Any], action: Callable[[StorageError], object]) -> None:
        """Act if the store stalls before the future settles. The action must settle it."""
        if not future.done:
            self._on_stall[future] = action
            future.then(partial(self._on_stall.pop, future))
            self._timers.timeout(self._timers.now() + self._patience, partial(self._check, future))

    def _check(self, future: Future[Any]) -> None:
        due = self._answered_at + self._patience
        if due <= self._timers.now():
            self._stalled(future)
        elif not future.done:
            self._timers.timeout(due, partial(self._check, future))

    def give_up(self) -> None:
        """The store has stalled, and no timer will run again to say so."""
        for future in list(self._on_stall):
            self._stalled(future)

    def _stalled(self, future: Future[Any]) -> None:
        if not future.done:
            self._on_stall[future](StorageError("state_dir is not answering."))
