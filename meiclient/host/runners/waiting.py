"""Sleeping in trio or asyncio, whichever the caller is in, until any thread says to wake."""

import contextlib
import threading
from collections.abc import Awaitable, Callable

import sniffio
import trio

from meiclient.client.runtime import Subscribe
from meiclient.engine.front.basics import Callback

_Alarm = tuple[Callable[[], Awaitable[object]], Callback]  # how to sleep, and how to wake


async def wait(subscribe: Subscribe) -> None:
    in_trio = trio.lowlevel.in_trio_task() or sniffio.current_async_library() == "trio"
    sleep, wake = _for_trio() if in_trio else _for_asyncio()
    unsubscribe = subscribe(wake)
    try:
        await sleep()
    except BaseException:
        unsubscribe()
        raise


def _for_trio() -> _Alarm:
    woken, thread = trio.Event(), threading.get_ident()
    token = trio.lowlevel.current_trio_token()

    def wake() -> None:
        if threading.get_ident() == thread:
            woken.set()
        else:
            with contextlib.suppress(trio.RunFinishedError):
                token.run_sync_soon(woken.set)

    return woken.wait, wake


def _for_asyncio() -> _Alarm:
    import asyncio

    woken, loop = asyncio.Event(), asyncio.get_running_loop()

    def wake() -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(woken.set)

    return woken.wait, wake
