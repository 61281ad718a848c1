"""What a member must show, through a real session, and the questions that one can settle."""

import math
from decimal import Decimal

import trio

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
from meiclient.ops.certify.session_quoter import SessionQuoter
from meiclient.wire.codes import (
    EQuoteKind,
    QuoteStatus,
    Side,
    SingleSideResetStatus,
    TriggerReason,
)

_DIME = Decimal("0.10")  # on the tick in every class


async def login(quoter: SessionQuoter) -> Seen:
    return Seen(f"Logged in on {', '.join(p.name for p in quoter.session.statistics().ports)}.")


async def replay(quoter: SessionQuoter) -> Seen:
    session = quoter.session
    counts = f"{len(session.series):,} series and {len(session.executions):,} executions"
    return Seen(f"It caught up with {counts}. {quoter.series} is on cloud {quoter.series.cloud}.")


async def heartbeats(quoter: SessionQuoter) -> Seen:
    since = len(quoter.events)
    if lost := await quoter.until(lambda: quoter.heard(Disconnected, since), quoter.timing.idle):
        raise Failed(f"Port {lost[0].port} went down while it was idle.")
    if bad := quoter.heard(BadMessage):
        raise Failed(f"Port {bad[0].port} had a message that could not be read.")
    return Seen(f"Every port stayed up for {quoter.timing.idle:g} s on heartbeats alone.")


async def quote(quoter: SessionQuoter) -> Seen:
    await quoter.rest_bid()
    if await quoter.withdraw() != 1:
        raise Failed("The withdrawal was not accepted.")
    return Seen(f"A bid for {await quoter.size()} at {quoter.price} was accepted, and withdrawn.")


async def immediate_equote(kind: EQuoteKind, quoter: SessionQuoter) -> Seen:
    size = await quoter.size()
    await quoter.check_ready_for_equote()
    await (equote := quoter.view.equote(quoter.series, Side.BID, quoter.price, size, kind))
    if not await quoter.until(equote.finished().done, quoter.timing.answer):
        raise Failed("It was accepted, and no cancel notification followed.")
    return Seen(f"It was accepted, and ended as {equote.state.value}.")


async def opening_equote(kind: EQuoteKind, quoter: SessionQuoter) -> Seen:
    """With no Event ID, an AOC eQuote too is for the opening (MEI 4.1.3)."""
    size = await quoter.size()

    async def rests() -> bool:
        await quoter.start_afresh()
        await quoter.before_sending()
        try:
            await (equote := quoter.view.equote(quoter.series, Side.BID, quoter.price, size, kind))
        except Rejected:
            return False
        await equote.cancel()
        return equote.state is EQuoteState.CANCELLED

    if not await rests():
        with quoter.report.asking_staff(f"halt {quoter.underlying}, so that an eQuote can rest"):
            while not await rests():
                await trio.sleep(quoter.timing.poll)
    return Seen("It was accepted, and then cancelled.")


async def cancel_and_reset(scope: Scope | None, quoter: SessionQuoter) -> Seen:
    """With no scope, it is the cancel of every underlying."""
    view = quoter.view
    await quoter.size()
    await quoter.start_afresh()
    await quoter.rest_bid()
    await (view.mass_cancel(quoter.underlying, scope) if scope else view.cancel_all())
    await view.reset_protection(quoter.underlying, scope or Scope.ALL)
    if scope is Scope.COMPLEX:
        return Seen("The cancel and the reset were confirmed.")
    await quoter.rest_bid()
    return Seen("The cancel and the reset were confirmed, and the next bid was accepted.")


async def single_side_reset(quoter: SessionQuoter) -> Seen:
    try:
        await quoter.view.reset_single_side(quoter.series, Side.BID)
    except Rejected as error:
        if error.status is SingleSideResetStatus.NOT_ENABLED:
            raise NeedsMiax(
                "Ask MIAX to switch single side protection on, if you use it."
            ) from None
        raise
    return Seen("It was accepted.")


async def reconnect(quoter: SessionQuoter) -> Seen:
    await quoter.start_afresh()
    await quoter.before_sending()
    runtime, since = quoter.session._runtime, len(quoter.events)

    def all_are(state: str) -> bool:
        with runtime as driver:
            return all(getattr(port, state) for port in driver.ports.states(quoter.series.cloud))

    with runtime as driver:
        names = [port.name for port in driver.ports.states(quoter.series.cloud)]
        driver.ports.log_out(names)
    try:
        await quoter.until(lambda: all_are("ended"), quoter.timing.answer)
    finally:
        with runtime as driver:
            driver.ports.log_in_again(names)
    if not await quoter.until(lambda: all_are("up"), quoter.timing.login):
        raise Failed(f"It was not back in {quoter.timing.login:g} s.")
    if quoter.heard(ExchangeSessionChanged, since):
        raise Failed("It logged in again, and could not resume where it had left off.")
    quoter.connected_since = len(quoter.events)
    return Seen(f"{', '.join(names)} logged out and in, and resumed at the next message.")


async def minimum_size(quoter: SessionQuoter) -> Seen:
    size = await quoter.size()
    smaller = ", and each smaller one was rejected" * (size > 1)
    return Seen(f"A bid for {size} in {quoter.underlying} was accepted{smaller}.", str(size))


async def maximum_price(quoter: SessionQuoter) -> Seen:
    size, limited = await quoter.size(), False
    await quoter.start_afresh()

    async def is_taken(dimes: int) -> bool:
        rejected = await quoter.try_quote("ask", dimes * _DIME, size)
        if rejected and rejected.reason is not QuoteStatus.INVALID_PRICE:
            raise Failed(rejected.message)
        return not rejected

    # From the top down, so that no ask rests that is under half the highest.
    floor = int(quoter.far_ask / _DIME)
    low, high = floor - 1, MAX_PRICE // parse_price(_DIME) + 1
    while high - low > 1:
        middle = (low + high) // 2
        try:
            taken = await is_taken(middle)
        except Failed:
            raise
        except Unsettled:  # refused by a limit
            if middle == floor:
                raise
            high, limited = middle, True
        else:
            low, high, limited = (middle, high, limited) if taken else (low, middle, False)
    if low < floor:
        return Seen("No lower ask is tried, since it might trade.", f"under {floor * _DIME}")
    if limited or high * _DIME > to_decimal(MAX_PRICE):
        return Seen("The limits allow no higher ask.", f"at least {low * _DIME}")
    return Seen(f"An ask there was accepted, and one at {high * _DIME} rejected.", str(low * _DIME))


async def halt_notice(quoter: SessionQuoter) -> Seen:
    quoter.require_ais()
    size, since = await quoter.size(), len(quoter.events)
    await quoter.start_afresh()
    await (await quoter.respond_to_staff(quoter.series, Side.BID, quoter.price, size))

    def told() -> list[object]:
        return [
            each
            for each in quoter.events[since:]
            if (isinstance(each, Execution) and each.series == quoter.series)
            or (isinstance(each, ProtectionTriggered) and each.reason is TriggerReason.HALT)
        ]

    with quoter.report.asking_staff(f"halt {quoter.underlying} before that auction ends"):
        await quoter.until(lambda: len(set(map(type, told()))) == 2, math.inf)
    is_first = isinstance(told()[0], ProtectionTriggered)
    return Seen(
        f"The notice came {'before' if is_first else 'after'} the fill.", yes_or_no(is_first)
    )
