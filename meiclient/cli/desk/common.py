"""What the desk's verbs share: their options, and how they report."""

import json
import sys
from collections.abc import Callable, Collection
from pathlib import Path

import click

from meiclient.cli.operating import by_hand, load_for_state_dir, take_the_terminal
from meiclient.cli.render.report_tables import write_text
from meiclient.cli.render.symbol_text import join_symbols
from meiclient.host.control.client import Json, Peer
from meiclient.model.config import Config
from meiclient.model.errors import MeiError
from meiclient.model.values.symbols import printable
from meiclient.ops import audit
from meiclient.ops.desk.book import left_by_the_dead
from meiclient.ops.desk.changes import Outcome, answered, silent
from meiclient.ops.report import Table

NONE_RUNNING = "No strategy is running."

reason_option = click.option("--reason", metavar="TEXT", help="Why, for the audit log.")
json_option = click.option("--json", is_flag=True, help="Print JSON.")


def begin(config_file: Path) -> Config:
    take_the_terminal()
    return load_for_state_dir(config_file)


def why(reason: str | None, verb: str) -> str:
    return str(reason or "").strip() or by_hand(verb)


def note_look(config: Config, words: str, reason: str | None) -> None:
    if text := str(reason or "").strip():
        audit.append(config, "look", words.strip(), text)


def tell(outcome: Outcome, describe: Callable[[Peer, Json], str]) -> None:
    if outcome.unlisted:
        say(f"No running strategy lists {join_symbols(outcome.unlisted)}. Check the spelling.")
    if not outcome.sessions:
        say(f"{NONE_RUNNING} It binds the next, and its names are unchecked.")
    for peer, answer in answered(outcome.sessions).items():
        say(describe(peer, answer))


def unconfirmed(outcome: Outcome) -> list[str]:
    problems = silent(outcome.sessions)
    return problems and [*problems, "It is stored, but not every strategy has confirmed it."]


def not_down(config: Config, outcome: Outcome, underlyings: Collection[str | None]) -> list[str]:
    """`unconfirmed`, for a change that is to take quotes down on these underlyings, or on all."""
    problems = unconfirmed(outcome)
    if names := join_symbols(left_by_the_dead(config, underlyings)):
        problems.append(f"A process died while it was quoting {names}.")
    if problems or any(each["standing"] for each in answered(outcome.sessions).values()):
        problems.append("Quotes may still rest. To be sure, use `cancel`.")
    return problems


def fail_with(problems: list[str]) -> None:
    if problems:
        raise MeiError(printable(" ".join(problems)))


def say(line: str) -> None:
    click.echo(printable(line))


def print_table(title: str, table: Table) -> None:
    write_text(title, table, sys.stdout)
    sys.stdout.flush()


def print_json(value: object) -> None:
    click.echo(json.dumps(value))
