"""A run's leases from its firm: taken at the start, or waited for by a standby."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable

import trio

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.front.basics import log
from meiclient.host.runners.exceptions import plain_nursery
from meiclient.model.config import Config
from meiclient.model.errors import ConfigError, FirmUnreachable, Refused
from meiclient.model.refusals import RefusalReason

#: It is told what the standby is waiting for, and is cancelled when the wait is over.
Waiting = Callable[[str], Awaitable[None]]

_LOOK = 0.1  # seconds


async def log_waiting(text: str) -> None:
    log.info("%s", text)


def check_standby(config: Config) -> None:
    if config.firm is None:
        raise ConfigError("A standby needs a [firm] in its config, to know when to take over.")
    if config.firm.on_outage == "continue":
        raise ConfigError(
            'A firm with a standby cannot have on_outage = "continue": a primary that was cut off '
            "from the server would go on quoting beside it."
        )


async def wait_for_ports(config: Config, clouds: Iterable[str] | None, waiting: Waiting) -> None:
    """A port takes one login, and a primary that is only reconnecting must not find it taken."""
    from meiclient.host.firm.link import user_of_ports

    async with contextlib.AsyncExitStack() as stack:
        said = None
        with user_of_ports(config, None if clouds is None else list(clouds)) as find:
            while True:
                try:
                    if (
                        user := await trio.to_thread.run_sync(find, abandon_on_cancel=True)
                    ) is None:
                        return
                    text = f"Standing by: {user} is logged in on the same ports."
                except FirmUnreachable as error:
                    text = f"Standing by. {error}"
                if text != said:
                    await stack.aclose()
                    await stack.enter_async_context(_telling(waiting, said := text))
                await trio.sleep(_LOOK)


async def lease(
    session: Session, names: list[str], take_over: bool, waiting: Waiting | None
) -> None:
    """All at once, so that a standby knows of this process before it has quoted them all.

    Only a standby is `waiting`. A restart with `take_over` waits for the last run's lease to end.
    """
    runtime, mpids = session._runtime, session.config.mpids
    if (firm := runtime.driver.firm) is None:
        return
    pairs = [(mpid, name) for mpid in mpids for name in names]
    if waiting:
        with runtime:
            taken = Request(runtime, firm.stand_by(pairs, for_ever=True))
        async with _telling(
            waiting, f"Standing by: logged in, with {len(session.series):,} series."
        ):
            await taken
    elif take_over:
        with runtime:
            taken = Request(runtime, firm.stand_by(pairs, for_ever=False))
        try:
            await taken
        except Refused as refusal:
            if refusal.reason is not RefusalReason.NOT_OWNER:
                raise
            # The session's advice is to call take_over, which a run's user cannot do.
            owned = str(refusal).rpartition(" Stop that")[0]
            advice = "Stop that, or wait behind it with --standby (standby=True in Python)."
            raise Refused(f"{owned} {advice}", refusal.reason) from None
    else:
        with runtime:
            claimed = Request(runtime, firm.claim(pairs[: len(names)]))
        with contextlib.suppress(Refused):  # an outage, which has been warned of
            for (mpid, name), owner in list((await claimed).items())[:1]:
                log.warning("%s for %s is not quoted, since %s owns it.", name, mpid, owner.name)


@contextlib.asynccontextmanager
async def _telling(waiting: Waiting, text: str) -> AsyncIterator[None]:
    async with plain_nursery() as nursery:
        nursery.start_soon(waiting, text)
        yield
        nursery.cancel_scope.cancel()
