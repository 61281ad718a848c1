"""Small recordings, written as text. Times are seconds after 09:30."""

import datetime

import meiclient

CALL, PUT = "SPY   270115C00600000", "SPY   270115P00600000"
HEADINGS = {
    "ticks": "time,underlying,price,volatility",
    "quotes": "time,symbol,bid,bid_size,ask,ask_size",
    "trades": "time,symbol,price,size,side",
}
MARKET = (0, CALL, 4.10, 30, 4.20, 30)


def at(seconds, start=datetime.datetime(2026, 12, 14, 9, 30)):
    return (start + datetime.timedelta(seconds=seconds)).isoformat(" ", "microseconds")


def write(folder, **tables):
    for table, rows in tables.items():
        lines = [",".join(map(str, [at(time), *rest])) for time, *rest in rows]
        (folder / f"{table}.csv").write_text("\n".join([HEADINGS[table], *lines, ""]))
    return meiclient.Recording.load(folder)


def rows_of(recording, table):
    """As read: the time, the name and the values, with None for NaN."""
    survey = recording._survey()
    names = survey.names.underlyings if table == "ticks" else survey.names.series
    keys = [getattr(each, "symbol", each) for each in names.keys]
    return [
        (time, keys[key], *(None if value != value else value for value in values.tolist()))
        for batch in recording._rows(table, survey)
        for time, _, key, values in batch.tolist()
    ]
