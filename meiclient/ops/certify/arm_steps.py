"""ARM and ARM² settings outlast the day, so the firm's own is put back whatever happens."""

import contextlib
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial

import trio

from meiclient.model.errors import MeiError, NotSent, OutcomeUnknown, Rejected
from meiclient.model.events import ProtectionTriggered
from meiclient.ops.certify.findings import Failed, Seen, Stop, Unsettled, yes_or_no
from meiclient.ops.certify.session_quoter import SessionQuoter
from meiclient.wire.codes import TriggerReason

_ARM = {"percent": 150, "period_ms": 15_000}  # one side's whole size is under it, and both over

_Request = Callable[[], Awaitable[object]]


@contextlib.asynccontextmanager
async def _changed(
    quoter: SessionQuoter, what: str, change: _Request, undo: _Request, old: str
) -> AsyncIterator[None]:
    """`old` is empty if there was no setting."""
    is_rejected = False
    try:
        with trio.CancelScope(shield=True):  # or the undoing could overtake it on another port
            try:
                await change()
            except (Rejected, NotSent):
                is_rejected = True
                raise
        yield
    finally:
        if not (is_rejected or await _undone(quoter, undo, is_deletion=not old)):
            remedy = f"Put back {old}." if old else "Delete it."
            quoter.report.advise(f"{quoter.underlying} may still have our {what} setting. {remedy}")
            raise Stop(f"The {what} setting could not be put back.")


async def _undone(quoter: SessionQuoter, undo: _Request, *, is_deletion: bool) -> bool:
    """It waits through a reconnect."""
    is_repeat = False
    with trio.CancelScope(shield=True, relative_deadline=quoter.timing.login):
        while True:
            try:
                await undo()
            except (NotSent, OutcomeUnknown):
                is_repeat = True
                await trio.sleep(quoter.timing.redial)
            except MeiError as error:  # the first try may have deleted it
                return isinstance(error, Rejected) and is_deletion and is_repeat
            else:
                return True
    return False


def _arm_changed(quoter: SessionQuoter) -> contextlib.AbstractAsyncContextManager[None]:
    view, name = quoter.view, quoter.underlying
    change = partial(view.set_arm, name, **_ARM)
    if (old := view.underlyings[name].arm) and old.underlying:
        undo = partial(view.set_arm, name, percent=old.percent, period_ms=old.period_ms)
        return _changed(quoter, "ARM", change, undo, f"{old.percent}% in {old.period_ms} ms")
    return _changed(quoter, "ARM", change, partial(view.delete_arm, name), "")


async def arm(quoter: SessionQuoter) -> Seen:
    def is_announced() -> bool:
        setting = quoter.view.underlyings[quoter.underlying].arm
        return bool(setting and [setting.percent, setting.period_ms] == [*_ARM.values()])

    async with _arm_changed(quoter):
        if not await quoter.until(is_announced, quoter.timing.answer):
            raise Failed("The setting was accepted, and not announced.")
    return Seen("A setting was accepted and announced, and the old one put back.")


async def arm2(quoter: SessionQuoter) -> Seen:
    view, name = quoter.view, quoter.underlying
    if old := view.underlyings[name].arm2:
        await view.set_arm2(name, triggers=old.triggers, period_ms=old.period_ms)
        return Seen("The setting in force was sent again, and accepted.")
    change = partial(view.set_arm2, name, triggers=99, period_ms=1000)
    async with _changed(quoter, "ARM²", change, partial(view.delete_arm2, name), ""):
        return Seen("A setting was accepted, and deleted.")


async def arm_netting(quoter: SessionQuoter) -> Seen:
    size, ask = await quoter.size(), quoter.far_ask
    await quoter.start_afresh()
    async with _arm_changed(quoter):
        for side, price in ("bid", quoter.price), ("ask", ask):
            if rejected := await quoter.try_quote(side, price, size):
                raise Failed(rejected.message)
        since = len(quoter.events)
        trades = f"sell {size} {quoter.series} at {quoter.price} and buy {size} at {ask}"
        with quoter.report.asking_staff(f"{trades}, within 15 s of each other"):
            await quoter.until(
                lambda: sum(f.size for f in quoter.fills(since)) >= 2 * size, math.inf
            )

        def trips() -> bool:
            notices = quoter.heard(ProtectionTriggered, since)
            return any(each.reason is TriggerReason.ARM for each in notices)

        fills, tripped = quoter.fills(since), await quoter.until(trips, quoter.timing.settle)
    if not tripped and (fills[-1].time - fills[0].time).total_seconds() >= 15:
        raise Unsettled("The fills were more than 15 s apart, so ARM forgot the first.")
    evidence = (
        f"With both sides traded out, ARM at 150% {'tripped' if tripped else 'did not trip'}."
    )
    return Seen(evidence, yes_or_no(not tripped))
