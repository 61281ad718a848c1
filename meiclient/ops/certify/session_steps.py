"""What a member must show, through a real session, and the questions that one can settle."""

import contextlib
import math
from collections.abc import AsyncIterator
from decimal import Decimal

import trio

from meiclient.model.auction import Auction
from meiclient.model.errors import Rejected
from meiclient.model.events import (
    BadMessage,
    Disconnected,
    ExchangeSessionChanged,
    Execution,
    ProtectionTriggered,
)
from meiclient.model.states import EQuoteState, Scope
from meiclient.model.values.prices import MAX_PRICE, parse_price, to_decimal
from meiclient.ops.certify.findings import Failed, NeedsMiax, Seen, Unsettled, yes_or_no
from meiclient.ops.certify.walk import Walk
from meiclient.wire.codes import (
    EQuoteKind,
    QuoteStatus,
    Side,
    SingleSideResetStatus,
    TriggerReason,
)

_ARM = {"percent": 150, "period_ms": 15_000}  # one side's whole size is under it, and both over
_DIME = Decimal("0.10")  # on the tick in every class


async def login(walk: Walk) -> Seen:
    return Seen(f"Logged in on {', '.join(p.name for p in walk.session.statistics().ports)}.")


async def replay(walk: Walk) -> Seen:
    session = walk.session
    counts = f"{len(session.series):,} series and {len(session.executions):,} executions"
    return Seen(f"It caught up with {counts}. {walk.series} is on cloud {walk.series.cloud}.")


async def heartbeats(walk: Walk) -> Seen:
    since = len(walk.events)
    if lost := await walk.until(lambda: walk.heard(Disconnected, since), walk.timing.idle):
        raise Failed(f"Port {lost[0].port} went down while it was idle.")
    if bad := walk.heard(BadMessage):
        raise Failed(f"Port {bad[0].port} had a message that could not be read.")
    return Seen(f"Every port stayed up for {walk.timing.idle:g} s on heartbeats alone.")


async def quote(walk: Walk) -> Seen:
    await walk.rest_bid()
    if await walk.withdraw() != 1:
        raise Failed("The withdrawal was not accepted.")
    return Seen(f"A bid for {await walk.size()} at {walk.price} was accepted, and withdrawn.")


async def immediate_equote(kind: EQuoteKind, walk: Walk) -> Seen:
    size = await walk.size()
    await walk.start_afresh()
    await walk.pace.take()
    await (equote := walk.view.equote(walk.series, Side.BID, walk.price, size, kind))
    if not await walk.until(equote.finished().done, walk.timing.answer):
        raise Failed("It was accepted, and no cancel notification followed.")
    return Seen(f"It was accepted, and ended as {equote.state.value}.")


async def opening_equote(kind: EQuoteKind, walk: Walk) -> Seen:
    """With no Event ID, an AOC eQuote too is for the opening (MEI 4.1.3)."""
    size = await walk.size()

    async def rests() -> bool:
        await walk.start_afresh()
        await walk.pace.take()
        try:
            await (equote := walk.view.equote(walk.series, Side.BID, walk.price, size, kind))
        except Rejected:
            return False
        await equote.cancel()
        return equote.state is EQuoteState.CANCELLED

    if not await rests():
        with walk.report.asking_staff(f"halt {walk.underlying}, so that an eQuote can rest"):
            while not await rests():
                await trio.sleep(walk.timing.poll)
    return Seen("It was accepted, and then cancelled.")


async def cancel_and_reset(scope: Scope | None, walk: Walk) -> Seen:
    """With no scope, it is the cancel of every underlying."""
    view = walk.view
    await walk.size()
    await walk.start_afresh()
    await walk.rest_bid()
    await (view.mass_cancel(walk.underlying, scope) if scope else view.cancel_all())
    await view.reset_protection(walk.underlying, scope or Scope.ALL)
    if scope is Scope.COMPLEX:
        return Seen("The cancel and the reset were confirmed.")
    await walk.rest_bid()
    return Seen("The cancel and the reset were confirmed, and the next bid was accepted.")


async def single_side_reset(walk: Walk) -> Seen:
    try:
        await walk.view.reset_single_side(walk.series, Side.BID)
    except Rejected as error:
        if error.status is SingleSideResetStatus.NOT_ENABLED:
            raise NeedsMiax(
                "Ask MIAX to switch single side protection on, if you use it."
            ) from None
        raise
    return Seen("It was accepted.")


@contextlib.asynccontextmanager
async def _arm_set(walk: Walk) -> AsyncIterator[None]:
    """A setting outlasts the day, so the firm's own is put back however the block ends."""
    view, name = walk.view, walk.underlying
    old = view.underlyings[name].arm
    try:
        await view.set_arm(name, **_ARM)
        yield
    finally:
        with trio.CancelScope(shield=True):
            if old and old.underlying:
                await view.set_arm(name, percent=old.percent, period_ms=old.period_ms)
            else:
                with contextlib.suppress(Rejected):  # it was never set
                    await view.delete_arm(name)


async def arm(walk: Walk) -> Seen:
    def is_announced() -> bool:
        setting = walk.view.underlyings[walk.underlying].arm
        return bool(setting and [setting.percent, setting.period_ms] == [*_ARM.values()])

    async with _arm_set(walk):
        if not await walk.until(is_announced, walk.timing.answer):
            raise Failed("The setting was accepted, and not announced.")
    return Seen("A setting was accepted and announced, and the old one put back.")


