"""The Clearing Trade Drop: its login and replay, and what it says when staff change a trade."""

import math
from collections.abc import Callable

from attrs import evolve

from meiclient.ops.certify.cloud_ports import CloudPorts
from meiclient.ops.certify.findings import Failed, NeedsMiax, Seen, Unsettled, yes_or_no
from meiclient.ops.certify.raw_port import RawPort
from meiclient.ops.certify.raw_quoter import RawQuoter
from meiclient.ops.certify.staff_steps import get_fill
from meiclient.wire.codes import LoginStatus
from meiclient.wire.codes.clearing import CorrectionType, TradeAction
from meiclient.wire.ctd import ClearingTrade

_PROTOCOLS = "CTD1.2", "CTD1.2c", "CTD1.2d", "CTD1.3", "CTD1.1", "CTD1.0"
_NO_DROP = "The config has no [[drops]]"


async def login(ports: CloudPorts) -> Seen:
    if not ports.drops:
        raise Unsettled(f"{_NO_DROP}.")
    settings = []
    for name, drop in ports.drops.items():
        tried = list(dict.fromkeys([drop.application_protocol, *_PROTOCOLS]))
        for protocol in tried:
            ports.drops[name] = evolve(drop, application_protocol=protocol)
            port = await ports.try_log_in(name, ports.timing.answer, replay=False)
            if port.client.status is not LoginStatus.BAD_APPLICATION_PROTOCOL:
                break
        else:
            raise Failed(f"{name} refuses {', '.join(tried)}. Ask MIAX for its protocol.")
        if port.ended:
            raise Failed(f"{name}: {port.ended}.")
        await port.log_out()
        if protocol != drop.application_protocol:
            settings.append(f'application_protocol = "{protocol}"  # {name}')
    accepted = dict.fromkeys(drop.application_protocol for drop in ports.drops.values())
    evidence = f"The login was accepted on {', '.join(ports.drops)}."
    return Seen(evidence, ", ".join(accepted), "\n".join(settings), "[[drops]]")


async def replay(ports: CloudPorts) -> Seen:
    if not ports.drops:
        raise Unsettled(f"{_NO_DROP}.")
    counts = []
    for name in ports.drops:
        port = await ports.log_in(name)
        await port.log_out()
        if port.unreadable:
            raise Failed(f"{name} replayed {port.unreadable:,} messages that could not be read.")
        counts.append(f"{len(_records(port)):,} on {name}")
    return Seen(f"The replay finished. Trade records: {', '.join(counts)}.")


async def streams(quoter: RawQuoter) -> Seen:
    _name(quoter)
    raise NeedsMiax("Ask MIAX which clouds each drop carries, and list them in its `clouds`.")


async def trade_ids(quoter: RawQuoter) -> Seen:
    drop, main = await quoter.ports.log_in(_name(quoter)), await quoter.ports.main()
    is_new = not quoter.fills()
    fill = await get_fill(quoter)
    terms = {"mpid": fill.mpid, "client_message_id": fill.client_message_id, "size": fill.size}
    record = await drop.until(
        lambda: drop.find(ClearingTrade, 0, **terms, action=TradeAction.NEW), quoter.timing.login
    )
    if record is None:
        raise Failed(f"The fill had no record on {drop.name}: {drop.ended or 'timed out'}.")
    ours, theirs = (fill.trade_id, fill.execution_id), (record.trade_id, record.execution_id)
    evidence = f"The trade and execution IDs were {ours} on MEI, and {theirs} on {drop.name}."
    if is_new and fill in main.heard:
        lag = drop.arrival(record) - main.arrival(fill)
        evidence += f" The record came {abs(lag) * 1000:.1f} ms {'after' if lag > 0 else 'before'}."
    return Seen(evidence, yes_or_no(ours == theirs))


async def correction(quoter: RawQuoter) -> Seen:
    old, new = await _change(
        quoter, "correct the price of", lambda each: each.action is TradeAction.CORRECTION
    )
    number = "old" if new.correction == old.correction else "new"
    evidence = f"Version {old.correction} was corrected by a record numbered {new.correction}."
    return Seen(evidence, f"the {number} number, and {_execution_id(old, new)}")


async def split(quoter: RawQuoter) -> Seen:
    def is_piece(record: ClearingTrade) -> bool:
        return record.action is TradeAction.NEW and bool(record.reference_trade_id)

    old, new = await _change(quoter, "split", is_piece)
    evidence = f"A piece of trade {old.trade_id} came as trade {new.trade_id}."
    return Seen(evidence, yes_or_no(new.trade_id != old.trade_id))


async def bust(quoter: RawQuoter) -> Seen:
    old, new = await _change(quoter, "bust", lambda each: each.action is TradeAction.CANCEL)
    repeats = "the" if (new.price, new.size) == (old.price, old.size) else "no"
    kind = new.correction_type
    evidence = "It came as a cancel."
    if kind is not CorrectionType.NONE:
        evidence += " Positions are right, but a bust may be reported as a correction to size 0."
    answer = f"type {kind.letter}, {repeats} price and size, and {_execution_id(old, new)}"
    return Seen(evidence, answer)


def _name(quoter: RawQuoter) -> str:
    """Of the first drop that carries the series."""
    for name, drop in quoter.ports.drops.items():
        if drop.carries(quoter.ports.cloud):
            return name
    raise Unsettled(f"{_NO_DROP} for this cloud.")


def _records(port: RawPort, since: int = 0) -> list[ClearingTrade]:
    return [each for each in port.heard[since:] if isinstance(each, ClearingTrade)]


async def _change(
    quoter: RawQuoter, verb: str, is_wanted: Callable[[ClearingTrade], bool]
) -> tuple[ClearingTrade, ClearingTrade]:
    """Have the staff change any trade. Gives its version before, and the record of the change."""
    name, mpid = _name(quoter), quoter.ports.mpid
    drop = await quoter.ports.log_in(name)
    since = len(drop.heard)

    def change() -> ClearingTrade | None:
        return next((r for r in _records(drop, since) if r.mpid == mpid and is_wanted(r)), None)

    with quoter.report.asking_staff(f"{verb} one of today's trades of {mpid}"):
        new = await drop.until(change, math.inf)
    if new is None:
        raise Failed(f"{name}: {drop.ended}.")
    trade = new.reference_trade_id or new.trade_id, new.side
    for old in reversed(_records(drop)[: _records(drop).index(new)]):
        if (old.trade_id, old.side) == trade and old.action is not TradeAction.CANCEL:
            return old, new
    raise Failed(f"It changed trade {trade[0]}, of which {name} has no earlier record.")


def _execution_id(old: ClearingTrade, new: ClearingTrade) -> str:
    return f"{'the same' if old.execution_id == new.execution_id else 'another'} Execution ID"
