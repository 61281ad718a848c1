"""What rests and what is at risk, by underlying, over all the running strategies."""

from collections.abc import Collection

from attrs import asdict

from meiclient.host.control.client import Json, ask_all, process_name
from meiclient.host.firm.store import open_store
from meiclient.model.config import Config
from meiclient.model.errors import NotListed, StorageError
from meiclient.model.values.symbols import near_match, parse_underlying, printable
from meiclient.ops.cancel import listed_by_sessions
from meiclient.ops.desk.changes import answered, silent
from meiclient.ops.desk.withdraw import stored_withdrawals
from meiclient.ops.status import running_strategies

_PATIENCE = 5.0  # seconds for each page


def book(
    config: Config,
    underlying: str | None = None,
    *,
    strict: bool = True,
    timeout: float = _PATIENCE,
) -> Json:
    """What `status --json` prints. If `strict`, a name that nobody lists raises `NotListed`."""
    name = None if underlying is None else parse_underlying(underlying)
    answers = ask_all(running_strategies(config), "status", timeout, underlying=name)
    found = answered(answers)
    rows = [
        row | peer.identity for peer, each in found.items() for row in each.get("underlyings", ())
    ]
    if strict and name and answers and len(found) == len(answers) and not rows:
        near = near_match(name, listed_by_sessions(config))
        hint = f" Did you mean {near}?" if near else ""
        raise NotListed(printable(f"No running strategy lists {name}.{hint}"))
    rows = _owners_or_one(rows)
    shown = set(map(process_name, rows))
    return {
        "strategies": [
            {**peer.identity, "caveats": each["caveats"]} for peer, each in found.items()
        ],
        "underlyings": rows,
        "series": [
            row | peer.identity
            for peer, each in found.items()
            if peer.name in shown
            for row in each.get("series", ())
        ],
        **_stored(config, name, silent(answers)),
    }


def _owners_or_one(rows: list[Json]) -> list[Json]:
    """An underlying has a row for each strategy that quotes it, or with none, the first's."""
    chosen = [row for row in rows if row["mpids"]]
    owned = {row["underlying"] for row in chosen}
    others = {row["underlying"]: row for row in reversed(rows) if row["underlying"] not in owned}
    return sorted([*chosen, *others.values()], key=lambda row: row["underlying"])


def _stored(config: Config, name: str | None, problems: list[str]) -> Json:
    store, withdrawals = open_store(config), []
    try:
        withdrawals = stored_withdrawals(config)
    except StorageError as error:
        problems.append(str(error))
    holds = [each.hold for each in store.holds() if not each.lifted]
    return {
        "holds": [
            asdict(hold) | {"since": hold.since.isoformat()}
            for hold in holds
            if name is None or hold.underlying in (None, name)
        ],
        "withdrawals": [asdict(each) for each in withdrawals if name in (None, each.underlying)],
        "orphans": [
            {"mpid": mpid, "underlying": underlying}
            for mpid, underlying in sorted(store.orphans())
            if name in (None, underlying)
        ],
        "problems": problems,
    }


def left_by_the_dead(config: Config, underlyings: Collection[str | None]) -> list[str]:
    """Those on which a dead process may have left quotes, and that no `cancel` holds.

    Among the underlyings, `None` is all of them.
    """
    store = open_store(config)
    held = {each.hold.underlying for each in store.holds() if not each.lifted}
    names = sorted({name for _, name in store.orphans()} - held) if None not in held else []
    return [name for name in names if None in underlyings or name in underlyings]


def owners(config: Config, underlyings: set[str]) -> dict[str, list[str]]:
    """By process, those of the underlyings that a running strategy quotes."""
    answers = answered(ask_all(running_strategies(config), "state", 1.0, owned=True))
    found = {
        peer.name: sorted(underlyings & {*each.get("owned", ())}) for peer, each in answers.items()
    }
    return {name: names for name, names in found.items() if names}