async def arm2(walk: Walk) -> Seen:
    view, name = walk.view, walk.underlying
    with trio.CancelScope(shield=True):
        if old := view.underlyings[name].arm2:
            await view.set_arm2(name, triggers=old.triggers, period_ms=old.period_ms)
            return Seen("The setting in force was sent again, and accepted.")
        await view.set_arm2(name, triggers=99, period_ms=1000)
        await view.delete_arm2(name)
    return Seen("A setting was accepted, and deleted.")


async def reconnect(walk: Walk) -> Seen:
    await walk.start_afresh()
    runtime, since = walk.session._runtime, len(walk.events)

    def all_are(state: str) -> bool:
        with runtime as driver:
            return all(getattr(port, state) for port in driver.ports.states(walk.series.cloud))

    with runtime as driver:
        names = [port.name for port in driver.ports.states(walk.series.cloud)]
        driver.ports.log_out(names)
    try:
        await walk.until(lambda: all_are("ended"), walk.timing.answer)
    finally:
        with runtime as driver:
            driver.ports.log_in_again(names)
    if not await walk.until(lambda: all_are("up"), walk.timing.login):
        raise Failed(f"It was not back in {walk.timing.login:g} s.")
    if walk.heard(ExchangeSessionChanged, since):
        raise Failed("It logged in again, and could not resume where it had left off.")
    return Seen(f"{', '.join(names)} logged out and in, and resumed at the next message.")


def _far_ask(walk: Walk) -> Decimal:
    """Nobody should pay this, and it is Post Only if somebody would."""
    return Decimal(max(math.ceil(2 * walk.series.strike), 1000))


async def minimum_size(walk: Walk) -> Seen:
    size = await walk.size()
    smaller = ", and each smaller one was rejected" * (size > 1)
    return Seen(f"A bid for {size} in {walk.underlying} was accepted{smaller}.", str(size))


async def maximum_price(walk: Walk) -> Seen:
    size, limited = await walk.size(), False
    await walk.start_afresh()

    async def is_taken(dimes: int) -> bool:
        rejected = await walk.try_quote("ask", dimes * _DIME, size)
        if rejected and rejected.reason is not QuoteStatus.INVALID_PRICE:
            raise Failed(rejected.message)
        return not rejected

    low, high = int(_far_ask(walk) / _DIME), MAX_PRICE // parse_price(_DIME) + 1
    if not await is_taken(low):
        return Seen("No lower ask is tried, since it might trade.", f"under {low * _DIME}")
    while high - low > 1:
        middle = (low + high) // 2
        try:
            taken = await is_taken(middle)
        except Failed:
            raise
        except Unsettled:  # refused by a limit
            high, limited = middle, True
        else:
            low, high, limited = (middle, high, limited) if taken else (low, middle, False)
    if limited or high * _DIME > to_decimal(MAX_PRICE):
        return Seen("The limits allow no higher ask.", f"at least {low * _DIME}")
    return Seen(f"An ask there was accepted, and one at {high * _DIME} rejected.", str(low * _DIME))


async def arm_netting(walk: Walk) -> Seen:
    size, ask = await walk.size(), _far_ask(walk)
    await walk.start_afresh()
    async with _arm_set(walk):
        for side, price in ("bid", walk.price), ("ask", ask):
            if rejected := await walk.try_quote(side, price, size):
                raise Failed(rejected.message)
        since = len(walk.events)
        trades = f"sell {size} {walk.series} at {walk.price} and buy {size} at {ask}"
        with walk.report.asking_staff(f"{trades}, within 15 s of each other"):
            await walk.until(lambda: sum(f.size for f in walk.fills(since)) >= 2 * size, math.inf)

        def trips() -> bool:
            notices = walk.heard(ProtectionTriggered, since)
            return any(each.reason is TriggerReason.ARM for each in notices)

        fills, tripped = walk.fills(since), await walk.until(trips, walk.timing.settle)
    if not tripped and (fills[-1].time - fills[0].time).total_seconds() >= 15:
        raise Unsettled("The fills were more than 15 s apart, so ARM forgot the first.")
    evidence = (
        f"With both sides traded out, ARM at 150% {'tripped' if tripped else 'did not trip'}."
    )
    return Seen(evidence, yes_or_no(not tripped))


async def halt_notice(walk: Walk) -> Seen:
    if not any(cloud.feeds for cloud in walk.session.config.clouds):
        raise Unsettled("It takes an AIS feed, which alone gives an auction's Event ID.")
    size, since = await walk.size(), len(walk.events)
    await walk.start_afresh()
    request = f"start an auction that sells {size} {walk.series} at {walk.price}"
    with walk.session.events(Auction) as auctions, walk.report.asking_staff(request):
        async for auction in auctions:
            if auction.instrument == walk.series and auction.response_side is Side.BID:
                await walk.pace.take()
                await walk.view.respond(auction, walk.price, size)
                break

    def told() -> list[object]:
        return [
            each
            for each in walk.events[since:]
            if (isinstance(each, Execution) and each.series == walk.series)
            or (isinstance(each, ProtectionTriggered) and each.reason is TriggerReason.HALT)
        ]

    with walk.report.asking_staff(f"halt {walk.underlying} before that auction ends"):
        await walk.until(lambda: len(set(map(type, told()))) == 2, math.inf)
    is_first = isinstance(told()[0], ProtectionTriggered)
    return Seen(
        f"The notice came {'before' if is_first else 'after'} the fill.", yes_or_no(is_first)
    )
