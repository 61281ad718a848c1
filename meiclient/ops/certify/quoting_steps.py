"""The questions about quotes, cancels and notices that a client can settle alone."""

from meiclient.ops.certify.bench import Bench
from meiclient.ops.certify.findings import Failed, Seen, Unsettled, yes_or_no
from meiclient.ops.certify.raw_port import RawPort
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, CancelStatus, QuoteStatus, Side


async def full_block(bench: Bench) -> Seen:
    bids = min(bench.permit.copies, mei.MAX_QUOTES)
    await bench.start_afresh()
    answer = await bench.quote(bids, mei.MAX_QUOTES - bids)
    statuses = [answer.status, *(each.status for each in answer.results)]
    if bad := next((each for each in statuses if not each.ok), None):
        raise Failed(f"It was not all accepted: {bad.explanation}.")
    if len(answer.results) != mei.MAX_QUOTES:
        raise Failed(f"The answer has {len(answer.results)} entries.")
    if bids < mei.MAX_QUOTES:
        return Seen(
            f"All 50 were accepted. The limits left room for {bids} bids among withdrawals."
        )
    return Seen("All 50 bids were accepted.")


async def rejected_block(bench: Bench) -> Seen:
    """It counts two withdrawals and holds one, which costs the connection (MEI 4.1.1)."""
    wire, withdrawal = bench.wire, mei.Quote(bench.product_id, mei.REGULAR, 0, 0, Side.BID)
    port, block = await wire.port(), mei.BulkQuote(*await wire.head(), (withdrawal,) * 2)
    answer = await wire.try_ask(port, block, block.encode()[: -mei.Quote.layout.size])
    await port.until(bool, wire.timing.settle)
    after = port.ended or "the port stayed up"
    if answer is None:
        return Seen(f"A block with a wrong count had no answer, and {after}.", "no answer")
    if answer.status.ok:
        raise Failed("A block with a wrong count was accepted.")
    return Seen(f"A block that counted 2 was rejected, and {after}.", str(len(answer.results)))


async def rejected_replacement(bench: Bench) -> Seen:
    await bench.rest_bid()
    port = await bench.wire.port()
    since = len(port.heard)
    if (status := await bench.bid(off_tick=True)).ok:
        raise Failed("A replacement that was off the tick was accepted.")
    reason = CancelReason.REPLACEMENT_REJECTED
    notice = await port.until(
        lambda: port.find(mei.CancelNotification, since, reason=reason), bench.timing.settle
    )
    came = "Cancel reason A came" if notice else "No cancel notification came on its port"
    return Seen(f'It was rejected as "{status.explanation}". {came}.', yes_or_no(notice))


async def already_cancelled(bench: Bench) -> Seen:
    await bench.start_afresh()
    when = "A cancel of an empty book"
    if await bench.cancel() is not CancelStatus.ALREADY_CANCELLED:
        when = "Only a second cancel"
        if await bench.cancel() is not CancelStatus.ALREADY_CANCELLED:
            raise Unsettled('No cancel was answered "already cancelled".')
    status = await bench.bid()
    if not status.ok and status is not QuoteStatus.UNDER_PROTECTION:
        raise Failed(f"The bid was rejected: {status.explanation}.")
    then = "accepted" if status.ok else "rejected as under protection"
    return Seen(f"{when} was answered so, and the next bid was {then}.", yes_or_no(not status.ok))


async def _notices(bench: Bench, *ports: RawPort) -> list[mei.QuoteProtectionTrigger]:
    """Cancel, and return each port's notice of it."""
    marks = [len(port.heard) for port in ports]
    await bench.cancel()
    found = [await _notice(bench, *each) for each in zip(ports, marks, strict=True)]
    for port, notice in zip(ports, found, strict=True):
        if notice is None:
            raise Unsettled(f"Port {port.name} had no notice of a cancel. Does it take notices?")
    return list(filter(None, found))


async def _notice(bench: Bench, port: RawPort, since: int) -> mei.QuoteProtectionTrigger | None:
    ours = {"mpid": bench.wire.mpid, "underlying": bench.underlying}
    return await port.until(
        lambda: port.find(mei.QuoteProtectionTrigger, since, **ours), bench.timing.settle
    )


async def clock_offset(bench: Bench) -> tuple[int, int]:
    """The least and the most nanoseconds by which acknowledgements are stamped ahead."""
    await bench.rest_bid()
    before = (await bench.quote(0, 1)).time
    (notice,) = await _notices(bench, await bench.wire.port())
    return before - notice.time, (await bench.quote(0, 1)).time - notice.time


async def shared_clock(bench: Bench) -> Seen:
    least, most = await clock_offset(bench)
    if least <= 0 <= most:
        apart = f"{(most - least) / 1e6:.1f} ms apart"
        return Seen(f"A notice fell between the acknowledgements around it, {apart}.", "yes")
    evidence = f"Acknowledgements are stamped {(least + most) / 2e6:+,.1f} ms from notices."
    return Seen(evidence, "no", "shared_clock = false" * bench.wire.config.session.shared_clock)


async def notice_times(bench: Bench) -> Seen:
    wire = bench.wire
    others = [n for n, port in wire.ports.items() if n != wire.main and port.kind != "priority"]
    if not others:
        raise Unsettled("It takes a second full or limited port on this cloud.")
    await bench.rest_bid()
    other = await wire.log_in(min(others, key=lambda name: wire.ports[name].operator))
    ours, theirs = await _notices(bench, await wire.port(), other)
    apart = abs(ours.time - theirs.time)
    return Seen(f"On {wire.main} and {other.name} it was {apart:,} ns apart.", yes_or_no(not apart))


async def purge_notice(bench: Bench) -> Seen:
    wire = bench.wire
    main = wire.ports[wire.main]
    apart = [n for n, p in wire.ports.items() if p.kind != "priority" and p.group != main.group]
    if not (apart and main.cleanup_on_disconnect):
        raise Unsettled(f"It takes cleanup on {wire.main}, and a port in another group.")
    await bench.rest_bid()
    watcher = await wire.log_in(apart[0])
    await _notices(bench, watcher)  # or its silence would prove nothing
    await bench.reset()
    await bench.bid()
    since = len(watcher.heard)
    (await wire.port()).close("it was cut on purpose")
    notice = await _notice(bench, watcher, since)
    if await bench.bid() is not QuoteStatus.UNDER_PROTECTION:
        raise Failed(f"Cutting {wire.main} engaged no protection. Ask MIAX about its group.")
    heard = "had a notice" if notice else "had no notice"
    return Seen(f"Cutting {wire.main} purged it, and {watcher.name} {heard}.", yes_or_no(notice))
