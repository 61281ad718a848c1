"""All that the control socket can do. None of it quotes, or runs a caller's code."""

from typing import Protocol

import trio

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.engine.engine import Engine
from meiclient.engine.link import State
from meiclient.engine.outbox import Ticket
from meiclient.engine.store import HoldRecord
from meiclient.host.control.client import Json
from meiclient.host.control.hold_command import HoldCommand, plain_result
from meiclient.host.control.snapshot import plain_event, plain_positions, snapshot
from meiclient.model import events
from meiclient.model.errors import InvalidArgument, MeiError, StreamClosed
from meiclient.model.reports import CancelResult
from meiclient.model.states import Scope
from meiclient.model.values.prices import brief
from meiclient.wire.codes import CancelStatus

PULSE = 1.0  # seconds between the empty lines of a quiet `events`
_PAGE = 100  # positions between two turns of the loop


class Caller(Protocol):
    async def send(self, answer: Json) -> None: ...
    def has_left(self) -> bool: ...


async def carry_out(session: Session, request: Json, caller: Caller) -> None:
    """Raises `MeiError`."""
    verb = request.get("verb")
    if not isinstance(verb, str) or verb not in _VERBS:
        raise InvalidArgument(f"{brief(verb)} is not a verb. Use {', '.join(_VERBS)}.")
    # A process that was stopped finds old requests waiting, which later ones may have undone.
    # Only a kill that is on record nowhere else is worth obeying then.
    if not caller.has_left() or (verb == "kill" and "stored" not in request):
        await _VERBS[verb](session, request, caller)


async def _state(session: Session, request: Json, caller: Caller) -> None:
    state = snapshot(session, resets=bool(request.get("resets")))
    if request.get("underlyings"):
        state["underlyings"] = list(session.underlyings)
    await caller.send(state)
    if request.get("all_positions"):
        runtime = session._runtime
        with runtime.lock:
            rows = list(runtime.engine.positions.rows())
        for start in range(0, len(rows) + 1, _PAGE):
            with runtime.lock:
                page = plain_positions(runtime.engine, rows[start : start + _PAGE])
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
    switch = HoldCommand.from_request(request)
    results = kill(session, switch)
    if "stored" not in request:
        stored = await _store(session, switch.holds())
        with session._runtime as engine:
            engine.holds.sync(stored)
    await caller.send({"results": [plain_result(each) for each in await results]})


def kill(session: Session, switch: HoldCommand) -> Request[list[CancelResult]]:
    """Cancel, and obey the holds, which the caller stores. The request never fails."""
    ticket: Ticket[list[CancelResult]] = Ticket("")
    with session._runtime as engine:
        whole = engine.holds.place("kill by an operator", switch.holds())
        cancels = [
            cancel
            for underlying in switch.underlyings
            for mpid in engine.quoters
            for cloud in engine.market.clouds_for(underlying)
            for cancel in engine.cancels.open.get((cloud, mpid, underlying), [])
            if cancel.merges and cancel.scope is Scope.ALL
        ]

        def answer() -> None:
            results = [cancel.result() for cancel in cancels]
            engine.outbox.succeed(ticket, results + _elsewhere(engine, results))

        for cancel in cancels:
            # Nobody should wait, now or at closing, for ports that are gone for good.
            if all(port.state is State.ENDED for port in cancel.cloud.ports):
                cancel.finish(cancel.result().detail)
        whole.then(answer)
    return Request(session._runtime, ticket)


def _elsewhere(engine: Engine, results: list[CancelResult]) -> list[CancelResult]:
    """An answer for each cloud that is up and was not asked, because another lists the symbol."""
    asked = {(each.cloud, each.mpid, each.underlying) for each in results}
    clouds = dict.fromkeys(port.cloud.name for port in engine.ports if port.up)
    status = CancelStatus.INVALID_UNDERLYING
    return [
        CancelResult(cloud, each.mpid, each.underlying, each.confirmed, status, "not listed here")
        for each in results
        for cloud in clouds
        if (cloud, each.mpid, each.underlying) not in asked
    ]


async def _revive(session: Session, request: Json, caller: Caller) -> None:
    """The records on disk decide. Only what the session has tried to quote is reset."""
    switch, runtime = HoldCommand.from_request(request), session._runtime
    if "stored" not in request:
        with runtime.lock:
            lifts = switch.lifts(
                {each: runtime.engine.holds.ids(each) for each in switch.underlyings}
            )
        switch.underlyings = [each.hold.underlying for each in lifts]
        await _store(session, lifts)
    names, records = set(switch.underlyings), runtime.engine.store.holds()
    with runtime as engine:
        engine.holds.sync(records)
        guards = [
            guard
            for quoter in engine.quoters.values()
            for guard in quoter.guards.values()
            if guard.wanted and (None in names or guard.underlying in names)
        ]
        resets = [engine.outbox.gather("", [each.ticket for each in g.resets]) for g in guards]
    underlyings = []
    for guard, reset in zip(guards, resets, strict=True):
        try:
            await Request(runtime, reset)
            why_not = session.mpid(guard.quoter.mpid).underlyings[guard.underlying].why_not()
        except MeiError as error:
            why_not = str(error)
        underlyings.append(
            {"mpid": guard.quoter.mpid, "underlying": guard.underlying, "why_not": why_not}
        )
    await caller.send({"underlyings": underlyings})


async def _store(session: Session, records: list[HoldRecord]) -> list[HoldRecord]:
    save = session._runtime.engine.store.record_hold
    stored: list[HoldRecord] = []
    with trio.CancelScope(shield=True):  # a caller who leaves does not take the hold along
        await trio.to_thread.run_sync(stored.extend, map(save, records))
    return stored


_VERBS = {"state": _state, "events": _events, "kill": _kill, "revive": _revive}
_EVENTS = {
    name: kind
    for name, kind in vars(events).items()
    if isinstance(kind, type) and issubclass(kind, events.Event)
    if kind not in (events.Event, events.MarketData)  # those would bring every tick
}
