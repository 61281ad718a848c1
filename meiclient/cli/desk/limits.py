"""`limits`."""

from collections.abc import Sequence

from meiclient.cli.desk.common import (
    fail_with,
    not_down,
    note_look,
    print_json,
    print_table,
    say,
    tell,
    why,
)
from meiclient.cli.render import desk_text
from meiclient.host.control.client import Json, Peer, process_name
from meiclient.model.config import Config
from meiclient.model.desk.limits import parse_name, spell
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.symbols import parse_underlying
from meiclient.ops.desk.changes import answered, silent
from meiclient.ops.desk.limits import change_limits, limits_at_start, limits_of_strategies


def limits(
    config: Config,
    *words: str,
    clear: bool | str | Sequence[str] = False,
    json: bool = False,
    reason: str | None = None,
    **values: object,
) -> None:
    """limits() shows them, and limits(clear=True) undoes the changes, or clear="SPY" some.

    To change one: limits(max_position=100), or limits("SPY", max_quote_size=20).
    """
    parts = [str(each).partition("=") for each in words]
    names = [name for name, equals, _ in parts if not equals]
    settings: list[tuple[str, object]] = [(name, value) for name, equals, value in parts if equals]
    if not isinstance(clear, bool):
        names += [clear] if isinstance(clear, str) else clear
        clear = bool(names)
    if names and (values if clear else settings):
        raise InvalidArgument("Put the underlying in the change, as SPY.max_position=100.")
    for scope in [f"{name}." for name in names if not clear] or [""]:
        settings += [(scope + key, value) for key, value in values.items()]
    if not (settings or clear):
        underlyings = list(map(parse_underlying, names))
        note_look(config, f"limits {' '.join(underlyings)}", reason)
        _show(config, underlyings, json)
        return
    outcome = change_limits(config, settings, clear and (names or True), why(reason, "limits"))
    if json:
        _show(config, [], json)
    elif outcome.changed:
        say("Stored, until it is cleared." if settings else "Cleared.")
        tell(outcome, _describe)
    else:
        say("There is no change to clear.")
    fail_with(not_down(config, outcome, [parse_name(name)[0] for name, _ in settings]))


def _describe(peer: Peer, answer: Json) -> str:
    sides = "side that no longer fits" if answer["withdrawn"] == 1 else "sides that no longer fit"
    line = f"Process {peer.name} has withdrawn {answer['withdrawn']:,} {sides}."
    if count := answer["standing"]:
        line = f"Process {peer.name} has {count:,} sides or eQuotes that may rest, and may not fit."
    ignored = [
        spell((row["underlying"], row["limit"])) for row in answer["limits"] if row["ignored"]
    ]
    return f"{line} Its config is tighter in {', '.join(ignored)}, and stands." if ignored else line


def _show(config: Config, underlyings: Sequence[str], json: bool) -> None:
    answers = limits_of_strategies(config)
    tables: list[tuple[Json, list[Json]]] = [
        (peer.identity, each["limits"]) for peer, each in answered(answers).items()
    ]
    found: list[Json] = [
        {
            **whose,
            "limits": [
                row for row in rows if not underlyings or row["underlying"] in (None, *underlyings)
            ],
        }
        for whose, rows in tables or [({"pid": None}, limits_at_start(config))]
    ]
    if json:
        print_json(found)
    for each in () if json else found:
        whose = f"in process {process_name(each)}" if each["pid"] else "for the next session"
        print_table(f"Limits {whose}", desk_text.limits(each["limits"]))
    fail_with(silent(answers))
