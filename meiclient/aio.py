"""The session, for asyncio."""

import asyncio
import contextlib
import signal
from collections.abc import AsyncIterator, Iterable
from concurrent.futures import Future
from typing import Any, Literal

from meiclient.client.leaving import error_on_leaving
from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.front.basics import Callback, run_all
from meiclient.host.runners.interrupts import catching, require_main_thread, termination
from meiclient.host.runners.options import public_options
from meiclient.host.runners.thread import SessionThread
from meiclient.host.runners.waiting import wait
from meiclient.model.config import ConfigSource, as_config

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

    It takes and raises what `meiclient.open_session` does.
    """
    config = as_config(config)
    options = public_options(config, timeout, clouds, require, threaded=True)
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    interrupted = leaving = False

    def call(callback: Callback) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(run_all, [callback])

    def interrupt() -> None:
        nonlocal interrupted
        if task and not (interrupted or leaving):
            interrupted = task.cancel()

    handlers = contextlib.ExitStack()
    signals: list[int] = []
    if handle_sigterm:
        require_main_thread()
        # Not `add_signal_handler`, which would discard one that the program has added.
        signals = handlers.enter_context(catching([signal.SIGTERM], lambda: call(interrupt)))
    thread, session, error = SessionThread(config, options, call), None, None
    try:
        await _settled(thread.ready)
        session = thread.ready.result()
        ended = session._runtime.driver.lifecycle
        # A session that has ended by itself ends the block, which may never look.
        Request(session._runtime, ended.closed).on_done(
            lambda _: interrupt() if ended.failure else None
        )
        yield session
    except BaseException as caught:
        error = caught
    leaving = True
    thread.stop()
    while True:  # however often this task is cancelled, the cancel is seen through
        try:
            await _settled(thread.finished)
            break
        except asyncio.CancelledError as cancelled:
            error = error or cancelled
    handlers.close()
    lifecycle = None if session is None else session._runtime.driver.lifecycle
    if interrupted and isinstance(error, asyncio.CancelledError):
        error = None
        if task:
            task.uncancel()
    if signals and error is None:
        error = termination(lifecycle is not None and lifecycle.quotes_may_rest)
    if lifecycle is not None and lifecycle.closed.error is not None:
        error = error_on_leaving(error, lifecycle.closed.error)
    if error is not None:
        raise error


async def _settled(future: Future[Any]) -> None:
    """Unlike `asyncio.wrap_future`, this leaves the future alone when it is cancelled."""

    def subscribe(wake: Callback) -> Callback:
        future.add_done_callback(lambda _: wake())
        return lambda: None

    await wait(subscribe)
