"""Tables in each form that they come in, and what is said of a bad one."""

import datetime
import gzip
import pickle
import re
import sys
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas
import polars
import pytest

from meiclient import InvalidArgument, Recording
from meiclient.strategy.recording import csv_files, inputs
from meiclient.strategy.recording.rows import ROW, Kind, merged
from tests.strategy.recording.tables import CALL, HEADINGS, MARKET, PUT, at, rows_of, write

OPEN = 1_797_258_600 * 10**9  # 14:30 UTC on 2026-12-14, by date(1)
QUOTES = """\
time,symbol,bid,bid_size,ask,ask_size
2026-12-14 09:30:00.000000001,SPY270115C00600000,4.10,30,4.20,25
2026-12-14 09:30:01.250000000,spy   270115p00600000,,,0.05,7
"""
READ = [(OPEN + 1, CALL, 41_000, 30, 42_000, 25), (OPEN + 1_250_000_000, PUT, 0, 0, 500, 7)]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.csv").write_text(QUOTES)
    return tmp_path / "q.csv"


def zoned(frame, zone):
    return frame.assign(time=frame.time.dt.tz_localize("America/New_York").dt.tz_convert(zone))


def as_polars(frame):
    return polars.from_pandas(frame)


def as_parquet(frame):
    frame.to_parquet("q.parquet", row_group_size=max(len(frame) // 2, 1))
    return "q.parquet"


@pytest.mark.parametrize("container", [lambda frame: frame, as_polars, as_parquet])
@pytest.mark.parametrize(
    "shape",
    [
        lambda frame: frame,
        lambda frame: zoned(frame, "Asia/Tokyo"),
        lambda frame: frame.assign(time=zoned(frame, "UTC").time.astype("int64")),
        lambda frame: frame.assign(time=frame.time.astype(str)),
        lambda frame: frame.astype({"symbol": "category", "bid": "float32", "bid_size": "Int64"}),
        lambda frame: frame.assign(ask=[Decimal("4.20"), Decimal("0.05")]),
    ],
    ids=["naive", "zoned", "epoch", "text", "compact", "decimal"],
)
def test_frames_and_parquet_read_as_the_csv_does(path, container, shape):
    frame = shape(pandas.read_csv(path, parse_dates=["time"]))
    assert rows_of(Recording(quotes=container(frame)), "quotes") == READ


def test_a_pandas_index_may_hold_the_times(path):
    frame = pandas.read_csv(path, parse_dates=["time"], index_col="time")
    for each in frame, frame.rename_axis(None):
        assert rows_of(Recording(quotes=each), "quotes") == READ


@pytest.mark.parametrize(
    "data",
    [
        QUOTES.encode(),
        gzip.compress(QUOTES.encode()),
        QUOTES.replace("\n", "\r\n").encode("utf-16"),
        QUOTES.rstrip().encode("utf-8-sig"),
        re.sub(r"(\d)\.(\d\d;)", r"\1,\2", QUOTES.replace(",", ";")).encode(),
        ("Quotes, by Acme\n\n" + QUOTES.replace("\n", ",\n,,,,,,\n\n")).encode(),
        QUOTES.replace("bid_size", '"Bid Size"').replace("4.10", ' "$4.10"').encode(),
    ],
    ids=["plain", "gzip", "utf-16", "bom", "semicolons", "title", "quoted"],
)
def test_csv_as_it_is_saved_needs_no_other_library(path, data, monkeypatch):
    for library in ("pyarrow", "pandas", "polars"):
        monkeypatch.setitem(sys.modules, library, None)
    path.write_bytes(data)
    assert rows_of(Recording(quotes=path), "quotes") == READ


@pytest.mark.parametrize("before", [[], ["2026-12-14 09:30:00"], ["2026-12-14T14:30:00Z"]])
@pytest.mark.parametrize(
    "time",
    [
        "2026-12-14 09:30:01.25",
        "2026-12-14T14:30:01.250Z",
        "2026-12-14 09:30:01.25-05:00",
        "2026-12-14 20:00:01.25+0530",
        "2026/12/14 9:30:01.25",
        "20261214-09:30:01.250",
        "1797258601.25",
        "1797258601250",
        "1797258601250000000",
    ],
)
def test_a_time_is_read_however_it_and_its_neighbours_are_written(path, before, time):
    path.write_text("time,underlying,price\n" + "".join(f"{t},SPY,1\n" for t in [*before, time]))
    times = [row[0] for row in rows_of(Recording(ticks=path), "ticks")]
    assert times == [OPEN] * len(before) + [OPEN + 1_250_000_000]


def test_a_time_with_no_zone_keeps_summer_time(path):
    path.write_text("time,underlying,price\n2026-07-01 09:30:00,SPY,1")
    recording = Recording(ticks=path)
    assert rows_of(recording, "ticks")[0][0] == 1_782_912_600 * 10**9  # 13:30 UTC
    assert (recording.date, recording.seconds) == (datetime.date(2026, 7, 1), 1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("09:30:01", "09:29:59", "line 3: time '2026-12-14 09:29:59.250000000' is earlier than"),
        ("14 09:30:01", "15 09:30:01", "line 3: time '2026-12-15 09:30:01.250000000' is not on"),
        ("2026-12-14 09:30:01", "01/02/2026 09:30:01", "line 3: time '01/02/2026 09:30:01.2"),
        ("2026-12-14 09:30", "2026-11-01 01:30", "line 2: .* is ambiguous, since New York's"),
        ("2026-12-14 09:30", "2026-03-08 02:30", "line 2: .* is ambiguous, since New York's"),
        ("2026-12-14 09:30:01", "09:30:01", "line 3: time '09:30:01.250000000' has no date"),
        ("2026-12-14 09:30:01.250000000", "2026-12-14", "line 3: time '2026-12-14' is not a time"),
        ("2026-12-14 09:30:01.250000000", "", "line 3: time is empty"),
        ("09:30:01", "25:30:01", "line 3: .* is not a time"),
        ("spy   270115p", "SPY 271315P", "line 3: symbol 'SPY 271315P00600000' is not an OCC"),
        ("spy   270115p00600000", "\x1b[2J", r"line 3: symbol '\\x1b\[2J' is not an OCC"),
        ("4.10", "-4.10", "line 2: bid '-4.10' is not from 0"),
        ("4.10", "inf", "line 2: bid 'inf' is not from 0"),
        ("0.05,7", "0.05,7.5", "line 3: ask_size '7.5' is not a whole number"),
        ("0.05,7", '0.05,"1,000"', "line 3: ask_size '1,000' is not a plain number"),
        ("0.05,7", "0.05", "line 3: it has 5 cells, where the headings have 6"),
        ("0.05,7", '0.05,"7', r"line \d+: unexpected end of data"),
        ("bid_size", "bs", "line 1: there is no column 'bid_size' among time, symbol, bid, bs"),
        ("ask_size", "ask_size,ask", "line 1: it has two columns called 'ask'"),
    ],
)
def test_a_bad_row_is_named_by_its_file_and_line(path, old, new, cause):
    path.write_text(QUOTES.replace(old, new))
    with pytest.raises(InvalidArgument, match=f"^q.csv, {cause}"):
        _ = Recording(quotes="q.csv").date


def test_lines_and_order_are_followed_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "BATCH", 2)
    monkeypatch.setattr(csv_files, "BATCH", 128)
    rows = [(n, *MARKET[1:]) for n in range(50)]
    for late in range(1, 8):
        recording = write(tmp_path, quotes=[*rows[:late], (-1, *MARKET[1:]), *rows[late:]])
        with pytest.raises(InvalidArgument, match=f"quotes.csv, line {late + 2}: .* is earlier"):
            _ = recording.date
        with pytest.raises(InvalidArgument, match=f"^The quotes frame, row {late}: .* is earlier"):
            _ = Recording(quotes=pandas.read_csv(tmp_path / "quotes.csv")).date


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"ticks": [(0, "SPY", 600, 16)]}, "ticks.csv, line 2: volatility '16' is not from 0.01"),
        ({"ticks": [(0, "SPY", 0, "")]}, "line 2: price '0' is not above 0"),
        ({"ticks": []}, "ticks have no rows"),
        ({"quotes": [MARKET], "trades": [(1, CALL, 4, 0, "")]}, "line 2: size '0' is not from 1"),
        ({"quotes": [MARKET], "trades": [(1, CALL, 4, 1, "bid")]}, "side 'bid' is not buy, sell"),
        ({"ticks": [], "trades": []}, "needs quotes, or else ticks and no trades"),
        ({}, "has no ticks or quotes"),
    ],
)
def test_the_other_tables_are_checked(tmp_path, tables, cause):
    with pytest.raises(InvalidArgument, match=cause):
        _ = write(tmp_path, **tables).date


