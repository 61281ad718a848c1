"""A session's state as plain JSON values, for the control socket and the dashboard.

Lists are cut to a fixed length, so the cost does not grow with the listing or the day's fills.
The exceptions are `holds`, and `resets`, which is left out unless it is asked for.
"""

import datetime
import enum
import os
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any

import attrs

from meiclient.client.session import Session
from meiclient.engine.front.basics import Pair
from meiclient.engine.front.driver import Driver
from meiclient.model.events import Event, Execution, StockExecution
from meiclient.model.series import Series
from meiclient.model.states import Hold
from meiclient.model.values.times import SECOND, from_epoch

State = dict[str, Any]

LISTED = 50  # fills, positions and protections
_SEARCHED = 10 * LISTED  # rows looked at to find the positions that are listed


def snapshot(
    session: Session, *, resets: bool = False, reset_elsewhere: Collection[Pair] = ()
) -> State:
    """Any thread may call this. docs/reference/control-socket.md lists the keys.

    The exchange announces no reset, so a session that only heard of a protection goes on believing
    in it. Those in `reset_elsewhere` are left out.
    """
    driver = session._runtime.driver
    queries, positions = driver.queries, driver.positions
    with driver.lock:
        protected = [
            (pair, cause, wanted)
            for pair, cause, wanted in queries.protected()
            if wanted or pair not in reset_elsewhere
        ]
        protected.sort(key=lambda each: not each[2])  # what it means to quote comes first
        return {
            "pid": os.getpid(),
            "mpids": list(driver.config.mpids),
            "time": from_epoch(driver.timers.wall()).isoformat(),
            "clock": driver.timers.now() / SECOND,
            "series": len(session.series),
            **_plain(queries.statistics()),
            "holds": [
                _plain_hold(hold, driver.holds.ids(hold.underlying))
                for hold in driver.holds.active()
            ],
            "protected": len(protected),
            "protections": [
                {"mpid": mpid, "underlying": underlying, "cause": str(cause), "wanted": wanted}
                for (mpid, underlying), cause, wanted in protected[:LISTED]
            ],
            "fills": [_plain_fill(fill) for fill in positions.executions[: -LISTED - 1 : -1]],
            "gross_position": positions.gross(),
            "positions": plain_positions(driver, positions.latest_rows(LISTED, _SEARCHED), LISTED),
            "caveats": positions.caveats(),
            **({"resets": queries.reset_pairs()} if resets else {}),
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


def plain_positions(driver: Driver, rows: Iterable[int], most: int | None = None) -> list[State]:
    """Those of the rows that are not flat. The caller holds the lock."""
    held = islice(filter(driver.positions.net, rows), most)
    return [
        {"series": str(driver.catalogue.series(row)), "net": driver.positions.net(row)}
        for row in held
    ]


def _plain_hold(hold: Hold, ids: Iterable[str]) -> State:
    """Spelt out, since there may be one for each underlying, and `_plain` is slow."""
    return {
        "underlying": hold.underlying,
        "reason": hold.reason,
        "since": hold.since.isoformat(),
        "ids": sorted(ids),
    }


def _plain_fill(fill: Execution | StockExecution) -> State:
    return {
        "time": fill.time.isoformat(),
        "mpid": fill.mpid,
        "series": str(fill.series) if isinstance(fill, Execution) else f"{fill.underlying} stock",
        "size": fill.signed_size,
        "price": str(fill.price),
    }
