"""How a run keeps within the limits where no session does that for it."""

from collections import deque

import trio
from attrs import frozen

_RATE_WINDOW = 1.2  # seconds. The breaker looks back up to 1.1.


@frozen(kw_only=True)
class CheckedBid:
    """A bid that a session's limits have passed. `copies` of it could all be filled within them."""

    price: int
    size: int
    copies: int


class RateLimiter:
    """Keeps new sides and eQuotes under `max_messages_per_second`."""

    def __init__(self, most: int | None) -> None:
        self._most = most
        self._times: deque[float] = deque(maxlen=most and min(most, 10_000))

    async def wait(self, count: int = 1) -> None:
        """`count` must not be above the limit."""
        if self._most is not None:
            if (excess := len(self._times) + count - self._most) > 0:
                await trio.sleep_until(self._times[excess - 1] + _RATE_WINDOW)
            self._times.extend([trio.current_time()] * count)
