"""The desk's tables, which the commands, the REPL and `monitor` share."""

import re
from collections.abc import Iterable, Iterator, Sequence

from meiclient.cli.render.symbol_text import join_symbols
from meiclient.host.control.client import Json, process_name
from meiclient.model.desk.positions import Adjustment, parse_series
from meiclient.model.desk.withdrawals import Withdrawal
from meiclient.ops.report import Cell, Table

_AGAINST = "max_underlying_position", "max_position", "max_quote_size"
_RATES = {"max_filled_contracts": "Filled", "max_messages_per_second": "Messages"}
# A strategy is told to call something. An operator has a command for it.
_ADVICE = (
    (re.compile(r"Call revive\(reason\), or run `.*`,"), "Run `meiclient resume --all`"),
    (re.compile(r'Call revive\(reason, "(.*)"\), or run `.*`,'), r"Run `meiclient resume \1`"),
    (
        re.compile(r'Call (?:mpid\(\S+\)\.)?(?:reset_protection|take_over)\("(.*)"\)'),
        r"Run `meiclient reset \1`",
    ),
)


def for_operator(why_not: str) -> str:
    for pattern, advice in _ADVICE:
        why_not = pattern.sub(advice, why_not)
    return why_not


def underlyings(rows: Sequence[Json], *, brief: bool = False) -> Table:
    """With `brief` the state starts with one word, for a column that may be cut short."""
    columns = "Underlying", "Owner", "Resting", "In doubt", "Net", "Gross", "Worst case", "Size"
    rates = [key for key in _RATES if any(key in row["used"] for row in rows)]
    return Table(
        (*columns, *map(_RATES.__getitem__, rates), "State"),
        [
            (
                *(row["underlying"], _owner(row), row["resting"], row["in_doubt"], row["position"]),
                *(_against(row, key) for key in (*_AGAINST, *rates)),
                _state(row, brief),
            )
            for row in rows
        ],
    )


def _owner(row: Json) -> str:
    return f"{process_name(row)} {' '.join(row['mpids'])}" if row["mpids"] else "-"


def _against(row: Json, key: str) -> str:
    return "/".join(str(each[key]) for each in (row["used"], row["limits"]) if key in each)


def _state(row: Json, brief: bool) -> str:
    if row["why_not"]:
        return f"{row['refused'].replace('_', ' ')}: " * brief + for_operator(row["why_not"])
    parts = [str(Withdrawal(**each))[len(row["underlying"]) + 1 :] for each in row["withdrawals"]]
    if not all(parts):
        return "withdrawn"
    return f"part withdrawn: {', '.join(parts)}" if parts else "quotable"


def urgency(row: Json) -> tuple[bool, bool, float]:
    """Sorts first what a person should see first: owned, then stopped, then near a limit."""
    limits, used = row["limits"], row["used"]
    shares = [used[key] / max(limits[key], 1) for key in (*_AGAINST[:2], *_RATES) if key in limits]
    is_stopped = row["why_not"] or row["withdrawals"] or row["in_doubt"]
    return not row["mpids"], not is_stopped, -max(shares, default=0)


def limit_use(row: Json) -> Table:
    keys = [key for key in row["limits"] if key in row["used"]]
    keys += [key for key in row["limits"] if key not in row["used"]]
    rows = [(key, _word(row["limits"][key]), str(row["used"].get(key, ""))) for key in keys]
    return Table(("Limit", "In force", "Now"), list(rows))


def series(rows: Iterable[Json]) -> Table:
    columns = "Series", "MPID", "Bid", "Ask", "Net", "If bought", "If sold"
    return Table(
        columns,
        [
            (
                *(row["series"], row["mpid"] or "-", _side(row["bid"]), _side(row["ask"])),
                *(row["position"], row["worst_long"], row["worst_short"]),
            )
            for row in rows
        ],
    )


def _side(side: Json | None) -> str:
    if side is None:
        return "-"
    return f"{side['size']} at {side['price']}" + " (in doubt)" * bool(side["in_doubt"])


def stops(book: Json) -> Iterator[str]:
    """What is stored, and so holds with no strategy running too."""
    for hold in book["holds"]:
        what = hold["underlying"] or "Everything"
        yield f"{what} is on hold since {_moment(hold['since'])}: {hold['reason']}"
    for each in book["withdrawals"]:
        yield f"Withdrawn since {_moment(each['time'])}: {Withdrawal(**each)} ({each['reason']})"
    if orphans := join_symbols(each["underlying"] for each in book["orphans"]):
        yield f"A process died while it was quoting {orphans}, so quotes may still rest there."
    for strategy in book["strategies"]:
        for caveat in strategy["caveats"]:
            yield f"The positions of process {process_name(strategy)} may be incomplete. {caveat}"


def limits(rows: Iterable[Json]) -> Table:
    def changed(row: Json) -> str:
        if not (change := row["change"]):
            return ""
        ignored = f"{_word(change['value'])} is NOT IN FORCE, as it is looser. " * row["ignored"]
        return f"{ignored}{_moment(change['time'])}: {change['reason']}"

    return Table(
        ("Underlying", "Limit", "In force", "Config", "Changed"),
        [
            (
                row["underlying"] or "all",
                row["limit"],
                _word(row["value"]),
                _word(row["config"]),
                changed(row),
            )
            for row in rows
        ],
    )


def positions(rows: Iterable[Json]) -> Table:
    return Table(("Series", "Net"), sorted((row["series"], row["net"]) for row in rows))


def adjustments(entries: Iterable[Adjustment]) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (
            *(each.time[11:19], each.id, str(parse_series(each.series)), each.by),
            *(each.price or "-", each.mpid or "-", each.reason),
        )
        for each in entries
    ]
    return Table(("Time", "ID", "Series", "By", "Price", "MPID", "Reason"), rows)


def audit(entries: Iterable[Json]) -> Table:
    return Table(
        ("Time in New York", "User", "Host", "Action", "What and why"),
        [
            (
                *(_moment(each["time"]), each["user"], each["host"], each["action"]),
                ": ".join(filter(None, [each["subject"], each["reason"]])),
            )
            for each in entries
        ],
    )


def _moment(time: str) -> str:
    return time[:19].replace("T", " ")


def _word(value: object) -> str:
    return "-" if value is None else str(value).lower()
