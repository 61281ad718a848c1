"""Keeps this host's copy in step with the firm's server, and has what is new obeyed."""

from functools import partial

from meiclient.engine.base.context import Context
from meiclient.engine.base.firm_store import Copied, FirmStore
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import HoldRecord
from meiclient.engine.control.desk.records import DeskRecords
from meiclient.engine.control.kill_switch import KillSwitch
from meiclient.engine.risk.leases import Leases
from meiclient.engine.risk.permission import Permission
from meiclient.model.errors import FirmUnreachable
from meiclient.model.values.times import MS

_INTERVAL = 100 * MS


class FirmFollower:
    """A hold binds as soon as it is fetched. All else is obeyed from the copy."""

    def __init__(
        self,
        context: Context,
        leases: Leases,
        permission: Permission,
        kill_switch: KillSwitch,
        desk: DeskRecords,
    ) -> None:
        self._context = context
        self._leases = leases
        self._permission = permission
        self._good_until = 0  # what it last read may be quoted on until then
        self._kill_switch = kill_switch
        self._desk = desk
        self._is_looking = False
        self._waiting: list[Future[None]] = []  # for a look that has yet to begin

    def start(self, after: Future[None]) -> Future[None]:
        """Settles as `refresh` does. `after` is the reading of the copy."""
        self._waiting.append(first := Future[None](""))
        after.then(self._tick)
        return first

    def refresh(self) -> Future[None]:
        """Settles when all that the server has now is obeyed, or fails with `StorageError`."""
        self._waiting.append(future := Future[None](""))
        self._look()
        return future

    def _tick(self) -> None:
        if not self._context.run.closed:
            self._context.timers.after(_INTERVAL, self._tick)
            self._look()

    def _look(self) -> None:
        if not self._is_looking:
            self._is_looking, waiting, self._waiting = True, self._waiting, []
            self._fetch(waiting)

    def _fetch(self, waiting: list[Future[None]]) -> None:
        context, names = self._context, self._desk.names

        def look(firm: FirmStore) -> list[HoldRecord] | Copied:
            """New holds do not wait for the disk."""
            return firm.fetch(names) or firm.copy()

        def go_on() -> None:
            if found.error:
                self._finish(waiting, found.error)
            elif isinstance(found.value, Copied):
                self._on_copied(waiting, found.value, None)
            else:
                obeyed = context.in_slices(found.value, self._kill_switch.sync)
                copied = context.storage.ask_firm(lambda firm: firm.copy())
                context.outbox.gather("", [obeyed, copied]).then(partial(on_copied, copied))

        def on_copied(copied: Future[Copied]) -> None:
            self._on_copied(
                waiting, Copied(True, True) if copied.error else copied.value, copied.error
            )

        found = context.storage.ask_firm(look)
        found.then(go_on)

    def _on_copied(
        self, waiting: list[Future[None]], copied: Copied, error: Exception | None
    ) -> None:
        outbox = self._context.outbox
        if not (copied.is_whole or self._context.run.closed):
            self._fetch(waiting)
            return
        if copied.has_changed or waiting:
            read = outbox.gather("", [self._kill_switch.read(), self._desk.read()])
            for future in waiting:
                read.then(partial(outbox.finish, future, error))
        self._finish([], error)

    def _finish(self, waiting: list[Future[None]], error: Exception | None) -> None:
        """Holds that cannot be read stop new liquidity, unless outages are quoted through."""
        self._is_looking, now, leases = False, self._context.timers.now(), self._leases
        if error is None or (leases.continues and leases.problem):
            self._good_until = now + leases.length
        is_blip = isinstance(error, FirmUnreachable) and now < self._good_until
        self._permission.set_storage_problem("firm", str(error) if error and not is_blip else None)
        for future in waiting:
            self._context.outbox.finish(future, error)
        if self._waiting:
            self._look()
