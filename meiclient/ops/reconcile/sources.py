"""The firm's side of a day: from the exchange's replays, or afterwards from the journal."""

import time
from collections import Counter
from collections.abc import Iterable

from meiclient.capture import Record
from meiclient.capture.tally import Tally
from meiclient.client.session import Session
from meiclient.client.views.slices import sliced
from meiclient.host.runners.options import Options
from meiclient.host.runners.thread import SessionThread
from meiclient.model.config import Config
from meiclient.model.errors import InvalidArgument, NotSent
from meiclient.model.events import Execution
from meiclient.model.trades import Entry, Trade, TradeBook
from meiclient.model.values.prices import to_units
from meiclient.model.values.symbols import parse_date, printable
from meiclient.model.values.times import from_epoch
from meiclient.ops.ports import operator_ports
from meiclient.ops.reconcile.breaks import Day, is_cleared, with_the_drop
from meiclient.wire import mei
from meiclient.wire.codes import Side
from meiclient.wire.codes.clearing import ClearedLiquidity

_LOOK = 0.05  # seconds
_UNDERLYING = slice(*map(mei.SeriesUpdate.layout.offset, ("underlying", "root")))


def day_from_exchange(config: Config, timeout: float) -> Day:
    """It logs in on each cloud's operator ports and drops, or where there are none, on all."""
    named, drops = config.named_drops(), list[str]()
    for cloud in config.clouds:
        carrying = {name: drop for name, drop in named if drop.carries(cloud.name)}
        drops += [name for name, drop in carrying.items() if drop.operator] or carrying
    options = Options(ports=operator_ports(config) + drops, timeout=timeout, control=False)
    with SessionThread(config, options).open() as session:
        driver = session._runtime.driver
        with driver.lock:
            if problems := driver.positions.drop_problems():
                raise NotSent(
                    f"{problems[0]}. A drop takes one login, so while a strategy runs, use "
                    "--journal or a drop with operator = true."
                )
        patience = max((drop.confirm_ms for _, drop in named), default=0) / 1000
        bare = _without_drops(config)
        uncleared = {(e.execution_id, e.trade_id) for e in session.executions[:] if e.cloud in bare}
        trades = _joined(session, patience, uncleared) if drops else _fills(session)
        with driver.lock:
            others = driver.positions.entered_by_hand()
        by_symbol = Counter({driver.catalogue.series(row).symbol: n for row, n in others.items()})
        caveats = [*session.positions.caveats, *bare.values()]
        return Day(trades, bool(drops), by_symbol, caveats, uncleared)


def _without_drops(config: Config) -> dict[str, str]:
    """A caveat by cloud, where the config's drops carry only others."""
    return {
        cloud.name: f"No drop carries cloud {cloud.name}, so its fills were not compared with one."
        for cloud in config.clouds
        if cloud.ports and config.drops and not any(d.carries(cloud.name) for d in config.drops)
    }


def _joined(session: Session, patience: float, uncleared: set[tuple[int, int]]) -> list[Trade]:
    """The trades so far. One that only one side has yet reported is given time for the other."""
    driver, deadline = session._runtime.driver, time.monotonic() + patience
    book, trades = driver.positions.trades, dict[Trade, None]()
    assert book
    with driver.lock:
        log = list(zip(book.log, book.causes, strict=True))
    for part in sliced(driver, log):
        with driver.lock:  # those on a cloud that the config lacks are another host's
            trades |= {
                trade: None for trade, cause in part if cause.underlying in driver.catalogue.groups
            }
    late = [trade for trade in trades if is_cleared(trade, uncleared)]
    while (late := list(filter(with_the_drop, late))) and time.monotonic() < deadline:
        time.sleep(_LOOK)
    return list(trades)


def _fills(session: Session) -> list[Trade]:
    book = TradeBook()
    for fill in session.executions[:]:
        if isinstance(fill, Execution):
            names = fill.series.symbol, fill.series.underlying, fill.mpid
            terms = fill.side is Side.ASK, to_units(fill.price), fill.size
            ids = fill.trade_id, fill.execution_id, 0
            book.add_fill(Entry(*names, *terms, *ids, ClearedLiquidity.QUOTE, 0, ()))
    return book.trades()


def journals_of(config: Config, date: str) -> list[str]:
    """The files of all processes on a date, or `today`. Raises `InvalidArgument`."""
    day = from_epoch(time.time_ns()).date() if date.lower() == "today" else parse_date(date)
    folder = config.state_dir / "journal"
    if paths := sorted(map(str, folder.glob(f"{day}-*.pcapng"))):
        return paths
    raise InvalidArgument(printable(f"{folder} has no journal of {day}."))


def day_from_journal(config: Config, records: Iterable[Record]) -> Day:
    tally, listed = Tally(config.mpids), set[bytes]()
    for record in records:
        tally.add(record)
        if record.type == "SeriesUpdate" and record.protocol == "mei":
            listed.add(record.data[_UNDERLYING])
    tally.finish()
    names = {each.decode("latin-1").rstrip() for each in listed}
    trades = [  # those on a cloud that the config lacks are another host's
        each
        for each in tally.cleared.trades()
        if each.fill or not names or each.entries[0].underlying in names
    ]
    others = Counter[str]()
    for each in tally.corrections:
        others[each.contract] += each.contracts * (each.mpid in (None, *config.mpids))
    unclear = tally.unclear + tally.cleared.unclear
    caveats = [f"{unclear:,} fills or records could not be read."] * bool(unclear)
    caveats += ["The journals have no login to a drop."] * (
        bool(config.drops) and not tally.cleared.has_drop
    )
    bare = _without_drops(config)
    fills = (each.execution for each in tally.fills if each.cloud in bare)
    uncleared = {(each.execution_id, each.trade_id) for each in fills}
    return Day(trades, tally.cleared.has_drop, others, [*caveats, *bare.values()], uncleared)
