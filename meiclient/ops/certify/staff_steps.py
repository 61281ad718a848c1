"""The questions for which the exchange's staff must do something, on raw ports."""

import math

import trio

from meiclient.model.values.prices import to_decimal
from meiclient.ops.certify.findings import Failed, Seen, Unsettled, yes_or_no
from meiclient.ops.certify.quoting_steps import clock_offset
from meiclient.ops.certify.raw_port import RawPort
from meiclient.ops.certify.raw_quoter import RawQuoter
from meiclient.wire import mei
from meiclient.wire.codes import (
    CancelStatus,
    EQuoteAction,
    EQuoteKind,
    EQuoteStatus,
    ShortSale,
    Side,
    SystemStatus,
)

_PING = 0.01  # seconds between the requests that a late fill would fall behind


async def equote_id(quoter: RawQuoter) -> Seen:
    """Only an eQuote that waits for an opening can rest without an auction."""

    async def enter() -> mei.EQuoteResponse:
        await quoter.start_afresh()
        answer: mei.EQuoteResponse = await quoter.opening_equote(EQuoteAction.NEW)
        return answer

    if not (first := await enter()).status.ok:
        with quoter.report.asking_staff(f"halt {quoter.underlying}, so that an eQuote can rest"):
            while not (first := await enter()).status.ok:
                await trio.sleep(quoter.timing.poll)
    second = await quoter.opening_equote(EQuoteAction.REPLACE, first.client_message_id)
    if not second.status.ok:
        raise Failed(f"The replacement was rejected: {second.status.explanation}.")
    for answer, whose in (second, "the replacement's"), (first, "only the original's"):
        if (await quoter.opening_equote(EQuoteAction.CANCEL, answer.client_message_id)).status.ok:
            return Seen(f"A cancel with {whose} ID was accepted.", yes_or_no(answer is second))
    raise Failed("A cancel was rejected with either ID.")


async def complex_off(quoter: RawQuoter) -> Seen:
    ports = quoter.ports

    async def is_off() -> bool:
        """By the cancel of a complex eQuote that does not exist."""
        head, action, kind = await ports.head(), EQuoteAction.CANCEL, EQuoteKind.AOC
        answer = await ports.ask(
            mei.ComplexEQuote(
                *head, 0, action, kind, 0, 0, 0, 0, Side.BID, ShortSale.NOT_APPLICABLE
            )
        )
        return answer.status is EQuoteStatus.COMPLEX_DISABLED

    if not await is_off():
        with quoter.report.asking_staff("switch complex trading off"):
            while not await is_off():
                await trio.sleep(quoter.timing.poll)
    status = (
        await ports.ask(await ports.cancel_request(quoter.underlying, complex=True))
    ).complex_status
    is_so = status is CancelStatus.NOT_SUPPORTED
    return Seen(
        f'The complex half of a cancel was answered "{status.explanation}".', yes_or_no(is_so)
    )


def _sell_to_us(quoter: RawQuoter) -> str:
    series, price = quoter.report.plan.series, to_decimal(quoter.checked_bid.price)
    return f"sell 1 {series} at {price} to our bid, with {quoter.underlying} open"


async def fill_order(quoter: RawQuoter) -> Seen:
    least, most = await clock_offset(quoter)
    ahead = 0 if least <= 0 <= most else most
    await quoter.rest_bid()
    port = await quoter.ports.main()
    with quoter.report.asking_staff(_sell_to_us(quoter)):
        while not quoter.fills():
            await quoter.quote(0, 1)
            await trio.sleep(_PING)
    fill = quoter.fills()[0]
    before = port.heard[: port.heard.index(fill)] if fill in port.heard else []
    answers = [each.time - ahead for each in before if isinstance(each, mei.BulkQuoteResponse)]
    if (lag := max(answers, default=0) - fill.time) <= 0:
        return Seen("One fill came ahead of all later answers, with a request each 10 ms.", "yes")
    wanted = math.ceil(2 * (lag / 1e6 + _PING * 1000))
    return Seen(
        f"A fill came behind the answer to a request made {lag / 1e6:.1f} ms after it.",
        "no",
        f"late_fill_ms = {wanted}" * (wanted > quoter.ports.config.session.late_fill_ms),
    )


async def get_fill(quoter: RawQuoter) -> mei.Execution:
    """The run's first. If there has been none, it bids for the staff to trade with."""
    if not quoter.fills():
        await quoter.rest_bid()
        with quoter.report.asking_staff(_sell_to_us(quoter)):
            await (await quoter.ports.main()).until(quoter.fills, math.inf)
        if not quoter.fills():
            raise Failed(f"Port {quoter.ports.main_name} was lost before the fill.")
    await quoter.cancel()
    return quoter.fills()[0]


async def backup_fills(quoter: RawQuoter) -> Seen:
    ports = quoter.ports
    if not ports.configs[ports.main_name].backup:
        raise Unsettled(f"The config has no backup for port {ports.main_name}.")
    fill = await get_fill(quoter)
    with quoter.report.asking_staff(f"fail port {ports.main_name} over to its backup"):
        await ports.until_dropped()
        while True:
            backup = await ports.log_in(ports.main_name, backup=True)
            answer = await ports.try_ask(backup, await ports.cancel_request(quoter.underlying))
            if answer and answer.simple_status in (CancelStatus.OK, CancelStatus.ALREADY_CANCELLED):
                break
            await backup.log_out()
            await trio.sleep(quoter.timing.poll)
    ports.on_backup = True
    ports.adopt(backup)
    found = backup.find(mei.Execution, execution_id=fill.execution_id)
    has = "has" if found else "lacks"
    return Seen(f"After the failover, the backup's replay {has} the fill.", yes_or_no(found))


async def session_id(quoter: RawQuoter) -> Seen:
    """A new session is told by its first system state, whose time is new."""
    ports = quoter.ports
    old = new = await ports.main()

    def start(port: RawPort) -> mei.SystemState | None:
        return port.find(mei.SystemState)

    with quoter.report.asking_staff("restart this cloud with a new session"):
        while start(new) in (None, start(old)):
            await new.until(bool, quoter.timing.poll if start(new) is None else math.inf)
            await new.log_out()
            new = await ports.dial(ports.main_name, backup=ports.on_backup)
            if new.ended:  # a restart may have put the primary back
                ports.on_backup = not ports.on_backup
                await trio.sleep(quoter.timing.poll)
    ports.adopt(new)
    first, second = old.client.session, new.client.session
    return Seen(f"Session {first} was followed by session {second}.", yes_or_no(first == second))


async def closed_early(quoter: RawQuoter) -> Seen:
    port = await quoter.ports.main()

    def announced() -> bool:
        return bool(port.find(mei.SystemState, status=SystemStatus.CLOSED))

    with quoter.report.asking_staff("close the market for the day"):
        while not announced() and await quoter.cancel() is not CancelStatus.CLOSED:
            await port.until(announced, quoter.timing.poll)
    if announced():
        return Seen('The end of system hours came before any answer of "closed".', "no")
    return Seen('A cancel was answered "closed" with no such announcement.', "yes")
