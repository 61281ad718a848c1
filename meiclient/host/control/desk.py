"""The desk's verbs that change something: `limits`, `withdraw`, `adjust`, `opening`, `reset`.

A command stores its change itself, so that it needs no session. It sends the request twice: with
the `stage` "check" before that, and "stored" after. With no `stage`, the session does it all.
"""

import datetime
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import trio

from meiclient.client.requests import Request
from meiclient.client.session import Session
from meiclient.host.control.client import Json
from meiclient.host.control.hold_command import HoldCommand
from meiclient.host.control.status import overview_of
from meiclient.host.control.verbs import Caller
from meiclient.host.journal.notes import write_notes
from meiclient.model.desk import limits, positions, withdrawals
from meiclient.model.desk.change import Change
from meiclient.model.errors import InvalidArgument, MeiError
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import near_match
from meiclient.model.values.times import EXCHANGE_ZONE

Unlisted = dict[str, str]  # what a request names and the session does not list, with a sentence

_LOOK = 0.02  # seconds between looks at what still rests
_NAMED = 10


async def _change(
    session: Session,
    request: Json,
    caller: Caller,
    change: Callable[[], Change],
    unlisted: Unlisted,
    report: Callable[[], Awaitable[Json]],
    refusal: str | None = None,
    ignored: Sequence[str | None] = (),
) -> None:
    """`ignored` says, for each part of the change, why this session would not obey it."""
    runtime, stage = session._runtime, request.get("stage")
    if stage == "check":
        with runtime.driver.lock:
            clouds = sorted({port.cloud for port in runtime.driver.ports.states() if port.up})
        found = {"unlisted": unlisted, "refusal": refusal, "ignored": ignored, "clouds": clouds}
        await caller.send(found)
        return
    if stage == "stored":
        await _read(session)
        await caller.send(await report())
        return
    if stage is not None:
        raise InvalidArgument(f'stage must be "check" or "stored", not {brief(stage)}.')
    if refusal := next(filter(None, [refusal, *ignored, *unlisted.values()]), None):
        raise InvalidArgument(refusal)
    made = change()
    with runtime as driver:
        stored = Request(runtime, driver.desk.commit(made))
    if changed := await stored:
        await trio.to_thread.run_sync(write_notes, session.config, made.notes)
    await caller.send({"changed": changed, **await report()})


async def _read(session: Session) -> None:
    with session._runtime as driver:
        read = Request(session._runtime, driver.desk.read())
    await read
    await fetch_from_firm(session)


async def fetch_from_firm(session: Session) -> None:
    """A desk on another host stores its change on the server, and may be quicker than the copy."""
    with session._runtime as driver:
        fetched = driver.firm and Request(session._runtime, driver.firm.refresh())
    if fetched:
        await fetched


async def refresh(session: Session, request: Json, caller: Caller) -> None:
    """Obey the stored records now, and not at the next look."""
    await _read(session)
    await caller.send({})


def _unlisted(session: Session, underlyings: Iterable[str | None]) -> Unlisted:
    listed, unlisted = session._runtime.driver.catalogue.groups, {}
    for number, name in enumerate(each for each in underlyings if each and each not in listed):
        near = near_match(name, listed) if number < 3 else ""
        unlisted[name] = f"{name} is not listed." + f" Did you mean {near}?" * bool(near)
    return unlisted


def _now() -> datetime.datetime:
    return datetime.datetime.now(EXCHANGE_ZONE)


def _arguments(request: Json, *keys: str) -> dict[str, Any]:
    return {key: request.get(key) for key in (*keys, "reason")} | {"time": _now()}


def _mapping(request: Json, key: str, sample: str) -> Mapping[str, object]:
    if not isinstance(value := request.get(key), dict):
        raise InvalidArgument(f"{key} must be an object such as {sample}, not {brief(value)}.")
    return value


async def _standing(
    session: Session, underlyings: Collection[str], part: withdrawals.Withdrawal | None = None
) -> int:
    """Wait for the exchange to take down what was withdrawn. Returns how much it may not have."""
    driver = session._runtime.driver
    deadline = trio.current_time() + session.config.session.request_timeout_ms / 1000
    with driver.lock:
        unanswered = driver.desk.unanswered(underlyings, part)
    while True:
        with driver.lock:
            is_counted = unanswered.look()
        if is_counted and (not unanswered.count or trio.current_time() >= deadline):
            return unanswered.count
        await trio.sleep(_LOOK * is_counted)


