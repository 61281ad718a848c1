"""Opening a session on trio, and leaving it with nothing behind."""

from __future__ import annotations

import signal
import threading
from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager
from functools import partial
from typing import Literal

import trio

from meiclient.client.commands.equotes import EQuote
from meiclient.client.commands.mpid import MpidView
from meiclient.client.commands.quoting import Quoting
from meiclient.client.leaving import error_on_leaving
from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.client.views.positions import SessionPositions
from meiclient.host.control.server import FILE_PATIENCE, serve_control
from meiclient.host.runners.exceptions import leaves
from meiclient.host.runners.interrupts import catching, require_main_thread, termination
from meiclient.host.runners.loop import Loop
from meiclient.host.runners.options import Options, public_options
from meiclient.host.threads import in_thread
from meiclient.model.config import Config, ConfigSource, as_config

# A command must run to its end. trio holds Ctrl-C back until the caller's next checkpoint.
for _class in (Quoting, MpidView, Session, EQuote, SessionPositions):
    for _name, _member in vars(_class).items():
        if callable(_member) and not _name.startswith("_"):
            trio.lowlevel.enable_ki_protection(_member)


def open_session(
    config: ConfigSource,
    *,
    timeout: float = 30.0,
    clouds: Iterable[str] | None = None,
    require: Literal["all", "any"] = "all",
    handle_sigterm: bool = False,
) -> AbstractAsyncContextManager[Session]:
    """Log in, catch up and load the series, on this trio loop. Use it with `async with`.

    Leaving the block, however that happens, cancels what the session put up and logs out.

    Args:
        config: A `Config`, or the path of a TOML file.
        timeout: The seconds allowed for opening.
        clouds: The names of the clouds to open, if not all.
        require: Whether every port must be up to begin with, or any one will do.
        handle_sigterm: Have SIGTERM leave the block, and then raise `SystemExit`: with the
            status 143, or 3 if quotes may still rest.

    Raises:
        ConfigError, LoginRejected, NotSent: It did not open.
        CancelUnconfirmed: On leaving, if quotes may still rest. If another exception is on its
            way out, this is a note on that one.
        DayEnded: Midnight passed in New York, which ends the block.
    """
    config = as_config(config)
    options = public_options(config, timeout, clouds, require, threaded=False)
    if handle_sigterm:
        require_main_thread()
    return serve(config, options, handle_sigterm=handle_sigterm)


@asynccontextmanager
async def serve(
    config: Config, options: Options, *, handle_sigterm: bool = False
) -> AsyncIterator[Session]:
    """No exception leaves in an `ExceptionGroup`, although there is a nursery in its way."""
    loop = Loop(config, options)
    session = Session(loop.runtime)
    lifecycle, handlers = loop.driver.lifecycle, ExitStack()
    signals: list[int] = []
    errors: list[BaseException] = []
    closing: Exception | None = None
    try:
        async with trio.open_nursery() as nursery:
            # Once cancelled, `start` waits for its task to end, which a shielded one never would.
            with trio.CancelScope(shield=True):
                await nursery.start(loop.run)
            # A session that has ended by itself ends the block, which may never look.
            lifecycle.closed.then(lambda: lifecycle.failure and nursery.cancel_scope.cancel())
            try:
                if handle_sigterm:
                    token = trio.lowlevel.current_trio_token()
                    leave = partial(token.run_sync_soon, nursery.cancel_scope.cancel)
                    signals = handlers.enter_context(catching([signal.SIGTERM], leave))
                if options.control:  # on a working disk, a session that is open has its socket
                    made = threading.Event()
                    loop.start(partial(serve_control, session, on_made=made.set))
                    await in_thread(partial(made.wait, FILE_PATIENCE))
                await _open(loop, options)
                yield session
            except BaseException as caught:
                errors.append(caught)
            closing = await _close(session, loop, errors)
    except BaseExceptionGroup as group:
        errors[:0] = leaves(group)
    except trio.Cancelled as cancelled:
        errors.append(cancelled)
    finally:
        handlers.close()  # only now, so that a second signal cannot cut the journal short
    real = [each for each in errors if not isinstance(each, trio.Cancelled)]
    for later in real[1:]:
        if later is not real[0]:
            real[0].add_note(f"And then: {later}")
    error = real[0] if real else None
    if error is None and signals:
        error = termination(lifecycle.quotes_may_rest)
    if closing is not None:
        error = error_on_leaving(error, closing)
    if error is not None or errors:
        raise errors[0] if error is None else error


async def _open(loop: Loop, options: Options) -> None:
    began = trio.current_time()
    if clouds := _clouds_with_feeds(loop, options):
        from meiclient.host.runners import feeds

        feeds.attach(loop, clouds)
    with loop.runtime as driver:
        opened = driver.lifecycle.open(options.timeout, require_all=options.require == "all")
    await loop.check_journal()
    if options.wait:
        await Request(loop.runtime, opened)
    if options.wait and loop.runtime.feeds:
        strict = options.require == "all"
        await feeds.until_live(loop.runtime, loop.runtime.feeds, began, options.timeout, strict)


def _clouds_with_feeds(loop: Loop, options: Options) -> list[str]:
    # An operator's command must not wait for a feed, nor take a unicast one from a strategy.
    if options.ports is not None or not options.replay:
        return []
    clouds = loop.driver.config.clouds
    return [cloud.name for cloud in clouds if cloud.feeds and cloud.name in loop.driver.clouds]


@trio.lowlevel.enable_ki_protection
async def _close(session: Session, loop: Loop, errors: list[BaseException]) -> Exception | None:
    with trio.CancelScope(shield=True):
        try:
            await session.close()
        except KeyboardInterrupt as interrupt:
            errors.append(interrupt)
        except Exception as error:
            return error
        finally:
            loop.abort("closing was interrupted")
    return None
