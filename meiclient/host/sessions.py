"""Opening a session on trio, and leaving it with nothing behind."""

from __future__ import annotations

import signal
from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from typing import Literal

import trio

from meiclient.client.equotes import EQuote
from meiclient.client.mpid import MpidView
from meiclient.client.positions import SessionPositions
from meiclient.client.quoting import Quoting
from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.host.bare import leaves
from meiclient.host.control import serve_control
from meiclient.host.interrupts import TERMINATED, require_main_thread
from meiclient.host.loop import Loop
from meiclient.host.options import Options, public_options
from meiclient.model.config import Config, ConfigSource, as_config
from meiclient.model.errors import MeiError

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
        handle_sigterm: Have SIGTERM leave the block, and then raise `SystemExit`.

    Raises:
        ConfigError, LoginRejected, NotSent: It did not open.
        CancelUnconfirmed: On leaving, if quotes may still rest. If another exception is on its
            way out, this is a note on that one.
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
    """Every exception leaves bare, although there is a nursery in its way."""
    loop = Loop(config, options)
    session = Session(loop.hub)
    errors: list[BaseException] = []
    try:
        async with trio.open_nursery() as nursery:
            await nursery.start(loop.run)
            if options.control:
                loop.start(partial(serve_control, session))
            try:
                if handle_sigterm:
                    await nursery.start(_await_sigterm, loop, nursery.cancel_scope, errors)
                await _open(loop, options)
                yield session
            except BaseException as error:
                errors.insert(0, error)  # before SIGTERM's SystemExit, which prints nothing
            await _close(session, loop, errors)
    except BaseExceptionGroup as group:
        errors[:0] = leaves(group)
    except trio.Cancelled as cancelled:
        errors.append(cancelled)
    real = [error for error in errors if not isinstance(error, trio.Cancelled)]
    for later in real[1:]:
        if later is not real[0] and not isinstance(later, SystemExit):
            real[0].add_note(f"And then: {later}")
    if errors:
        raise (real or errors)[0]


async def _open(loop: Loop, options: Options) -> None:
    began = trio.current_time()
    if clouds := _clouds_with_feeds(loop, options):
        from meiclient.host import feeds

        loop.hub.feeds = feeds.attach(loop, clouds)
    with loop.hub as engine:
        opened = engine.lifecycle.open(options.timeout, require_all=options.require == "all")
    if options.wait:
        await Request(loop.hub, opened)
    if options.wait and loop.hub.feeds:
        strict = options.require == "all"
        await feeds.until_live(loop.hub, loop.hub.feeds, began, options.timeout, strict)


def _clouds_with_feeds(loop: Loop, options: Options) -> list[str]:
    # An operator's command must not wait for a feed, nor take a unicast one from a strategy.
    if options.ports is not None or not options.replay:
        return []
    clouds = loop.engine.config.clouds
    return [cloud.name for cloud in clouds if cloud.feeds and cloud.name in loop.engine.clouds]


@trio.lowlevel.enable_ki_protection
async def _close(session: Session, loop: Loop, errors: list[BaseException]) -> None:
    with trio.CancelScope(shield=True):
        try:
            await session.close()
        except (MeiError, KeyboardInterrupt) as error:
            errors.append(error)
        finally:
            loop.abort("closing was interrupted")


async def _await_sigterm(
    loop: Loop,
    body: trio.CancelScope,
    errors: list[BaseException],
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    # It stays until the session has closed, so that a second signal cannot cut the cancel short.
    with trio.open_signal_receiver(signal.SIGTERM) as signals, trio.CancelScope(shield=True) as on:
        loop.engine.lifecycle.closed.then(on.cancel)
        task_status.started()
        async for _ in signals:
            if not body.cancel_called:
                errors.append(SystemExit(TERMINATED))
                body.cancel()
