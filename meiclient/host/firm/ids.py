"""Client Message IDs from the server's counter, which a loss of its last writes cannot repeat.

The range is spread over the day, and no ID is used before its time. So a server that may have lost
count starts from the ID of the present moment, which is above all that any host has.
"""

import datetime
import time

from meiclient.engine.front.basics import Store, next_ids
from meiclient.host.firm import scripts
from meiclient.host.firm.server import Server
from meiclient.model.errors import FirmUnreachable
from meiclient.model.values.times import EXCHANGE_ZONE

_DAY = 25 * 3_600_000  # milliseconds, in the longest
_NARROW = 1 << 28  # IDs. A smaller range has too few to be spread, and is only counted.
_FEWEST = 12_000  # a quarter of a second's, in the whole range
_LONGEST_WAIT = 5.0  # seconds. IDs that are further ahead come of a clock or a date that is off.
_REST = 0.25  # seconds for which a server that has failed is not asked again


class ServerIds:
    """`local` keeps the highest that this host has had, as a floor."""

    def __init__(self, server: Server, day: datetime.date, local: Store, first: int) -> None:
        self._server = server
        self._day = day
        self._local = local
        self._first = first
        self._failure: tuple[float, str] = 0.0, ""

    def reserve(self, cloud: str, count: int, within: range) -> range:
        size = within.stop - self._first
        rate = size / _DAY if size >= _NARROW else 0
        today = datetime.datetime.now(EXCHANGE_ZONE)
        midnight = int(today.replace(hour=0, minute=0, second=0, microsecond=0).timestamp() * 1000)
        floor = self._local.reserve_ids(cloud, 0, within).start
        keys = [self._server.key("epoch"), self._server.key("ids", self._day, cloud, within.stop)]
        terms = floor, within.stop, count, _FEWEST if rate else count, self._first, midnight, rate
        try:
            start, stop, ahead = self._ask(keys, terms)
        except FirmUnreachable:
            if self._server.config.on_outage != "continue":
                raise
            now = self._first + int((today.timestamp() * 1000 - midnight) * rate)
            count = min(count, _FEWEST)
            return self._local.reserve_ids(cloud, count, range(max(now, floor), within.stop))
        ids = next_ids(cloud, start, stop - start, within)
        self._local.reserve_ids(cloud, 0, range(ids.stop, within.stop + 1))
        if rate and 0 < (wait := ahead / rate / 1000) <= _LONGEST_WAIT:
            time.sleep(wait)
        return ids

    def _ask(self, keys: list[str], terms: tuple[float, ...]) -> list[int]:
        """Twelve clouds must not each wait for a server that is frozen."""
        if time.monotonic() < self._failure[0]:
            raise FirmUnreachable(self._failure[1])
        try:
            return list(map(int, self._server.run(scripts.RESERVE_IDS, keys, *terms)))
        except FirmUnreachable as error:
            self._failure = time.monotonic() + _REST, str(error)
            raise
