"""The one-pass reader of plain CSV, against figures worked out by hand and the other readers."""

import random

import pytest

from meiclient import InvalidArgument, Recording
from meiclient.strategy.recording import csv_files, scanning
from tests.strategy.recording.tables import CALL, HEADINGS, rows_of

OPEN = 1_797_258_600 * 10**9  # 14:30 UTC on 2026-12-14, by date(1)
TIMES = [
    *(f"2026-12-14 09:30:00{end}" for end in ("", ".", ".5", ".123456789", ".1234567891", ",5")),
    *(f"2026-12-14T14:30:00.25{zone}" for zone in ("Z", "z", "+00:00", "-01:00", " UTC")),
    *("2026-12-14 9:30:00", "2026-12-14 24:00:00", "2026-12-14 09:60:00", "2026-12-14 09:30:60"),
    *("2026-02-30 09:30:00", "2026-12-15 09:30:00", "2026-11-01 01:30:00", "2026-12-14 09.30.00"),
    *("1797258600", "1797258600.5", str(OPEN), "9" * 19, "9" * 20, "0", "-1", "", " ", "٣"),
]
NUMBERS = [
    *("0", "4", "4.10", "4.", ".5", "0.1", "-0", "-1", "1e1", "1_0", "inf", "nan", "NA", "", " 4 "),
    *("1.000", " 1.000 ", "10.0", "123456789012345", "4.1000000000000005", "1.2.3", "$4", "٣"),
]


@pytest.fixture
def read(tmp_path, monkeypatch):
    path = tmp_path / "quotes.csv"

    def read(lines, *, scanned):
        monkeypatch.setattr(scanning, "IS_COMPILED", scanned)
        path.write_text("\n".join([HEADINGS["quotes"], *lines]))
        try:
            return rows_of(Recording(quotes=path), "quotes")
        except InvalidArgument as error:
            return str(error)

    return read


@pytest.mark.parametrize(
    "time", ["2026-12-14 09:30:00.25", "2026-12-14T15:30:00.250+01:00", "1797258600250"]
)
def test_plain_lines_need_no_other_reader(read, monkeypatch, time):
    monkeypatch.setattr(csv_files, "_usual", None)
    lines = [f"{time},{CALL},4.10,30,4.2,25.0", f"{time},{CALL},,,0.0005,7"]
    assert read(lines, scanned=True) == [
        (OPEN + 250_000_000, CALL, 41_000, 30, 42_000, 25),
        (OPEN + 250_000_000, CALL, 0, 0, 5, 7),
    ]


def test_it_reads_what_the_other_readers_do_and_errors_keep_their_words(read):
    dice, outcomes = random.Random(0), set()
    for _ in range(600):
        time = dice.choice(TIMES if dice.random() < 0.4 else TIMES[2:4])
        rows = [[time, CALL, "4.10", "30", "4.20", "25"] for _ in range(3)]
        row, column = dice.choice(rows), dice.randrange(8)
        if column < 6:
            row[column] = dice.choice([TIMES, ["", " SPY", "x"]][column] if column < 2 else NUMBERS)
        else:
            row[-1:] = [[], [row[-1], ""]][column - 6]
        lines = [",".join(row) for row in rows]
        expected = read(lines, scanned=False)
        assert read(lines, scanned=True) == expected, lines
        outcomes.add(type(expected))
    assert outcomes == {list, str}
