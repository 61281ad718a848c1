"""The questions for which the exchange's staff must do something, on raw ports."""

import math

import trio

from meiclient.model.values.prices import to_decimal
from meiclient.ops.certify.bench import Bench
from meiclient.ops.certify.findings import Failed, Seen, Unsettled, yes_or_no
from meiclient.ops.certify.quoting_steps import clock_offset
from meiclient.ops.certify.raw_port import RawPort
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


async def equote_id(bench: Bench) -> Seen:
    """Only an eQuote that waits for an opening can rest without an auction."""

    async def enter() -> mei.EQuoteResponse:
        await bench.start_afresh()
        answer: mei.EQuoteResponse = await bench.opening_equote(EQuoteAction.NEW)
        return answer

    if not (first := await enter()).status.ok:
        with bench.report.asking_staff(f"halt {bench.underlying}, so that an eQuote can rest"):
            while not (first := await enter()).status.ok:
                await trio.sleep(bench.timing.poll)
    second = await bench.opening_equote(EQuoteAction.REPLACE, first.client_message_id)
    if not second.status.ok:
        raise Failed(f"The replacement was rejected: {second.status.explanation}.")
    for answer, whose in (second, "the replacement's"), (first, "only the original's"):
        if (await bench.opening_equote(EQuoteAction.CANCEL, answer.client_message_id)).status.ok:
            return Seen(f"A cancel with {whose} ID was accepted.", yes_or_no(answer is second))
    raise Failed("A cancel was rejected with either ID.")


async def complex_off(bench: Bench) -> Seen:
    wire = bench.wire

    async def is_off() -> bool:
        """By the cancel of a complex eQuote that does not exist."""
        head, action, kind = await wire.head(), EQuoteAction.CANCEL, EQuoteKind.AOC
        answer = await wire.ask(
            mei.ComplexEQuote(
                *head, 0, action, kind, 0, 0, 0, 0, Side.BID, ShortSale.NOT_APPLICABLE
            )
        )
        return answer.status is EQuoteStatus.COMPLEX_DISABLED

    if not await is_off():
        with bench.report.asking_staff("switch complex trading off"):
            while not await is_off():
                await trio.sleep(bench.timing.poll)
    status = (
        await wire.ask(await wire.cancel_request(bench.underlying, complex=True))
    ).complex_status
    is_so = status is CancelStatus.NOT_SUPPORTED
    return Seen(
        f'The complex half of a cancel was answered "{status.explanation}".', yes_or_no(is_so)
    )


def _sell_to_us(bench: Bench) -> str:
    series, price = bench.report.plan.series, to_decimal(bench.permit.price)
    return f"sell 1 {series} at {price} to our bid, with {bench.underlying} open"


async def fill_order(bench: Bench) -> Seen:
    least, most = await clock_offset(bench)
    ahead = 0 if least <= 0 <= most else most
    await bench.rest_bid()
    port = await bench.wire.port()
    with bench.report.asking_staff(_sell_to_us(bench)):
        while not bench.fills():
            await bench.quote(0, 1)
            await trio.sleep(_PING)
    fill = bench.fills()[0]
    before = port.heard[: port.heard.index(fill)] if fill in port.heard else []
    answers = [each.time - ahead for each in before if isinstance(each, mei.BulkQuoteResponse)]
    if (lag := max(answers, default=0) - fill.time) <= 0:
        return Seen("One fill came ahead of all later answers, with a request each 10 ms.", "yes")
    wanted = math.ceil(2 * (lag / 1e6 + _PING * 1000))
    return Seen(
        f"A fill came behind the answer to a request made {lag / 1e6:.1f} ms after it.",
        "no",
        f"late_fill_ms = {wanted}" * (wanted > bench.wire.config.session.late_fill_ms),
    )


async def backup_fills(bench: Bench) -> Seen:
    wire = bench.wire
    if not wire.ports[wire.main].backup:
        raise Unsettled(f"The config has no backup for port {wire.main}.")
    if not bench.fills():
        await bench.rest_bid()
        with bench.report.asking_staff(_sell_to_us(bench)):
            await (await wire.port()).until(bench.fills, math.inf)
        if not bench.fills():
            raise Failed(f"Port {wire.main} was lost before the fill.")
    await bench.cancel()
    with bench.report.asking_staff(f"fail port {wire.main} over to its backup"):
        await wire.until_dropped()
        while True:
            backup = await wire.log_in(wire.main, backup=True, replay=True)
            answer = await wire.try_ask(backup, await wire.cancel_request(bench.underlying))
            if answer and answer.simple_status in (CancelStatus.OK, CancelStatus.ALREADY_CANCELLED):
                break
            await backup.log_out()
            await trio.sleep(bench.timing.poll)
    wire.on_backup = True
    wire.adopt(backup)
    found = backup.find(mei.Execution, execution_id=bench.fills()[0].execution_id)
    has = "has" if found else "lacks"
    return Seen(f"After the failover, the backup's replay {has} the fill.", yes_or_no(found))


async def session_id(bench: Bench) -> Seen:
    """A new session is told by its first system state, whose time is new."""
    wire = bench.wire
    old = new = await wire.port(replay=True)
    bench.revoke_permit("The Product IDs may have changed. Run this step alone.")

    def start(port: RawPort) -> mei.SystemState | None:
        return port.find(mei.SystemState)

    with bench.report.asking_staff("restart this cloud with a new session"):
        while start(new) in (None, start(old)):
            await new.until(bool, bench.timing.poll if start(new) is None else math.inf)
            await new.log_out()
            new = await wire.dial(wire.main, backup=wire.on_backup, replay=True)
            if new.ended:  # a restart may have put the primary back
                wire.on_backup = not wire.on_backup
                await trio.sleep(bench.timing.poll)
    wire.adopt(new)
    first, second = old.client.session, new.client.session
    return Seen(f"Session {first} was followed by session {second}.", yes_or_no(first == second))


async def closed_early(bench: Bench) -> Seen:
    port = await bench.wire.port(replay=True)

    def announced() -> bool:
        return bool(port.find(mei.SystemState, status=SystemStatus.CLOSED))

    with bench.report.asking_staff("close the market for the day"):
        while not announced() and await bench.cancel() is not CancelStatus.CLOSED:
            await port.until(announced, bench.timing.poll)
    if announced():
        return Seen('The end of system hours came before any answer of "closed".', "no")
    return Seen('A cancel was answered "closed" with no such announcement.', "yes")
