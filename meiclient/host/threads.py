"""Waiting on trio for a call that may block."""

from collections.abc import Callable

import trio


async def in_thread(call: Callable[[], object]) -> None:
    try:
        # Its own limiter, since the user's threads may have used up trio's.
        await trio.to_thread.run_sync(call, abandon_on_cancel=True, limiter=trio.CapacityLimiter(1))
    except RuntimeError:  # no thread can start while Python exits
        call()
