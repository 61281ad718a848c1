"""The questions about quotes, cancels and notices that a client can settle alone."""

from meiclient.ops.certify.findings import Failed, Seen, Unsettled, yes_or_no
from meiclient.ops.certify.raw_port import RawPort
from meiclient.ops.certify.raw_quoter import RawQuoter
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, CancelStatus, QuoteStatus, Side


async def full_block(quoter: RawQuoter) -> Seen:
    bids = min(quoter.checked_bid.copies, mei.MAX_QUOTES)
    await quoter.start_afresh()
    answer = await quoter.quote(bids, mei.MAX_QUOTES - bids)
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


async def rejected_block(quoter: RawQuoter) -> Seen:
    """It counts two withdrawals and holds one, which costs the connection (MEI 4.1.1)."""
    ports, withdrawal = quoter.ports, mei.Quote(quoter.product_id, mei.REGULAR, 0, 0, Side.BID)
    port, block = await ports.main(), mei.BulkQuote(*await ports.head(), (withdrawal,) * 2)
    answer = await ports.try_ask(port, block, block.encode()[: -mei.Quote.layout.size])
    await port.until(bool, ports.timing.settle)
    after = port.ended or "the port stayed up"
    if answer is None:
        return Seen(f"A block with a wrong count had no answer, and {after}.", "no answer")
    if answer.status.ok:
        raise Failed("A block with a wrong count was accepted.")
    return Seen(f"A block that counted 2 was rejected, and {after}.", str(len(answer.results)))


async def rejected_replacement(quoter: RawQuoter) -> Seen:
    await quoter.rest_bid()
    port = await quoter.ports.main()
    since = len(port.heard)
    if (status := await quoter.bid(off_tick=True)).ok:
        raise Failed("A replacement that was off the tick was accepted.")
    reason = CancelReason.REPLACEMENT_REJECTED
    notice = await port.until(
        lambda: port.find(mei.CancelNotification, since, reason=reason), quoter.timing.settle
    )
    came = "Cancel reason A came" if notice else "No cancel notification came on its port"
    return Seen(f'It was rejected as "{status.explanation}". {came}.', yes_or_no(notice))


async def already_cancelled(quoter: RawQuoter) -> Seen:
    await quoter.start_afresh()
    when = "A cancel of an empty book"
    if await quoter.cancel() is not CancelStatus.ALREADY_CANCELLED:
        when = "Only a second cancel"
        if await quoter.cancel() is not CancelStatus.ALREADY_CANCELLED:
            raise Unsettled('No cancel was answered "already cancelled".')
    status = await quoter.bid()
    if not status.ok and status is not QuoteStatus.UNDER_PROTECTION:
        raise Failed(f"The bid was rejected: {status.explanation}.")
    then = "accepted" if status.ok else "rejected as under protection"
    return Seen(f"{when} was answered so, and the next bid was {then}.", yes_or_no(not status.ok))


async def _notices(quoter: RawQuoter, *listeners: RawPort) -> list[mei.QuoteProtectionTrigger]:
    """Cancel, and return each port's notice of it."""
    marks = [len(port.heard) for port in listeners]
    await quoter.cancel()
    found = [await _notice(quoter, *each) for each in zip(listeners, marks, strict=True)]
    for port, notice in zip(listeners, found, strict=True):
        if notice is None:
            raise Unsettled(f"Port {port.name} had no notice of a cancel. Does it take notices?")
    return list(filter(None, found))


async def _notice(
    quoter: RawQuoter, port: RawPort, since: int
) -> mei.QuoteProtectionTrigger | None:
    ours = {"mpid": quoter.ports.mpid, "underlying": quoter.underlying}
    return await port.until(
        lambda: port.find(mei.QuoteProtectionTrigger, since, **ours), quoter.timing.settle
    )


async def clock_offset(quoter: RawQuoter) -> tuple[int, int]:
    """The least and the most nanoseconds by which acknowledgements are stamped ahead."""
    await quoter.rest_bid()
    before = (await quoter.quote(0, 1)).time
    (notice,) = await _notices(quoter, await quoter.ports.main())
    return before - notice.time, (await quoter.quote(0, 1)).time - notice.time


async def shared_clock(quoter: RawQuoter) -> Seen:
    least, most = await clock_offset(quoter)
    if least <= 0 <= most:
        apart = f"{(most - least) / 1e6:.1f} ms apart"
        return Seen(f"A notice fell between the acknowledgements around it, {apart}.", "yes")
    evidence = f"Acknowledgements are stamped {(least + most) / 2e6:+,.1f} ms from notices."
    return Seen(evidence, "no", "shared_clock = false" * quoter.ports.config.session.shared_clock)


async def notice_times(quoter: RawQuoter) -> Seen:
    ports = quoter.ports
    others = [
        n for n, port in ports.configs.items() if n != ports.main_name and port.kind != "priority"
    ]
    if not others:
        raise Unsettled("It takes a second full or limited port on this cloud.")
    await quoter.rest_bid()
    other = await ports.log_in(min(others, key=lambda name: ports.configs[name].operator))
    ours, theirs = await _notices(quoter, await ports.main(), other)
    apart = abs(ours.time - theirs.time)
    return Seen(
        f"On {ports.main_name} and {other.name} it was {apart:,} ns apart.", yes_or_no(not apart)
    )


async def purge_notice(quoter: RawQuoter) -> Seen:
    ports = quoter.ports
    main = ports.configs[ports.main_name]
    apart = [n for n, p in ports.configs.items() if p.kind != "priority" and p.group != main.group]
    if not (apart and main.cleanup_on_disconnect):
        raise Unsettled(f"It takes cleanup on {ports.main_name}, and a port in another group.")
    await quoter.rest_bid()
    watcher = await ports.log_in(apart[0])
    await _notices(quoter, watcher)  # or its silence would prove nothing
    await quoter.reset()
    await quoter.bid()
    since = len(watcher.heard)
    (await ports.main()).close("it was cut on purpose")
    notice = await _notice(quoter, watcher, since)
    if await quoter.bid() is not QuoteStatus.UNDER_PROTECTION:
        raise Failed(f"Cutting {ports.main_name} engaged no protection. Ask MIAX about its group.")
    heard = "had a notice" if notice else "had no notice"
    return Seen(
        f"Cutting {ports.main_name} purged it, and {watcher.name} {heard}.", yes_or_no(notice)
    )