def test_what_is_no_table_is_refused(path, monkeypatch):
    for data, cause in [("no.csv", "no.csv: cannot be read"), (".", "not a plain"), ([], "'list'")]:
        with pytest.raises(InvalidArgument, match=cause):
            _ = Recording(quotes=data).date
    path.write_bytes(b"PAR1 and no more")
    with pytest.raises(InvalidArgument, match=r"q\.csv: cannot be read"):
        _ = Recording(quotes=path).date
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InvalidArgument, match=re.escape("pip install 'meiclient[parquet]'")):
        _ = Recording(quotes=path).date


def test_columns_map_other_names_in_all_tables_or_in_one(path, tmp_path):
    path.write_text(QUOTES.replace("time", "ts"))
    (tmp_path / "t.csv").write_text(f"time,underlying,price,last\n{at(0)},SPY,1,600")
    recording = Recording(ticks="t.csv", quotes=path, columns={"time": "ts", "ticks.price": "last"})
    assert rows_of(recording, "quotes") == READ
    assert rows_of(recording, "ticks")[0][:4] == (OPEN, "SPY", 600, None)
    with pytest.raises(InvalidArgument, match="'ts' to 'time' is not a mapping from one of"):
        Recording(quotes=path, columns={"ts": "time"})
    with pytest.raises(InvalidArgument, match="there is no column 'iv'"):
        _ = Recording(ticks="t.csv", columns={"volatility": "iv"}).date