async def change_limits(session: Session, request: Json, caller: Caller) -> None:
    desk = session._runtime.driver.desk
    settings, clear = (
        _mapping({"set": {}} | request, "set", '{"max_position": 100}'),
        request.get("clear"),
    )
    changes = limits.parse_changes(settings.items(), request.get("reason", ""), _now())

    def change() -> Change:
        cleared = desk.limits_in_force().named(clear)
        return limits.set_limits(changes, cleared, request.get("reason", ""), _now())

    async def in_force() -> Json:
        rows = await trio.to_thread.run_sync(list, desk.limits_in_force().rows())
        return {"limits": rows, "withdrawn": desk.withdrawn_for_limits()}

    async def report() -> Json:
        names = [each.underlying for each in changes if each.underlying]
        is_for_all = clear or len(names) < len(changes)
        standing = await _standing(session, list(session.underlyings) if is_for_all else names)
        return await in_force() | {"standing": standing}

    if not (changes or clear or "stage" in request):
        await caller.send(await in_force())
        return
    unlisted = _unlisted(session, dict.fromkeys(each.underlying for each in changes))
    ignored = await trio.to_thread.run_sync(list, map(desk.limits_in_force().refusal, changes))
    await _change(session, request, caller, change, unlisted, report, ignored=ignored)


async def withdraw(session: Session, request: Json, caller: Caller) -> None:
    driver = session._runtime.driver
    part = withdrawals.Withdrawal(**_arguments(request, "underlying", "expiry", "side", "right"))
    unlisted = _unlisted(session, [part.underlying])
    overview = None if unlisted else await overview_of(session, part.underlying)
    if overview and part.expiry:
        with driver.lock:
            expiries = overview.expiries()
        if part.expiry not in expiries:
            text = f"{part.underlying} has no expiry {part.expiry}. It has {', '.join(expiries)}."
            unlisted[part.underlying] = text

    async def report() -> Json:
        standing = await _standing(session, [part.underlying], part)
        return {"listed": not unlisted, "standing": standing}

    await _change(session, request, caller, partial(withdrawals.withdraw, part), unlisted, report)


async def adjust(session: Session, request: Json, caller: Caller) -> None:
    driver = session._runtime.driver
    entry = positions.Adjustment(**_arguments(request, "id", "series", "by", "price", "mpid"))
    terms = positions.parse_series(entry.series)
    row = driver.catalogue.find(*terms)
    unlisted = {} if row is not None else {entry.series: f"No {terms} is listed."}
    refusal = None
    if driver.desk.adjustment(entry.id) not in (None, (row, entry.by)):
        refusal = f"The ID {brief(entry.id)} was entered with other values. Use a new one."

    async def report() -> Json:
        with driver.lock:
            counted = row is not None and driver.desk.adjustment(entry.id) == (row, entry.by)
            return {"position": driver.positions.net(row or 0) if counted else None}

    change = partial(positions.adjust, session.trading_date, entry)
    await _change(session, request, caller, change, unlisted, report, refusal)


async def set_opening(session: Session, request: Json, caller: Caller) -> None:
    driver = session._runtime.driver

    def change() -> Change:
        given = _mapping(request, "opening", '{"SPY   270115C00600000": 20}')
        opening = positions.parse_opening(given.items())
        return positions.set_opening(
            session.trading_date, opening, request.get("reason", ""), _now()
        )

    async def report() -> Json:
        with driver.lock:
            waiting = driver.desk.unlisted_opening()
        return {"unlisted": len(waiting), "first_unlisted": list(map(str, waiting[:_NAMED]))}

    await _change(session, request, caller, change, {}, report)


async def reset(session: Session, request: Json, caller: Caller) -> None:
    """With `owned`, it takes over nothing of a dead process's that it has not tried to quote."""
    runtime, rows = session._runtime, []
    command, user = HoldCommand.from_request(request), str(request.get("user") or "")
    if None in command.underlyings:
        raise InvalidArgument("Name each underlying to reset.")
    names = list(filter(None, command.underlyings))
    unlisted = _unlisted(session, names)
    for name in names:
        await trio.lowlevel.checkpoint()
        with runtime as driver:
            mpids = [] if name in unlisted else driver.desk.owners(name)
            if not (mpids or name in unlisted or request.get("owned")):
                mpids = driver.desk.orphans(name)
            for mpid in mpids:
                hold = driver.holds.covering(name)
                future = None if hold else driver.desk.reset(mpid, name, command.reason, user)
                rows.append((mpid, name, hold, Request(runtime, future) if future else None))
    found = []
    for mpid, name, hold, begun in rows:
        row: Json = {"mpid": mpid, "underlying": name, "held": bool(hold), "reset": False}
        try:
            if begun:
                await begun
            why_not = session.mpid(mpid).underlyings[name].why_not()
            found.append(row | {"reset": bool(begun), "why_not": why_not})
        except MeiError as error:
            found.append(row | {"why_not": str(error)})
    await caller.send({"underlyings": found, "unlisted": unlisted})


async def lift_withdrawals(session: Session, command: HoldCommand) -> None:
    """For a `revive` that stores its own lifts."""
    with session._runtime as driver:
        asked = set(command.underlyings)
        parts = [each for each in driver.desk.withdrawals() if asked & {None, each.underlying}]
        if not parts:
            return
        change = withdrawals.lift(parts, command.reason, command.time)
        stored = Request(session._runtime, driver.desk.commit(change))
    await stored
