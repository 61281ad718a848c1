"""A session's state as plain JSON values, for the control socket and the dashboard.

Every list is cut to a fixed length, so the cost does not grow with the listing or the day's fills.
The one exception, `resets`, is left out unless it is asked for.
"""

import datetime
import enum
import os
from collections.abc import Collection, Iterable
from itertools import chain, islice
from typing import Any

import attrs

from meiclient.client.session import Session
from meiclient.engine.engine import Engine
from meiclient.engine.guard import Guard
from meiclient.engine.store import Pair
from meiclient.model.events import Event, Execution, StockExecution
from meiclient.model.series import Series
from meiclient.model.values.times import SECOND, from_epoch

State = dict[str, Any]

LISTED = 50  # fills, positions and protections
_SEARCHED = 10 * LISTED  # rows looked at to find the positions that are listed


def snapshot(
    session: Session, *, resets: bool = False, reset_elsewhere: Collection[Pair] = ()
) -> State:
    """Any thread may call this. docs/operator.md lists the keys.

    The exchange announces no reset, so a session that only heard of a protection goes on believing
    in it. Those in `reset_elsewhere` are left out.
    """
    engine = session._runtime.engine
    with session._runtime.lock:
        guards = [guard for quoter in engine.quoters.values() for guard in quoter.guards.values()]
        protected = [
            (guard, protection)
            for guard in guards
            if (protection := guard.quotes) and (guard.wanted or guard.pair not in reset_elsewhere)
        ]
        protected.sort(key=lambda each: not each[0].wanted)  # what it means to quote comes first
        fills = engine.positions.log[: -LISTED - 1 : -1]
        return {
            "pid": os.getpid(),
            "mpids": list(engine.config.mpids),
            "time": from_epoch(engine.timers.wall()).isoformat(),
            "clock": engine.timers.now() / SECOND,
            "series": len(session.series),
            **_plain(engine.statistics()),
            "holds": [
                _plain(hold) | {"ids": sorted(engine.holds.ids(underlying))}
                for underlying, hold in engine.holds.active.items()
            ],
            "protected": len(protected),
            "protections": [
                {
                    "mpid": guard.quoter.mpid,
                    "underlying": guard.underlying,
                    "cause": str(cause),
                    "wanted": guard.wanted,
                }
                for guard, cause in protected[:LISTED]
            ],
            "fills": [_plain_fill(fill) for fill in fills],
            "gross_position": sum(engine.gate.gross),
            "positions": plain_positions(engine, _latest_rows(engine), LISTED),
            "caveats": engine.positions.caveats(),
            **({"resets": [guard.pair for guard in guards if _is_reset(guard)]} if resets else {}),
        }


def drop_lifted(states: Collection[State]) -> set[Pair]:
    """Take out of each state the protections that another has reset, and return all the resets."""
    resets = {(mpid, name) for state in states for mpid, name in state.get("resets", ())}
    for state in states:
        listed = state["protections"]
        state["protections"] = [
            each
            for each in listed
            if each.get("wanted") or (each["mpid"], each["underlying"]) not in resets
        ]
        state["protected"] -= len(listed) - len(state["protections"])
    return resets


def _is_reset(guard: Guard) -> bool:
    """Whether the session has reset it, and has heard of no protection since."""
    return guard.quotes is None and guard.simple_notices.reset_port is not None


def plain_event(event: Event) -> State:
    return {"type": type(event).__name__, **_plain(event)}


def _plain(value: Any) -> Any:
    match value:
        case enum.Enum():
            return value.name.lower()
        case None | str() | int() | float():
            return value
        case datetime.date():
            return value.isoformat()
        case bytes():
            return value.hex()
        case tuple() | list():
            return [_plain(each) for each in value]
    if attrs.has(type(value)) and not isinstance(value, Series):
        # A tag is the user's own object, and even printing it would run their code.
        names = (field.name for field in attrs.fields(type(value)) if field.name != "tag")
        return {name: _plain(getattr(value, name)) for name in names if name[0] != "_"}
    return str(value)


def plain_positions(engine: Engine, rows: Iterable[int], most: int | None = None) -> list[State]:
    """Those of the rows that are not flat. The caller holds the lock."""
    held = islice(filter(engine.gate.position_of, rows), most)
    return [
        {"series": str(engine.catalogue.series(row)), "net": engine.gate.position_of(row)}
        for row in held
    ]


def _latest_rows(engine: Engine) -> Iterable[int]:
    """The series that traded last, and then others that have had a position."""
    book = engine.positions
    latest = (fill for fill in book.log[: -LISTED - 1 : -1] if isinstance(fill, Execution))
    rows = chain(
        (engine.catalogue.row_of(fill.series) for fill in latest),
        (row for _, row in reversed(book.by_mpid)),
        (row for row, _ in book._adjustments.values()),
        book._opening,
    )
    return dict.fromkeys(islice(rows, _SEARCHED))


def _plain_fill(fill: Execution | StockExecution) -> State:
    return {
        "time": fill.time.isoformat(),
        "mpid": fill.mpid,
        "series": str(fill.series) if isinstance(fill, Execution) else f"{fill.underlying} stock",
        "size": fill.signed_size,
        "price": str(fill.price),
    }