def test_the_listing_comes_from_the_data(tmp_path):
    def chain(root, tick):
        prices = ((strike, round(3 + tick * strike, 2)) for strike in range(1, 25))
        return [(0, f"{root}270115C{strike:05}000", bid, 1, 9, 1) for strike, bid in prices]

    quotes = [*chain("SPY", 0.01), *chain("BRKB", 0.05), *chain("IBM", 0.1), MARKET]
    quotes += [(0, "SPY1270115C00600000", 1, 1, 2, 1), (0, "F270115C00010000", 4.1, 1, 4.2, 1)]
    ticks = [(-60, "BRK.B", 480, ""), (-60, "SPY", 600, 0.16), (0, "ES", 6000, "")]
    listing = write(tmp_path, quotes=quotes, ticks=ticks)._survey().listing()
    assert [(each.symbol, each.roots, each.tick_class) for each in listing.underlyings] == [
        ("BRK.B", ("BRKB",), "N"),
        ("F", ("F",), "P"),  # one price is no evidence
        ("IBM", ("IBM",), "D"),
        ("SPY", ("SPY", "SPY1"), "P"),
    ]
    assert len(listing) == 75


def test_a_recording_is_pickled_and_notices_a_changed_file(tmp_path):
    recording = write(tmp_path, quotes=[MARKET])
    assert recording.seconds == 1
    copy = pickle.loads(pickle.dumps(recording))
    survey = copy._survey()
    write(tmp_path, quotes=[MARKET, (4, PUT, 1, 1, 2, 1)])
    assert sum(map(len, copy._rows("quotes", survey))) == len(survey.names.series.keys) == 1
    assert copy.seconds == 5


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_memory_does_not_grow_with_the_file(path, monkeypatch, form):
    monkeypatch.setattr(inputs, "BATCH", 200)
    monkeypatch.setattr(csv_files, "BATCH", 12_800)

    def peak(rows):
        path.write_text(HEADINGS["quotes"] + f"\n{at(0)},{CALL},4.1,1,4.2,1" * rows)
        recording = Recording(quotes=path if form == "csv" else as_parquet(pandas.read_csv(path)))
        tracemalloc.start()
        try:
            assert recording._survey().counts == {"quotes": rows}
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1000) * 1.5 > peak(10_000)


def test_tables_merge_by_time_and_kind_however_they_are_cut():
    dice, tables, expected = np.random.default_rng(1), [], []
    for kind in Kind:
        rows = np.zeros(300, ROW)
        rows["time"], rows["kind"] = np.sort(dice.integers(0, 20, 300)), kind
        rows["key"] = np.arange(300)
        tables.append(iter(np.split(rows, np.unique(dice.integers(1, 300, 40)))))
        expected += rows[["time", "kind", "key"]].tolist()
    found = np.concatenate(list(merged(tables)))[["time", "kind", "key"]].tolist()
    assert found == sorted(expected)
