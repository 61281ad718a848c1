"""Keeps this host's copy in step with the firm's server, and has what is new obeyed."""

from functools import partial

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import HoldRecord
from meiclient.engine.control.desk.records import DeskRecords
from meiclient.engine.control.kill_switch import KillSwitch
from meiclient.engine.risk.leases import Leases
from meiclient.engine.risk.permission import Permission
from meiclient.model.errors import FirmUnreachable
from meiclient.model.values.times import MS

_INTERVAL = 50 * MS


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
        names = self._desk.names
        fetched = self._context.storage.ask_firm(lambda firm: firm.fetch(names))
        fetched.then(partial(self._copy, waiting, fetched))

    def _copy(self, waiting: list[Future[None]], fetched: Future[list[HoldRecord]]) -> None:
        context = self._context
        if fetched.error:
            self._finish(waiting, fetched.error)
            return
        obeyed = context.in_slices(fetched.value, self._kill_switch.sync)
        copied = context.storage.ask_firm(lambda firm: firm.copy())

        def go_on() -> None:
            changed, is_whole = (True, True) if copied.error else copied.value
            if not (is_whole or context.run.closed):
                self._fetch(waiting)
            elif changed or waiting:
                read = context.outbox.gather("", [self._kill_switch.read(), self._desk.read()])
                self._finish([], copied.error)
                for future in waiting:
                    read.then(partial(context.outbox.finish, future, copied.error))
            else:
                self._finish([], None)

        context.outbox.gather("", [obeyed, copied]).then(go_on)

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
