"""Follows the desk's records in the store, and hands each change to the part that obeys it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import AuditEntry, DeskRecord, Store, commit
from meiclient.engine.risk.permission import Permission
from meiclient.model.desk.change import Change, Content
from meiclient.model.errors import InvalidArgument, StorageError


class Follower(NamedTuple):
    """`parse` runs on the store's thread, and `obey` is given what it returns."""

    record: str
    parse: Callable[[Content], Any]
    obey: Callable[[Any], Future[None]]


class DeskRecords:
    """A record that cannot be read stops new liquidity. One that vanishes changes nothing."""

    def __init__(
        self, context: Context, permission: Permission, followers: Sequence[Follower]
    ) -> None:
        self._context = context
        self._permission = permission
        self._reader = _Reader(followers)
        self.names = [each.record for each in followers]
        self._latest: Future[None] | None = None

    def commit(self, change: Change, *, binds: bool = False) -> Future[bool]:
        """Store a change, and obey it. It answers whether the record was any different before.

        One that `binds` this process already is audited even if it cannot be stored.
        """
        outbox, future = self._context.outbox, Future[bool]("")

        def attempt(store: Store) -> bool | InvalidArgument:
            try:
                return commit(store, change)
            except InvalidArgument as error:
                return error

        def answer() -> None:
            result = stored.error or stored.value
            if binds and stored.error:
                subject = f"{change.subject} (not stored)"
                entry = AuditEntry(change.time, change.action, subject, change.reason)
                self._context.storage.audit(entry)
            if isinstance(result, Exception):
                outbox.fail(future, result)
            else:
                outbox.succeed(future, result)

        stored = self._context.storage.ask_shared(attempt)
        self._context.storage.on_stall(future, partial(outbox.fail, future))
        stored.then(lambda: answer() if stored.error else self.read().then(answer))
        return future

    def poll(self) -> None:
        """Look for other processes' changes, unless the last look has yet to be obeyed."""
        if self._latest is not None and self._latest.done:
            self.read()

    def read(self) -> Future[None]:
        """Obey what has changed. Reads are obeyed in turn, since each may take many slices."""
        outbox, earlier, obeyed = self._context.outbox, self._latest, Future[None]("")
        self._latest = obeyed
        found = self._context.storage.ask(self._reader.read)

        def obey() -> None:
            actions, problem = found.value
            self._permission.set_storage_problem("desk", problem)
            parts = [action() for action in actions if not self._context.run.closing]
            outbox.gather("", parts).then(lambda: outbox.succeed(obeyed, None))

        outbox.gather("", [found, earlier or found]).then(obey)
        return obeyed


class _Reader:
    """It is used on the store's thread alone, so that the loop sees only what is new."""

    def __init__(self, followers: Sequence[Follower]) -> None:
        self._followers = followers
        self._last: dict[str, DeskRecord] = {}

    def read(self, store: Store) -> tuple[list[Callable[[], Future[None]]], str | None]:
        actions: list[Callable[[], Future[None]]] = []
        problem = None
        for name, parse, obey in self._followers:
            try:
                record, last = store.desk_record(name), self._last.get(name)
                if record is not None and record is not last:
                    if record != last:
                        actions.append(partial(obey, parse(record.content)))
                    self._last[name] = record
            except StorageError as error:
                problem = str(error)
        return actions, problem
