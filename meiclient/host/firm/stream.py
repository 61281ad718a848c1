"""A day's fills on the server: a stream, and the set of its keys."""

import datetime
from collections.abc import Sequence
from itertools import chain

from meiclient.host.firm.replica import Row
from meiclient.host.firm.server import Server
from meiclient.model.firm.items import LONGEST

DAYS_KEPT = 4  # over a long weekend

# A set that knows more than the stream would keep a lost item from being published again.
_APPEND = """
if redis.call('SCARD', KEYS[2]) > redis.call('XLEN', KEYS[1]) then redis.call('DEL', KEYS[2]) end
for at = 2, #ARGV, 2 do
    if redis.call('SADD', KEYS[2], ARGV[at]) == 1 then
        redis.call('XADD', KEYS[1], '*', 'key', ARGV[at], 'item', ARGV[at + 1])
    end
end
redis.call('PEXPIRE', KEYS[1], ARGV[1])
redis.call('PEXPIRE', KEYS[2], ARGV[1])
"""
# It is a script so that nothing oversize is sent.
_READ = """
local rows = {}
for at, row in ipairs(redis.call('XRANGE', KEYS[1], ARGV[1], '+', 'COUNT', ARGV[2])) do
    rows[at] = {row[1], string.sub(row[2][2], 1, 64), string.sub(row[2][4] or '', 1, ARGV[3])}
end
return rows
"""


class FillStream:
    """A `replica.Stream`."""

    def __init__(self, server: Server, day: datetime.date) -> None:
        self._server = server
        self._keys = [server.key("fills", day), server.key("fills", day, "keys")]

    def append(self, items: Sequence[tuple[str, str]]) -> None:
        self._server.run(_APPEND, self._keys, DAYS_KEPT * 86_400_000, *chain(*items))

    def read(self, first: bytes | None, count: int) -> list[Row]:
        rows = self._server.run(_READ, self._keys[:1], first or "-", count, LONGEST + 1)
        return list(map(Row._make, rows))
