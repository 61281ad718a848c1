"""A day's fills, positions, rejections and round trips, as tables."""

from collections import Counter
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import NamedTuple

from meiclient.capture import Record
from meiclient.capture.cleared import contract_name
from meiclient.capture.tally import Position, Tally
from meiclient.capture.times import clock_text
from meiclient.model.values.prices import to_decimal

Cell = str | int | Decimal | None


class Table(NamedTuple):
    columns: tuple[str, ...]
    rows: list[tuple[Cell, ...]]


def sum_up(records: Iterable[Record]) -> Tally:
    """What each of `TABLES` is made from."""
    tally = Tally()
    for record in records:
        tally.add(record)
    tally.finish()
    return tally


def _fills(tally: Tally) -> Table:
    columns = ("date", "time", "cloud", "mpid", "contract", "side", "size", "price", "liquidity")
    return Table(
        (*columns, "execution_id", "trade_id"),
        [
            (
                *(str(day), clock_text(fill.time), cloud, fill.mpid, contract),
                *(fill.side.name, fill.size, to_decimal(fill.price), fill.liquidity.name),
                *(fill.execution_id, fill.trade_id),
            )
            for day, cloud, contract, fill in tally.fills
        ],
    )


def _positions(tally: Tally) -> Table:
    """A correction that names no MPID goes to the one that traded, unless several did."""
    mpids = {mpid for mpid, _ in tally.positions}
    only = mpids.pop() if len(mpids) == 1 else ""
    opening, adjusted = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for each in tally.corrections:
        (opening if each.id is None else adjusted)[each.mpid or only, each.contract] += (
            each.contracts
        )
    extra = {"opening": opening, "adjusted": adjusted} if opening or adjusted else {}
    rows: list[tuple[Cell, ...]] = []
    for key in sorted({*tally.positions, *opening, *adjusted}):
        held, others = tally.positions.get(key, Position()), [each[key] for each in extra.values()]
        rows.append(
            (
                *(*key, held.bought - held.sold + sum(others)),
                *(held.bought, _average(held.paid, held.bought)),
                *(held.sold, _average(held.received, held.sold), *others),
            )
        )
    columns = "mpid", "contract", "net", "bought", "average_bought", "sold", "average_sold"
    return Table((*columns, *extra), rows)


def _clearing(tally: Tally) -> Table:
    """The drop's records that MEI has no fill for."""
    return Table(
        ("date", "time", "mpid", "contract", "kind", "side", "size", "price", "trade_id", "number"),
        [
            (
                *(str(day), clock_text(each.time), each.mpid, contract_name(each), each.kind),
                *("SOLD" if each.sold else "BOUGHT", 0 if each.is_withdrawal else each.size),
                *(to_decimal(each.price), each.trade_id, each.number),
            )
            for day, each in tally.cleared.amendments
        ],
    )


def _adjustments(tally: Tally) -> Table:
    return Table(
        ("date", "time", "id", "mpid", "contract", "contracts", "price"),
        [
            (
                *(str(each.time.date()), f"{each.time:%H:%M:%S}", each.id, each.mpid or ""),
                *(each.contract, each.contracts, Decimal(each.price) if each.price else None),
            )
            for each in tally.corrections
            if each.id is not None
        ],
    )


def _average(amount: int, size: int) -> Decimal | None:
    return to_decimal((2 * amount + size) // (2 * size)) if size else None


def _rejections(tally: Tally) -> Table:
    counted = sorted(
        tally.rejections.items(), key=lambda item: (-item[1], item[0][0], item[0][1].name)
    )
    return Table(
        ("request", "reason", "count", "explanation"),
        [(request, status.name, count, status.explanation) for (request, status), count in counted],
    )


def _round_trips(tally: Tally) -> Table:
    rows: list[tuple[Cell, ...]] = []
    for request, durations in sorted(tally.round_trips.items()):
        times = [*map(durations.percentile, (500, 900, 990, 999)), durations.longest]
        rows.append((request, durations.count, *(Decimal(f"{ns / 1000:.1f}") for ns in times)))
    return Table(("request", "count", "p50_us", "p90_us", "p99_us", "p99.9_us", "max_us"), rows)


TABLES: dict[str, Callable[[Tally], Table]] = {
    "fills": _fills,
    "positions": _positions,
    "clearing": _clearing,
    "adjustments": _adjustments,
    "rejections": _rejections,
    "round-trips": _round_trips,
}
