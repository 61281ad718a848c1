"""All that the control socket can do. None of it quotes, or runs a caller's code."""

import trio

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.front.basics import HoldRecord
from meiclient.host.control import desk, status
from meiclient.host.control.client import Json
from meiclient.host.control.hold_command import HoldCommand, plain_result
from meiclient.host.control.snapshot import plain_event, plain_positions, snapshot
from meiclient.host.control.verbs import Caller, Verb, added_to
from meiclient.model import events
from meiclient.model.clearing_events import Bust, ClearingRecord, Correction
from meiclient.model.errors import InvalidArgument, MeiError, StreamClosed
from meiclient.model.reports import CancelResult
from meiclient.model.values.prices import brief

PULSE = 1.0  # seconds between the empty lines of a quiet `events`
_PAGE = 100  # positions or holds between two turns of the loop


async def carry_out(session: Session, request: Json, caller: Caller) -> None:
    """Raises `MeiError`."""
    verb, verbs = request.get("verb"), _COMMANDS | added_to(session)
    if not isinstance(verb, str) or verb not in verbs:
        raise InvalidArgument(f"{brief(verb)} is not a verb. Use {', '.join(verbs)}.")
    # A process that was stopped finds old requests waiting, which later ones may have undone.
    # Only a kill that is on record nowhere else is worth obeying then.
    if not caller.has_left() or (verb == "kill" and "stored" not in request):
        await verbs[verb](session, request, caller)


async def _state(session: Session, request: Json, caller: Caller) -> None:
    state = snapshot(session, resets=bool(request.get("resets")))
    if request.get("underlyings"):
        state["underlyings"] = list(session.underlyings)
    if request.get("owned"):
        with session._runtime.driver.lock:
            state["owned"] = sorted(session._runtime.driver.desk.owned())
    await caller.send(state)
    if request.get("all_positions"):
        await _all_positions(session, caller)


async def _positions(session: Session, request: Json, caller: Caller) -> None:
    await caller.send({"caveats": session.positions.caveats, "more": True})
    await _all_positions(session, caller)


async def _all_positions(session: Session, caller: Caller) -> None:
    driver = session._runtime.driver
    with driver.lock:
        rows = list(driver.positions.rows())
    for start in range(0, len(rows) + 1, _PAGE):
        with driver.lock:
            page = plain_positions(driver, rows[start : start + _PAGE])
        await caller.send({"positions": page, "more": start + _PAGE <= len(rows)})


async def _events(session: Session, request: Json, caller: Caller) -> None:
    names = request.get("types", [])
    if not isinstance(names, list) or not all(str(name) in _EVENTS for name in names):
        raise InvalidArgument(f'types must be a list such as ["Execution"], not {brief(names)}.')
    with session.events(*{_EVENTS[name] for name in names}) as stream:
        line: Json = {}  # the first says that the stream is open
        while True:
            await caller.send(line)
            line = {}
            with trio.move_on_after(PULSE):
                try:
                    line = {"event": plain_event(await stream.receive())}
                except StreamClosed:
                    return


async def _kill(session: Session, request: Json, caller: Caller) -> None:
    command = HoldCommand.from_request(request)
    cancels: list[Request[list[CancelResult]]] = []
    stores = []
    for records in _pages(command.holds()):
        if cancels:  # shielded, since a caller who is cut off must not take the rest along
            await trio.lowlevel.cancel_shielded_checkpoint()
        cancels.append(_place(session, records))
        if "stored" not in request:
            stores.append(_store(session, records))
    for stored in stores:
        await stored
    results: list[Json] = []
    for cancel in cancels:
        results += map(plain_result, await cancel)
    session._runtime.driver.keep_alive()  # there may be 60,000 to encode
    await caller.send({"results": results})


def kill(session: Session, command: HoldCommand) -> Request[list[CancelResult]]:
    """Cancel, and obey the holds, which the caller stores. The request never fails."""
    return _place(session, command.holds())


def _place(session: Session, records: list[HoldRecord]) -> Request[list[CancelResult]]:
    with session._runtime as driver:
        return Request(session._runtime, driver.holds.place(records))


async def _revive(session: Session, request: Json, caller: Caller) -> None:
    """The records on disk decide. Only what the session has tried to quote is reset."""
    command, runtime = HoldCommand.from_request(request), session._runtime
    if "stored" not in request:
        await desk.lift_withdrawals(session, command)
        with runtime.driver.lock:
            held = {each: runtime.driver.holds.ids(each) for each in command.underlyings}
        lifts = command.lifts(held)
        command.underlyings = [each.hold.underlying for each in lifts]
        for stored in [_store(session, records) for records in _pages(lifts)]:
            await stored
    await desk.fetch_from_firm(session)
    with runtime as driver:
        read = Request(runtime, driver.holds.read())
    await read
    with runtime as driver:
        resets = driver.holds.resets(set(command.underlyings))
    underlyings = []
    for (mpid, underlying), reset in resets.items():
        try:
            await Request(runtime, reset)
            why_not = session.mpid(mpid).underlyings[underlying].why_not()
        except MeiError as error:
            why_not = str(error)
        underlyings.append({"mpid": mpid, "underlying": underlying, "why_not": why_not})
    await caller.send({"underlyings": underlyings})


def _store(session: Session, records: list[HoldRecord]) -> Request[list[HoldRecord]]:
    with session._runtime as driver:
        return Request(session._runtime, driver.holds.store(records))


def _pages(records: list[HoldRecord]) -> list[list[HoldRecord]]:
    return [records[start : start + _PAGE] for start in range(0, len(records), _PAGE)]


_COMMANDS: dict[str, Verb] = {
    "state": _state,
    "events": _events,
    "kill": _kill,
    "revive": _revive,
    "status": status.status,
    "limits": desk.change_limits,
    "withdraw": desk.withdraw,
    "reset": desk.reset,
    "adjust": desk.adjust,
    "opening": desk.set_opening,
    "positions": _positions,
    "audit": status.audit,
    "refresh": desk.refresh,
}
_EVENTS = {
    name: kind
    for name, kind in vars(events).items()
    if isinstance(kind, type) and issubclass(kind, events.Event)
    if kind not in (events.Event, events.MarketData)  # those would bring every tick
} | {kind.__name__: kind for kind in (Bust, ClearingRecord, Correction)}
