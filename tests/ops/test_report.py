import csv
import io
import random

import pytest
from click.testing import CliRunner

from meiclient.capture.tally import Durations
from meiclient.cli.main import main
from meiclient.wire.codes import (
    BlockStatus,
    CancelStatus,
    EQuoteStatus,
    QuoteStatus,
    SystemStatus,
    TradeSide,
)
from meiclient.wire.mei import QuoteResult
from tests.capture.build import fills, message, pcap, segments
from tests.capture.sample import SAMPLE, Port, fill, open_journal, series


def report(*arguments, data=None):
    return CliRunner().invoke(
        main, ["report", *map(str, arguments)], input=data, catch_exceptions=False
    )


@pytest.fixture
def journal(tmp_path):
    return open_journal(tmp_path)


@pytest.fixture
def table(journal, tmp_path):
    def rows(name, *columns):
        journal.close()
        output = report(*tmp_path.iterdir(), "--table", name, "--csv").stdout
        return [tuple(row[c] for c in columns) for row in csv.DictReader(io.StringIO(output))]

    return rows


def test_tables_of_a_day():
    result = report(
        SAMPLE, "--table", "positions", "--table", "rejections", "--table", "round-trips"
    )
    assert (result.exit_code, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [
        "Positions",
        "mpid  contract               net  bought  average_bought  sold  average_sold",
        "MM01  SPY   270115C00600000   -2       1            4.10     3          4.20",
        "",
        "Rejections",
        "request  reason         count  explanation",
        "Quote    INVALID_PRICE      1  the price is off the tick or out of range",
        "",
        "Round trips",
        "request          count  p50_us  p90_us  p99_us  p99.9_us  max_us",
        "BulkQuote            1    50.0    50.0    50.0      50.0    50.0",
        "MassQuoteCancel      1    50.0    50.0    50.0      50.0    50.0",
    ]


def test_fills_as_csv():
    assert report(SAMPLE, "--table", "fills", "--csv").stdout.splitlines() == [
        "date,time,cloud,mpid,contract,side,size,price,liquidity,execution_id,trade_id",
        "2027-01-15,09:30:00.001000003,1,MM01,SPY   270115C00600000,SOLD,3,4.20,QUOTE,1,9",
        "2027-01-15,09:30:00.001000003,1,MM01,SPY   270115C00600000,BOUGHT,1,4.10,QUOTE,2,9",
    ]


def test_each_execution_counts_once_by_cloud_session_and_id(journal, table):
    Port(journal, "1/full1").carry(series(1, "SPY"), fill(1), fill(2, size=1, price=4_6000))
    Port(journal, "1/limited1").carry(fill(1))
    Port(journal, "1/full1").carry(series(1, "SPY"), fill(1))
    Port(journal, "2/full1").carry(fill(1, size=5), message("ST"))
    Port(journal, "1/full1", session=2).carry(series(1, "QQQ"), fill(1, size=7))
    assert table("positions", "contract", "net", "average_sold") == [
        ("BRKB stock", "-40", "12.35"),
        ("QQQ   270115C00600000", "-7", "4.20"),
        ("SPY   270115C00600000", "-4", "4.30"),
        ("product 1 on cloud 2", "-5", "4.20"),
    ]


def test_test_session_is_left_out_while_another_port_is_live(journal, table):
    replaying, live = Port(journal, "1/full1"), Port(journal, "1/full2")
    replaying.carry(message("SN", session=1, status=SystemStatus.TEST_STARTED), fill(1))
    live.carry(fill(2))
    replaying.carry(message("SN", session=1, status=SystemStatus.TEST_ENDED), fill(3))
    assert table("fills", "execution_id") == [("2",), ("3",)]


def test_fill_with_an_unknown_side_is_listed_and_is_in_no_position(journal, table):
    Port(journal).carry(fill(1, TradeSide.from_byte(0x3F)))
    assert (table("fills", "side"), table("positions", "net")) == ([("UNKNOWN_3F",)], [])


def test_rejections_count_once_and_leave_out_harmless_answers(journal, table):
    results = tuple(QuoteResult(QuoteStatus.from_byte(byte), 0) for byte in b" TRR?")
    port, refused = Port(journal), message("ER", status=EQuoteStatus.NO_SUCH_EVENT)
    port.carry(message("QR", results=results), message("QR", status=BlockStatus.INVALID_BLOCK))
    port.carry(refused, message("XP"), message("XR"), message("PK"))
    port.carry(message("XP", simple_status=CancelStatus.CLOSED, complex_status=CancelStatus.CLOSED))
    Port(journal).carry(refused)
    assert table("rejections", "request", "reason", "count") == [
        ("Quote", "UNDER_PROTECTION", "2"),
        ("BulkQuote", "INVALID_BLOCK", "1"),
        ("EQuote", "NO_SUCH_EVENT", "1"),
        ("LiquidityProtectionReset", "ARM2_FIRM", "1"),
        ("MassLiquidityCancel", "CLOSED", "1"),
        ("Quote", "UNKNOWN_3F", "1"),
    ]


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@A1", "'@A1"),
        (" =1", "' =1"),
        ("\t=1", "\\t=1"),
        ("\r=1", "\\r=1"),
        ("a;=1", "a;'=1"),
    ],
)
def test_cell_cannot_become_a_formula_and_a_number_stays_one(journal, table, text, cell):
    Port(journal).carry(fill(1, mpid=text))
    assert table("positions", "mpid", "net") == [(cell, "-3")]


def test_hole_brings_a_warning():
    frames = segments(b"".join(fills(3)), 62)
    assert "may be incomplete" in report("-", data=pcap(frames[::2])).stderr
    assert report("-", data=pcap(frames)).stderr == ""


def test_csv_needs_one_table():
    result = report(SAMPLE, "--csv")
    assert (result.exit_code, "add one --table" in result.stderr) == (2, True)


def test_percentiles_are_within_half_a_percent():
    rng, durations = random.Random(1), Durations()
    times = sorted(int(rng.lognormvariate(11, 2)) for _ in range(2000))
    for time in times:
        durations.add(time)
    for per_mille in (500, 900, 990, 999):
        assert durations.percentile(per_mille) == pytest.approx(times[2 * per_mille - 1], rel=0.005)


def test_a_fill_replayed_before_another_port_lists_its_series_joins_its_position(journal, table):
    Port(journal, "1/limited1").carry(fill(1))
    Port(journal, "1/full1").carry(series(1, "SPY"), fill(1), fill(2))
    assert table("positions", "contract", "net") == [("SPY   270115C00600000", "-6")]
