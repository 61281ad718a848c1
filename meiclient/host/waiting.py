"""Sleeping in trio or asyncio, whichever the caller is in, until any thread says to wake."""

import contextlib
import threading

import sniffio
import trio

from meiclient.client.hub import Subscribe


async def wait(subscribe: Subscribe) -> None:
    if trio.lowlevel.in_trio_task() or sniffio.current_async_library() == "trio":
        await _in_trio(subscribe)
    else:
        await _in_asyncio(subscribe)


async def _in_trio(subscribe: Subscribe) -> None:
    woken, thread = trio.Event(), threading.get_ident()
    token = trio.lowlevel.current_trio_token()

    def wake() -> None:
        if threading.get_ident() == thread:
            woken.set()
        else:
            with contextlib.suppress(trio.RunFinishedError):
                token.run_sync_soon(woken.set)

    unsubscribe = subscribe(wake)
    try:
        await woken.wait()
    except BaseException:
        unsubscribe()
        raise


async def _in_asyncio(subscribe: Subscribe) -> None:
    import asyncio

    woken, loop = asyncio.Event(), asyncio.get_running_loop()

    def wake() -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(woken.set)

    unsubscribe = subscribe(wake)
    try:
        await woken.wait()
    except BaseException:
        unsubscribe()
        raise
