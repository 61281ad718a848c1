"""The desk's verbs that only read. A long answer goes in pages, with turns of the loop between."""

from __future__ import annotations

import datetime
import importlib
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import trio

from meiclient.client.session import Session
from meiclient.host.control.client import Json
from meiclient.host.control.verbs import Caller
from meiclient.host.state.audit import plain_entry
from meiclient.model.values.symbols import parse_date, parse_underlying

if TYPE_CHECKING:
    from meiclient.engine.front.overview import Overview
    from meiclient.model.chain import Rows

_PAGE = 250  # underlyings, series or entries of the audit log


async def overview_of(session: Session, underlying: str | None) -> Overview:
    """Raises `NotListed`."""
    # NumPy takes a tenth of a second to import, and the strategy may not have needed it.
    await trio.to_thread.run_sync(importlib.import_module, "meiclient.engine.front.overview")
    driver = session._runtime.driver
    with driver.lock:
        return driver.desk.overview(underlying)


def row_pages(overview: Overview, size: int = 5000) -> Iterator[Rows]:
    return (overview.rows[start : start + size] for start in range(0, len(overview.rows), size))


async def status(session: Session, request: Json, caller: Caller) -> None:
    driver, asked = session._runtime.driver, request.get("underlying")
    name = None if asked is None else parse_underlying(asked)
    if name is None or name in driver.catalogue.groups:
        overview = await overview_of(session, name)
        for rows in row_pages(overview, 10_000):
            with driver.lock:
                overview.count(rows)
            await trio.lowlevel.checkpoint()
        for start in range(0, len(overview.names), _PAGE):
            with driver.lock:
                page = list(map(overview.underlying, overview.names[start : start + _PAGE]))
            await caller.send({"underlyings": page, "more": True})
        for rows in row_pages(overview, _PAGE) if name else ():
            with driver.lock:
                page = overview.series(rows)
            await caller.send({"series": page, "more": True})
    await caller.send({"caveats": session.positions.caveats, "more": False})


async def audit(session: Session, request: Json, caller: Caller) -> None:
    since = parse_date(request.get("since", datetime.date.min))
    entries, more = map(plain_entry, session._runtime.driver.store.audit_log(since)), True
    while more:
        page = await trio.to_thread.run_sync(list, islice(entries, _PAGE), abandon_on_cancel=True)
        await caller.send({"entries": page, "more": (more := len(page) == _PAGE)})
