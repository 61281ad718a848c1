"""One hedger for a whole firm, on any host. It needs the config's [firm], and no MEI port.

    python examples/firm_hedger.py prod.toml hedges.db

Stop it and start it again, and it misses no change and hedges none twice.
"""

import contextlib
import sqlite3
import sys

import meiclient

DELTA = 0.5  # a real hedger asks its model


def shares_to_hedge(change: meiclient.FirmChange) -> int:
    if change.series is None:  # the stock leg of a complex trade
        return -change.signed_size
    return -round(change.signed_size * 100 * (DELTA if change.series.is_call else -DELTA))


def main(config: str, database: str) -> None:
    with contextlib.closing(sqlite3.connect(database)) as hedges:
        hedges.execute("CREATE TABLE IF NOT EXISTS hedges (id, underlying, shares, cursor)")
        last = hedges.execute("SELECT cursor FROM hedges ORDER BY rowid DESC LIMIT 1").fetchone()
        with meiclient.open_firm(config) as firm:
            for change in firm.changes(after=last and last[0]):
                earlier = "SELECT 1 FROM hedges WHERE id = ?", [change.id]
                if change.may_repeat and hedges.execute(*earlier).fetchone():
                    continue
                shares = shares_to_hedge(change)
                with hedges:  # the hedge and the cursor are stored together, or not at all
                    row = change.id, change.underlying, shares, change.cursor
                    hedges.execute("INSERT INTO hedges VALUES (?, ?, ?, ?)", row)
                what = f"{change.cause} of {change.signed_size:+} {change.series or 'shares'}"
                print(f"{shares:+} {change.underlying} for a {what}", flush=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
