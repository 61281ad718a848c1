"""Where MEI, the drop and a clearer's statement disagree."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from attrs import frozen

from meiclient.model.trades import Entry, Trade
from meiclient.model.values.prices import to_decimal
from meiclient.ops.reconcile.statement import Statement


@frozen
class Day:
    """The firm's own side.

    Attributes:
        others: Overnight positions and adjustments, by OCC symbol.
        caveats: Why trades may be missing.
        uncleared: The execution and trade IDs of the fills on clouds that no drop carries.
    """

    trades: list[Trade]
    has_drop: bool
    others: Counter[str]
    caveats: list[str]
    uncleared: Collection[tuple[int, int]] = ()


class Break(NamedTuple):
    """`ours` and `theirs` are in the order in which `between` names them."""

    between: str
    contract: str
    what: str
    ours: str | int
    theirs: str | int


def find_breaks(day: Day, statement: Statement | None) -> list[Break]:
    compared = (trade for trade in day.trades if is_cleared(trade, day.uncleared))
    found = sorted(filter(None, map(with_the_drop, compared))) if day.has_drop else []
    if statement:
        options = [each for trade in day.trades for each in trade.standing if not each.is_stock]
        between = f"{'drop' if day.has_drop else 'MEI'}/clearer"
        if statement.kind == "positions":
            found += _in_positions(between, options, day.others, statement)
        else:
            found += _in_trades(between, options, statement)
    return found


def is_cleared(trade: Trade, uncleared: Collection[tuple[int, int]]) -> bool:
    """Whether a drop should have it."""
    fill = trade.fill
    return not fill or trade.is_confirmed or (fill.execution_id, fill.trade_id) not in uncleared


def with_the_drop(trade: Trade) -> Break | None:
    """A bust or a correction is no break: MEI never hears of one."""
    fill, record = trade.fill, trade.original
    if fill and record:
        is_break = (fill.size, fill.price, fill.mpid) != (record.size, record.price, record.mpid)
    else:
        is_break = record.is_from_mei if record else not trade.is_confirmed
    entry = fill or record
    if not (is_break and entry):
        return None
    what = f"execution {entry.execution_id}"
    return Break("MEI/drop", entry.symbol, what, _terms(fill), _terms(record))


def _terms(entry: Entry | None) -> str:
    if entry is None:
        return "none"
    return f"{entry.mpid} {_verb(entry.sold)} {entry.size} at {to_decimal(entry.price)}"


def _verb(sold: bool) -> str:
    return "sold" if sold else "bought"


def _in_positions(
    between: str, versions: Iterable[Entry], others: Counter[str], statement: Statement
) -> Iterator[Break]:
    ours, theirs = others.copy(), statement.positions
    for version in versions:
        ours[version.symbol] += version.signed_size
    for symbol in sorted(ours.keys() | theirs.keys()):
        if ours[symbol] != theirs[symbol]:
            yield Break(between, symbol, "position", ours[symbol], theirs[symbol])


def _in_trades(between: str, versions: Iterable[Entry], statement: Statement) -> Iterator[Break]:
    """By the contracts at each price, since a clearer may add such trades together."""
    ours, theirs = Counter[tuple[str, bool, int]](), statement.trades
    for version in versions:
        ours[version.symbol, version.sold, version.price] += version.size
    for key in sorted(ours.keys() | theirs.keys()):
        if ours[key] != theirs[key]:
            what = f"{_verb(key[1])} at {to_decimal(key[2])}"
            yield Break(between, key[0], what, ours[key], theirs[key])
