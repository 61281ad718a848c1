"""`adjust` and `positions`."""

from collections.abc import Mapping
from pathlib import Path

from attrs import asdict

from meiclient.cli.desk.common import (
    fail_with,
    note_look,
    print_json,
    print_table,
    say,
    tell,
    unconfirmed,
    why,
)
from meiclient.cli.render import desk_text
from meiclient.host.control.client import Json, Peer, process_name
from meiclient.model.config import Config
from meiclient.model.desk.positions import Adjustment, Terms, parse_opening, parse_series
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.ops.desk import positions as stored
from meiclient.ops.desk.changes import answered, now, silent
from meiclient.ops.desk.opening_file import read_opening
from meiclient.ops.status import strategy_positions


def adjust(
    config: Config,
    series: object,
    by: object,
    *,
    id: object,
    price: object = None,
    mpid: str | None = None,
    reason: str | None = None,
) -> None:
    """Enter a bust or a correction in every running strategy. Each `id` counts once in a day."""
    reason = why(reason, "adjust")
    entry = Adjustment(
        id=id, series=series, by=by, price=price, mpid=mpid, reason=reason, time=now()
    )
    outcome = stored.adjust(config, entry)

    def describe(peer: Peer, answer: Json) -> str:
        if answer["position"] is None:
            return f"Process {peer.name} has no such position, and does not count it."
        return f"Process {peer.name} now has {answer['position']:+,} of {parse_series(series)}."

    say(f"{'Stored' if outcome.changed else 'Stored already, and counted once'}: {entry}.")
    tell(outcome, describe)
    fail_with(unconfirmed(outcome))


def positions(
    config: Config, *, opening: object = None, json: bool = False, reason: str | None = None
) -> None:
    """Each running strategy's positions. `opening` sets the overnight ones: a file or a dict."""
    if opening is None:
        note_look(config, "positions", reason)
        _show(config, json)
        return
    held = _read(opening)
    outcome = stored.set_opening(config, held, why(reason, "positions"))
    if json:
        _show(config, json)
    else:
        say(f"Stored for the day: opening positions in {sum(map(bool, held.values())):,} series.")
        tell(outcome, _describe_opening)
    fail_with(unconfirmed(outcome))


def _read(opening: object) -> dict[Terms, int]:
    if isinstance(opening, Path | str):
        return read_opening(Path(opening))
    if not hasattr(opening, "items"):
        raise InvalidArgument(
            f"{brief(opening)} is not a file or a mapping of series to contracts."
        )
    return parse_opening(opening.items())


def _describe_opening(peer: Peer, answer: Json) -> str:
    count, first = answer["unlisted"], ", ".join(answer["first_unlisted"])
    but = f", but for {count:,} series that it does not list, such as {first}"
    return f"Process {peer.name} counts them{but if count else ''}."


def _show(config: Config, json: bool) -> None:
    answers = strategy_positions(config)
    found: list[Json] = [
        {**peer.identity, "positions": each["positions"], "caveats": each["caveats"]}
        for peer, each in answered(answers).items()
    ]
    if json:
        opening, entries = _rows(stored.opening(config)), map(asdict, stored.adjustments(config))
        print_json({"strategies": found, "opening": opening, "adjustments": list(entries)})
    else:
        for each in found:
            print_table(
                f"Positions of process {process_name(each)}", desk_text.positions(each["positions"])
            )
            for caveat in each["caveats"]:
                say(f"They may be incomplete. {caveat}")
        if not found:
            rows = _rows(stored.without_fills(config))
            print_table("Stored positions, without the day's fills", desk_text.positions(rows))
        show_adjustments(config)
    fail_with(silent(answers))


def show_adjustments(config: Config) -> None:
    if entries := stored.adjustments(config):
        print_table("\nStored adjustments", desk_text.adjustments(entries))


def _rows(held: Mapping[Terms, int]) -> list[Json]:
    return [{"series": str(terms), "net": net} for terms, net in held.items() if net]
