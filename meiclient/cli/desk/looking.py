"""`status` and `audit`."""

import datetime

from meiclient.cli.desk.common import (
    NONE_RUNNING,
    fail_with,
    note_look,
    print_json,
    print_table,
    say,
)
from meiclient.cli.render import desk_text
from meiclient.host.control.client import process_name
from meiclient.host.state.audit import plain_entry
from meiclient.model.config import Config
from meiclient.model.values.symbols import parse_date
from meiclient.ops.audit import entries
from meiclient.ops.desk.book import book


def status(
    config: Config, underlying: str | None = None, *, json: bool = False, reason: str | None = None
) -> None:
    """Each underlying's owner, quotes and use of its limits. With a name, its series."""
    found = book(config, underlying)
    note_look(config, f"status {underlying or ''}", reason)
    if json:
        print_json(found)
    else:
        if found["underlyings"]:
            print_table("Underlyings", desk_text.underlyings(found["underlyings"]))
        elif not (found["strategies"] or found["problems"]):
            say(NONE_RUNNING)
        for row in found["underlyings"] if underlying else ():
            name = process_name(row)
            own = (each for each in found["series"] if process_name(each) == name)
            print_table(f"\nLimits in process {name}", desk_text.limit_use(row))
            print_table(f"\nQuotes and positions in process {name}", desk_text.series(own))
        for line in desk_text.stops(found):
            say(line)
    fail_with(found["problems"])


def audit(
    config: Config, *, since: object = None, json: bool = False, reason: str | None = None
) -> None:
    """Every hold, resume, withdrawal, reset, limit change and adjustment: when, who and why."""
    found = [plain_entry(each) for each in entries(config, parse_date(since or datetime.date.min))]
    note_look(config, "audit", reason)
    if json:
        print_json(found)
    else:
        print_table("Audit log", desk_text.audit(found))
