"""The engine's way to its store: commands out, results in, and never a wait."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.base.store import Store
from meiclient.model.errors import StorageError

_T = TypeVar("_T")

#: It may block. What it returns is then to be called under the lock, and followed by a poll.
Job = Callable[[], Callable[[], object]]


class Storage:
    """`run` does jobs in the order given: on a worker thread, or at once for a store in memory."""

    def __init__(self, store: Store, outbox: Outbox, run: Callable[[Job], None]) -> None:
        self._store = store
        self._outbox = outbox
        self._run = run
        self.new_id = store.new_id

    def ask(self, command: Callable[[Store], _T]) -> Future[_T]:
        """The command must touch nothing of the engine's. The future fails with `StorageError`."""
        future: Future[_T] = Future("")

        def job() -> Callable[[], object]:
            try:
                return partial(self._outbox.succeed, future, command(self._store))
            except StorageError as error:
                return partial(self._outbox.fail, future, error)

        self._run(job)
        return future
