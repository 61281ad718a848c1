"""The session, for asyncio."""

import asyncio
import contextlib
import signal
from collections.abc import AsyncIterator, Iterable
from concurrent.futures import Future
from typing import Any, Literal

from meiclient.client.hub import Callback, run_all
from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.host.interrupts import TERMINATED, require_main_thread
from meiclient.host.options import public_options
from meiclient.host.thread import SessionThread
from meiclient.host.waiting import wait
from meiclient.model.config import ConfigSource, as_config
from meiclient.model.errors import CancelUnconfirmed

__all__ = ["open_session"]


@contextlib.asynccontextmanager
async def open_session(
    config: ConfigSource,
    *,
    timeout: float = 30.0,
    clouds: Iterable[str] | None = None,
    require: Literal["all", "any"] = "all",
    handle_sigterm: bool = False,
) -> AsyncIterator[Session]:
    """`meiclient.open_session` for asyncio. Callbacks run on this loop.

    The ports are served from a thread, so the limits must have `dead_man_ms`.
    """
    config = as_config(config)
    options = public_options(config, timeout, clouds, require, threaded=True)
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    terminated = False

    def call(callback: Callback) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(run_all, [callback])

    def terminate() -> None:
        nonlocal terminated
        if task and not terminated:
            task.cancel()
        terminated = True

    previous = signal.getsignal(signal.SIGTERM)
    if handle_sigterm:
        require_main_thread()
        # Not `add_signal_handler`, which would discard one that the program has added.
        signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(terminate))
    thread, session, error = SessionThread(config, options, call), None, None
    try:
        await _settled(thread.ready)
        session = thread.ready.result()
        yield session
    except BaseException as caught:
        error = caught
    thread.stop()
    while True:  # however often this task is cancelled, the cancel is seen through
        try:
            await _settled(thread.finished)
            break
        except asyncio.CancelledError as cancelled:
            error = error or cancelled
    if handle_sigterm:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)
    if terminated and isinstance(error, asyncio.CancelledError | None):
        error = SystemExit(TERMINATED)
    try:
        if session is not None:
            Request(session._hub, session._hub.engine.lifecycle.closed).result()
    except CancelUnconfirmed as unconfirmed:
        if error is None:
            raise
        if error is not unconfirmed:
            error.add_note(str(unconfirmed))
    if error is not None:
        raise error


async def _settled(future: Future[Any]) -> None:
    """Unlike `asyncio.wrap_future`, this leaves the future alone when it is cancelled."""

    def subscribe(wake: Callback) -> Callback:
        future.add_done_callback(lambda _: wake())
        return lambda: None

    await wait(subscribe)
