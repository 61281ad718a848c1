"""The questions about logins, silence and backups. None of them puts up liquidity."""

import math

import trio

from meiclient.ops.certify.cloud_ports import CloudPorts
from meiclient.ops.certify.findings import Failed, NeedsMiax, Seen, Stop, Unsettled
from meiclient.ops.certify.raw_quoter import RawQuoter
from meiclient.wire import mei
from meiclient.wire.codes import CancelStatus, LoginStatus, ResetSide, SecurityScope, Side

UNKNOWN_SYMBOL = "0PROBE0"  # as a session probes a backup with
_PROTOCOLS = "MEI2.2", "MEI2.2b", "MEI2.2c", "MEI2.3", "MEI2.1", "MEI2.0"
_TRANSIT_MS = 50  # of a measured time, which is the network's
_NO_PRODUCT = 0xFFFF_FFFF


async def protocol(ports: CloudPorts) -> Seen:
    configured = ports.protocol
    tried = list(dict.fromkeys([configured, *_PROTOCOLS]))
    for ports.protocol in tried:
        port = await ports.try_log_in(ports.main_name, ports.timing.answer)
        if port.client.status is not LoginStatus.BAD_APPLICATION_PROTOCOL:
            break
    else:
        raise Stop(f"The login refuses {', '.join(tried)}. Ask MIAX for its application protocol.")
    if port.ended:
        raise Stop(f"Port {ports.main_name}: {port.ended}. `meiclient check` tries every login.")
    # A request before the system state would be punished (MEI 4.2.1).
    if not (state := await port.until(lambda: port.find(mei.SystemState), ports.timing.settle)):
        raise Stop("The exchange has not started for the day. Run this again later.")
    ports.adopt(port)
    return Seen(
        f"The login was accepted, and the system state names version {state.version}.",
        ports.protocol,
        f'application_protocol = "{ports.protocol}"' * (ports.protocol != configured),
    )


async def reserved_fields(ports: CloudPorts) -> Seen:
    """With an ID that names no series, so that neither request does anything."""
    withdrawal = mei.Quote(_NO_PRODUCT, mei.REGULAR, 0, 0, Side.BID)
    reset = SecurityScope.SERIES, _NO_PRODUCT, ResetSide.BID
    requests = {
        "zeros in a binary field": mei.BulkQuote(*await ports.head(), (withdrawal,)),
        "spaces in a text field": mei.SingleSideReset(await ports.new_id(), ports.mpid, *reset),
    }
    for what, request in requests.items():
        port = await ports.main()
        if await ports.try_ask(port, request) is None:
            ports.report.stopped = "A cancel has reserved fields too, so it is not safe to quote."
            return Seen(f"A request with {what} had no answer: {port.ended or 'timed out'}.", "no")
    return Seen(f"Requests with {' and '.join(requests)} were answered.", "yes")


async def reconnect_pause(quoter: RawQuoter) -> Seen:
    ports = quoter.ports
    await (await ports.main()).log_out()
    left, tries = trio.current_time(), 0
    while True:
        dialled, tries = trio.current_time(), tries + 1
        if not (port := await ports.dial(ports.main_name)).ended:
            break
        if dialled - left > ports.timing.login:
            raise Failed(f"No login in {ports.timing.login:g} s: {port.ended}.")
        await trio.sleep(ports.timing.redial)
    ports.adopt(port)
    if tries == 1:
        return Seen("The first login after a logout was accepted.", "none")
    pause = _ms(dialled - left)
    too_soon = ports.config.session.backup_after_ms < 1.5 * pause
    return Seen(
        f"Login {tries} after a logout was the first to be accepted.",
        f"up to {pause} ms",
        f"backup_after_ms = {_hundreds(2 * pause)}" * too_soon,
    )


async def silence(quoter: RawQuoter) -> Seen:
    port, settings = await quoter.ports.main(), quoter.ports.config.session
    port.is_silent = True
    await port.until(bool, quoter.timing.silence)
    limit, port.is_silent = _ms(trio.current_time() - port.last_sent), False
    changes = []
    if port.ended and settings.heartbeat_ms > limit / 3:
        changes.append(f"heartbeat_ms = {max(limit // 4, 10)}")
    if settings.stale_request_ms < limit - _TRANSIT_MS:
        changes.append(f"stale_request_ms = {_hundreds(limit)}")
    if not port.ended:
        evidence = "It was still connected when the wait ended. Ask MIAX for the limit."
        return Seen(evidence, f"over {limit} ms", "\n".join(changes))
    return Seen(f"With no heartbeats, {port.ended}.", f"{limit} ms", "\n".join(changes))


async def priority_cancel(quoter: RawQuoter) -> Seen:
    """The only request that the whole run sends on a priority port."""
    ports = quoter.ports
    name = next((name for name, port in ports.configs.items() if port.kind == "priority"), None)
    if name is None:
        raise Unsettled("The config has no priority port on this cloud.")
    port = await ports.log_in(name)
    await quoter.start_afresh()
    status = (await ports.ask(await ports.cancel_request(quoter.underlying), port)).simple_status
    if status not in (CancelStatus.OK, CancelStatus.ALREADY_CANCELLED):
        raise Failed(f"The cancel on {name} was rejected: {status.explanation}.")
    return Seen(f"One cancel on {name} was confirmed.")


async def priority_rate(quoter: RawQuoter) -> Seen:
    raise NeedsMiax(
        "Passing the limit gets the port disconnected, so it is never tried. Ask MIAX for it, "
        "and set priority_cancels_per_second below it."
    )


async def unknown_symbol(quoter: RawQuoter) -> Seen:
    ports = quoter.ports
    port = await ports.main()
    answer = await ports.try_ask(port, await ports.cancel_request(UNKNOWN_SYMBOL))
    await port.until(bool, ports.timing.settle)
    what = f'It was answered "{answer.simple_status.explanation}"' if answer else "It had no answer"
    if answer and not port.ended and answer.simple_status is CancelStatus.INVALID_UNDERLYING:
        return Seen(f"{what}, and the port stayed up.", "yes")
    setting = "probe_backup = false" * ports.config.session.probe_backup
    return Seen(f"{what}, and {port.ended or 'the port stayed up'}.", "no", setting)


async def backup_mode(quoter: RawQuoter) -> Seen:
    ports = quoter.ports
    if not ports.configs[ports.main_name].backup:
        raise Unsettled(f"The config has no backup for port {ports.main_name}.")
    port = await ports.log_in(ports.main_name, backup=True)
    if answer := await ports.try_ask(port, await ports.cancel_request(quoter.underlying)):
        status = answer.simple_status
        if status in (CancelStatus.OK, CancelStatus.ALREADY_CANCELLED):
            raise Unsettled("The backup carried a cancel out, so it is not in backup mode.")
        return Seen(f'A cancel was answered "{status.explanation}".', "it answers")
    if port.ended:
        return Seen(f"After a cancel, {port.ended}.", "it hangs up")
    return Seen(f"A cancel had no answer in {ports.timing.answer:g} s.", "it ignores it")


def _ms(seconds: float) -> int:
    return math.ceil(seconds * 1000)


def _hundreds(milliseconds: int) -> int:
    return -(-milliseconds // 100) * 100
