"""`open_firm`: the firm's changes of position, for a process that has no MEI port."""

from __future__ import annotations

import datetime
import math
import threading
import time
from collections.abc import Iterator
from itertools import islice

from meiclient.engine.front.basics import log
from meiclient.host.firm.copies import Copies
from meiclient.host.firm.replica import Replica
from meiclient.host.firm.server import Server, require_package
from meiclient.host.firm.stream import DAYS_KEPT, FillStream
from meiclient.model.config import Config, ConfigSource, as_config
from meiclient.model.errors import ConfigError, InvalidArgument, StorageError
from meiclient.model.firm.changes import Cursor, DayOfChanges, FirmChange
from meiclient.model.firm.items import Item
from meiclient.model.values.prices import brief
from meiclient.model.values.times import from_epoch

_LOOK = 0.01  # seconds between reads of a quiet stream
_RETRY = 0.1  # and of a server that is away


def open_firm(config: ConfigSource) -> Firm:
    """Connect to the server in the config's `[firm]`, and to no port. Use it with `with`.

    Raises:
        ConfigError: The config has no `[firm]`, or the `redis` package is missing.
        FirmUnreachable: The server does not answer.
    """
    return Firm(as_config(config))


class Firm:
    """What `open_firm` returns. Its calls block."""

    def __init__(self, config: Config) -> None:
        if config.firm is None:
            raise ConfigError("open_firm needs a [firm] table in the config.")
        require_package()
        self._config, self._patience = config, config.firm.lease_ms / 1000
        self._server = Server(config.firm)
        self._closed = threading.Event()
        FillStream(self._server, self._today()).read(None, 1)

    def changes(
        self, after: str | None = None, *, timeout: float | None = None
    ) -> Iterator[FirmChange]:
        """Every host's fills, busts, corrections and adjustments, each once, and those to come.

        It begins after a change's `cursor`, or at the start of today, and goes on from day to
        day. It waits out an outage. It ends at `close`, or when nothing has come for `timeout`
        seconds, and then raises `FirmUnreachable` if the server is away.
        """
        if not (timeout is None or (isinstance(timeout, int | float) and timeout >= 0)):
            raise InvalidArgument(f"timeout must be seconds or None, not {brief(timeout)}.")
        cursor = Cursor(self._today()) if after is None else Cursor.parse(after)
        if cursor.day > self._today():
            raise InvalidArgument(f"The cursor is of {cursor.day}, which is after today.")
        return self._follow(cursor, math.inf if timeout is None else timeout)

    def _follow(self, cursor: Cursor, timeout: float) -> Iterator[FirmChange]:
        oldest = self._today() - datetime.timedelta(DAYS_KEPT)
        if cursor.day < oldest:
            log.warning("The firm's changes from %s to %s are no longer kept.", cursor.day, oldest)
            cursor = Cursor(oldest)
        day, quiet_since = self._day(cursor), time.monotonic()
        problem: StorageError | None = None
        while not self._closed.is_set():
            is_over = day.cursor.day < self._today()  # before the read, which is then its last
            try:
                changes, problem = day.read(), None
            except StorageError as error:
                if not problem:
                    log.warning("%s Trying again.", error)
                changes, problem = [], error
            if changes:
                yield from changes
                quiet_since = time.monotonic()
            elif day.is_resumed and is_over and not problem:
                day = self._day(Cursor(day.cursor.day + datetime.timedelta(1)))
            elif time.monotonic() - quiet_since < timeout or not (problem or day.is_resumed):
                self._closed.wait(_RETRY if problem else _LOOK)
            elif problem:
                raise problem
            else:
                return

    def _day(self, cursor: Cursor) -> DayReader:
        replica = Replica(FillStream(self._server, cursor.day))
        return DayReader(
            replica, Copies(self._config.state_dir, cursor.day), cursor, self._patience
        )

    def _today(self) -> datetime.date:
        return self._config.trading_date or from_epoch(time.time_ns()).date()

    def close(self) -> None:
        """Any thread may call it."""
        self._closed.set()
        self._server.close()

    def __enter__(self) -> Firm:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Firm {self._server.config.name} at {self._server.address}>"


class DayReader:
    """`patience` is the seconds that sessions have to fill a server that lacks a cursor's items."""

    def __init__(self, replica: Replica, copies: Copies, cursor: Cursor, patience: float) -> None:
        self.cursor = cursor
        self.is_resumed = False
        self._replica = replica
        self._copies = copies
        self._patience = patience
        self._give_up_at: float | None = None
        self._changes = DayOfChanges(cursor.day)
        self._arrived: dict[str, Item] = {}
        self._unsaved: list[Item] = []

    def read(self) -> list[FirmChange]:
        """Raises `StorageError`, and then has lost nothing."""
        for page in self._replica.read():
            self._arrived.update(page.items)
            if page.unreadable:
                log.warning("%d items in the firm's stream could not be read.", page.unreadable)
        changes = [] if self.is_resumed else self._resume()
        if not self.is_resumed:
            return []
        arrived, self._arrived = self._arrived, {}
        for key, item in arrived.items():
            if key not in self._changes.items:
                self._unsaved.append(item)
                changes += self._changes.add(key, item)
        if changes:
            self._copies.append(self._unsaved)
            self._unsaved = []
        try:
            self._replica.publish()
        except StorageError:  # its user may be allowed only to read
            self._replica.unpublished.clear()
        return changes

    def _resume(self) -> list[FirmChange]:
        cursor, now = self.cursor, time.monotonic()
        read: dict[str, Item] | None = dict(islice(self._arrived.items(), cursor.size))
        if not cursor.names(read or ()):
            copies = () if self._give_up_at else self._copies.beginnings(cursor.size)
            read = next(filter(cursor.names, copies), None)
        if read is None:
            self._give_up_at = self._give_up_at or now + self._patience
            if now < self._give_up_at:
                return []
            log.warning("The cursor's place is lost, so the day is read again. See may_repeat.")
        self.is_resumed, self._unsaved = True, list((read or {}).values())
        self._replica.offer(self._unsaved)
        return self._changes.resume(cursor, read)
