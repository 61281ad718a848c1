"""A session with trio on a thread of its own, for blocking and asyncio programs."""

from __future__ import annotations

import atexit
import concurrent.futures
import contextlib
import os
import queue
import threading
from collections.abc import Callable, Iterable
from typing import Any, Literal

import attrs
import trio

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.front.basics import Callback, log, run_all
from meiclient.host.runners import interrupts
from meiclient.host.runners.options import Options, public_options
from meiclient.host.runners.sessions import serve
from meiclient.model.config import Config, ConfigSource, as_config
from meiclient.model.errors import MeiError
from meiclient.model.values.times import SECOND

_LAST_CALLBACKS = 1.0  # seconds that closing waits for them. One that hangs must not stop an exit.


def connect(
    config: ConfigSource,
    *,
    timeout: float = 30.0,
    clouds: Iterable[str] | None = None,
    require: Literal["all", "any"] = "all",
    handle_sigterm: bool = False,
) -> Session:
    """`open_session` for blocking code. Use it with `with`, or at a prompt on its own.

    The session is closed on leaving the block, by `close()`, or when Python exits. Callbacks run
    in order on a thread of their own. `handle_sigterm` makes SIGTERM close it and raise
    `SystemExit`, with the status 143, or 3 if quotes may still rest.

    Raises:
        ConfigError: As for `open_session`, and if the limits lack `dead_man_ms`.
    """
    config = as_config(config)
    options = public_options(config, timeout, clouds, require, threaded=True)
    if handle_sigterm:
        interrupts.require_main_thread()
    return SessionThread(config, options).open(handle_sigterm=handle_sigterm)


class SessionThread:
    """`ready` gets the session once it is open, and `finished` is set when the thread is done."""

    def __init__(
        self, config: Config, options: Options, call: Callable[[Callback], None] | None = None
    ) -> None:
        self.ready: concurrent.futures.Future[Session] = concurrent.futures.Future()
        self.finished: concurrent.futures.Future[None] = concurrent.futures.Future()
        self._callbacks = _CallbackThread()
        self._config = config
        self._options = attrs.evolve(
            options, threaded=True, call=call or self._callbacks.call, join=self.join
        )
        self._stop = threading.Event()
        self._scope: trio.CancelScope | None = None
        self._token: trio.lowlevel.TrioToken | None = None
        self._lock: Any = None  # the driver's
        self._pid = os.getpid()
        self._thread = threading.Thread(target=self._run, name="meiclient", daemon=True)
        atexit.register(self.close)
        self._thread.start()

    def open(self, *, handle_sigterm: bool = False) -> Session:
        try:
            interrupts.protect(self, sigterm=handle_sigterm)
            return self.ready.result()
        except BaseException:
            self.close()
            raise

    def stop(self) -> None:
        """Begin to close, whether or not it has opened."""
        self._stop.set()
        if self._scope:
            self._soon(self._scope.cancel)

    def has_left_quotes(self) -> bool:
        if not self.ready.done() or self.ready.exception():
            return False  # it never opened
        lifecycle = self.ready.result()._runtime.driver.lifecycle
        concurrent.futures.wait([self.finished], lifecycle.longest_close / SECOND + 1)
        return lifecycle.quotes_may_rest

    def defer(self, action: Callable[[], None]) -> bool:
        """If this thread is in a command, run `action` after it. Safe in a signal handler."""

        def after_it() -> None:
            with self._lock:
                action()

        return self._lock is not None and self._lock._is_owned() and self._soon(after_it)

    def _soon(self, callback: Callback) -> bool:
        with contextlib.suppress(trio.RunFinishedError):
            if self._token:
                self._token.run_sync_soon(callback)
                return True
        return False

    def close(self) -> None:
        if os.getpid() == self._pid:
            self.stop()
            self.join()

    def join(self) -> None:
        if threading.current_thread() is not self._thread and os.getpid() == self._pid:
            self.finished.result()  # Ctrl-C in `Thread.join` can mark a live thread as ended
            self._thread.join()
            self._callbacks.join()
            interrupts.forget(self)

    def _run(self) -> None:
        try:
            trio.run(self._main)
        except BaseException as error:
            if not self.ready.done():
                self.ready.set_exception(error)
            elif not isinstance(error, MeiError) and error is not self._failure():
                log.exception("The session's thread failed, and its connections are closed.")
        finally:
            if not self.ready.done():
                self.ready.set_exception(MeiError("The session was closed before it had opened."))
            atexit.unregister(self.close)
            interrupts.forget(self)
            self._callbacks.stop()
            self.finished.set_result(None)

    def _failure(self) -> Exception | None:
        """One that the loop has logged already, and that whoever closes the session is given."""
        return self.ready.result()._runtime.driver.lifecycle.failure

    async def _main(self) -> None:
        self._token = trio.lowlevel.current_trio_token()
        with trio.CancelScope() as self._scope:
            if not self._stop.is_set():
                async with serve(self._config, self._options) as session:
                    self._lock = session._runtime.driver.lock
                    self.ready.set_result(session)
                    with contextlib.suppress(Exception):  # whoever closed it hears of that
                        await Request(session._runtime, session._runtime.driver.lifecycle.closed)


class _CallbackThread:
    """Runs users' callbacks in order, where a slow one delays only the others (promise 10)."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Callback | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._stopped = False

    def call(self, callback: Callback) -> None:
        with self._lock:
            if not self._stopped:
                self._queue.put(callback)
                if self._thread is None:
                    thread = threading.Thread(
                        target=self._run, name="meiclient callbacks", daemon=True
                    )
                    thread.start()
                    self._thread = thread
                return
        run_all([callback])

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            self._queue.put(None)

    def join(self) -> None:
        """Let the callbacks hear of the last fills before the program moves on, or exits."""
        if self._thread and self._thread is not threading.current_thread():
            self._thread.join(_LAST_CALLBACKS)

    def _run(self) -> None:
        while (callback := self._queue.get()) is not None:
            try:
                run_all([callback])
            except BaseException:  # such as `sys.exit()`, which would end only this thread
                log.exception("A callback raised. The session carries on.")
