"""ARM settings files, as the exchange defines them and as people save them."""

import datetime
import sys
import zipfile

import pytest

from tests.cli.firm_files import error_of, run

openpyxl = pytest.importorskip("openpyxl")

CSV = "6/2/2027,3\nMM01,DeleteAll\nMM01,Set,SPY,105,1500\nMM02,Del,QQQ,200,1000\n"
MEANING = """\
3 records, for 2027-06-02.
MPID  Action     Underlying  Setting
MM01  DeleteAll  (all)
MM01  Set        SPY         105% in 1500 ms
MM02  Del        QQQ
"""
DATES = "2027-06-02", "06/02/27", "2.6.2027", "2-Jun-27", '"Wednesday, June 2nd, 2027"', "20270602"
SAVED = {
    "plain": CSV,
    **{f"separator {each!r}": CSV.replace(",", each) for each in ";\t|"},
    "hint": "sep=;\r\n" + CSV.replace(",", ";").replace("\n", ";;\r\n"),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "cr": CSV.replace("\n", "\r"),
    "case and spaces": CSV.lower().replace(",", "\u00a0, ").replace("spy", "\u200bspy"),
    "units": CSV.replace("105,1500", '105 %,"1,500 ms"'),
    "decimals": CSV.replace(",", ";").replace("105;1500", "105,00;1.500"),
    "exponents": CSV.replace("105,1500", "1.05E+02,1.5e3"),
    "empty rows": "\n,,,\n" + CSV.replace("\n", "\n\n , ,\n"),
    "subtitle": CSV.replace("MM02", "Second desk,,\nMM02"),
    "margin": "".join(f",{line}\n" for line in CSV.splitlines()),
    "titles": f"Réglages, été\n# risk desk\n{CSV}".replace(",3\n", ",3\nARM file\n").encode(
        "cp1252"
    ),
    "headings": "Date,Count\n" + CSV.replace(",3\n", ",3\nMPID,Action,Symbol,ARM %,Period (ms)\n"),
    "reordered": "6/2/2027\nAction,MPID,Period,Percent,Underlying,Who\n"
    "Delete all,MM01\nSET,MM01,1500,105,SPY,me\nDelete,MM02,,,QQQ\n",
    **{date: CSV.replace("6/2/2027", date) for date in (*DATES, "46540", "2027-06-02 00:00:00")},
}
BAD = [
    ("105,", "99,", "cell D3 is '99': the percentage must be a whole number from 100"),
    ("105,", "1.05,", "cell D3"),
    ("105,", "1.050,", "cell D3 is '1.050': the percentage could be a ratio or thousands"),
    ("105,", '"0,500%",', "cell D3 is '0,500%'"),
    ("1500", '"1,500,000"', "cell E3 is '1,500,000'"),
    ("1500", "0.500", "cell E3 is '0.500'"),
    ("105,", "1.23E+03,", "cell D3"),
    ("105,", ",", "cell D3 is empty"),
    ("1500", "1550", "cell E3 is '1550': the period must be a multiple of 100"),
    ("1500", "1,500", "cell F3"),
    ("105,", "1,500,", 'Write 1,500 as 1500, or as "1,500"'),
    ("Set", "Sit", "cell B3 is 'Sit': the action must be Set, Del or DeleteAll"),
    ("SPY", "=1+1", "cell C3"),
    ("SPY", "\x1b[2J", r"cell C3 is '\x1b[2J'"),
    ("MM02", "", "cell A4 is empty"),
    ("MM02,Del,QQQ", "#REF!,Del,QQQ", "cell A4"),
    ("DeleteAll", "DeleteAll,SPY", "cell C2 is 'SPY': DeleteAll takes no underlying"),
    ("SPY,105,1500\nMM02,Del,QQQ", ",105,1500\nMM01,Set,", "cell C4 is empty: only one row"),
    ("2027,3", "2027,4", "cell B1 says 4 records, and there are 3"),
    ("6/2/2027", "6/31/2027", "cell A1 is '6/31/2027': the trading date"),
    # With no count to check against, a bad first record must still not pass for a title.
    ("6/2/2027,3\nMM01,DeleteAll", "MM01,DeletAll", "cell B1"),
    ("6/2/2027,3\nMM01,DeleteAll", "MM001,Sit,IWM,100,100", "cell A1"),
    ("6/2/2027,3\nMM01,DeleteAll", "MM01 Set IWM 100 100", "cell A1"),
    (CSV, "MPID,Action,Percent,Period\nMM01,Set,105,1500", "row 1 does not say which column"),
    (CSV, "", "it has no rows"),
    (CSV, "\0", "neither a workbook nor text"),
    (CSV, "PK\x03\x04", "not a readable .xlsx workbook"),
    (CSV, "," * 99 + "x", "row 1 has more than 26 columns"),
    (CSV, "\n" * 200_000, "more than 100,000 rows"),
    (CSV, "x" * 200_000, "not valid CSV"),
    (CSV, "x" * (9 << 20), "larger than 8 MiB"),
]


def workbook(path, *sheets, **cells):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    for title in sheets or ["ARM settings"]:
        sheet = book.create_sheet(title)
        sheet.append([datetime.datetime(2027, 6, 2), 3])
        for row in ["MM01", "DeleteAll"], ["MM01", "Set", "SPY", 105, 1500], ["MM02", "Del", "QQQ"]:
            sheet.append(row)
        for name, (value, style) in cells.items():
            sheet[name], sheet[name].number_format = value, style
    book.save(path)
    return path


@pytest.mark.parametrize("name", SAVED)
def test_it_means_the_same_however_it_was_saved(tmp_path, name):
    content = SAVED[name]
    (path := tmp_path / "arm.csv").write_bytes(
        content if type(content) is bytes else content.encode()
    )
    assert run("arm", "check", path).stdout == MEANING


@pytest.mark.parametrize(("old", "new", "told"), BAD, ids=[each[2] for each in BAD])
def test_a_bad_row_is_named_by_its_cell(tmp_path, old, new, told):
    (path := tmp_path / "arm.csv").write_text(CSV.replace(old, new))
    assert told in error_of("arm", "check", path)


@pytest.mark.parametrize(
    "text",
    ['MM01,Set,SPY,"1,500",500', "MM01\tSet\tSPY\t1,500\t500\nMM01\tSet\tQQQ\t105\t2,000 ms"],
)
def test_a_comma_in_a_percentage_is_thousands_where_the_file_shows_it(tmp_path, text):
    (path := tmp_path / "arm.csv").write_text(text)
    result = run("arm", "check", path)
    assert "SPY         1500% in 500 ms" in result.stdout
    assert result.stderr == "Note: Commas set off thousands, so D1 is 1500%.\n"


@pytest.mark.parametrize(
    "text",
    [
        "MM01;Set;SPY;1,500;500",
        "MM01\tSet\tSPY\t1,500\t500",
        'MM01,Set,SPY,"1,500","500,00"',
        'MM01,Set,SPY,"1,500",1.500',
        'MM01,Set,SPY,"1,500",500\nMM01,Set,QQQ,"105,000",500',
        '2.6.2027\nMM01,Set,SPY,"1,500",500',
    ],
)
def test_a_comma_that_could_be_a_decimal_one_is_not_guessed_at(tmp_path, text):
    (path := tmp_path / "arm.csv").write_text(text)
    assert "'1,500': the percentage could be a ratio" in error_of("arm", "check", path)


def test_what_may_not_have_been_meant_is_noted(tmp_path):
    (path := tmp_path / "arm.csv").write_text(
        "6/2/2027\nMM01,Set,SPY,105,100\nMM01,DeleteAll\nMM01,Set,,105,100"
    )
    assert run("arm", "check", path).stderr.splitlines() == [
        "Note: 6/2/2027 is read month first, as June 2.",
        "Note: B3 overrides the Set in B2.",
        "Note: C4 is blank, which means MM01's default.",
    ]


@pytest.mark.parametrize("percent", [(105.0, "0.00"), (1.05, "0%"), (105, '0"%"'), ("105%", "@")])
def test_a_workbooks_percentage_is_what_its_cell_shows(tmp_path, percent):
    assert run("arm", "check", workbook(tmp_path / "arm.xlsx", D3=percent)).stdout == MEANING


@pytest.mark.parametrize(("cell", "value"), [("D3", 1.125), ("E3", 1.5), ("C3", "=Notes!A1")])
def test_a_fraction_or_an_uncomputed_formula_is_not_guessed_at(tmp_path, cell, value):
    path = workbook(tmp_path / "arm.xlsx", **{cell: (value, "General")})
    assert f"cell {cell} is" in error_of("arm", "check", path)


def test_the_sheet_is_the_one_so_named_or_the_only_one(tmp_path):
    path = tmp_path / "arm.xlsx"
    for sheets in ["Old", "arm Settings "], ["Sheet1"]:
        assert run("arm", "check", workbook(path, *sheets)).stdout == MEANING
    assert "several sheets" in error_of("arm", "check", workbook(path, "Old", "New"))


def test_a_workbook_that_unpacks_to_too_much_is_refused_unread(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "arm.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as file:
        file.writestr("xl/sharedStrings.xml", bytes(17 << 20))
    assert "unpacks to more than 16 MiB" in error_of("arm", "check", path)


def test_without_the_extra_a_workbook_says_what_to_install_and_csv_works(tmp_path, monkeypatch):
    book, text = workbook(tmp_path / "arm.xlsx"), tmp_path / "arm.csv"
    text.write_text(CSV)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "meiclient[excel]" in error_of("arm", "check", book)
    assert "meiclient[excel]" in error_of("arm", "export", text, tmp_path / "new.xlsx")
    assert run("arm", "check", text).stdout == MEANING


def test_export_tidies_a_file_into_exactly_the_exchanges_format(tmp_path):
    (messy := tmp_path / "messy.csv").write_text(SAVED["reordered"])
    for name in "arm.xlsx", "arm.csv":
        assert run("arm", "export", messy, tmp_path / name).exit_code == 0
    assert (tmp_path / "arm.csv").read_bytes() == (
        b"6/2/2027,3\r\nMM01,DeleteAll,,,\r\nMM01,Set,SPY,105,1500\r\nMM02,Del,QQQ,,\r\n"
    )
    book = openpyxl.load_workbook(tmp_path / "arm.xlsx")
    assert book.sheetnames == ["ARM settings"]
    assert list(book.active.values) == [
        (datetime.datetime(2027, 6, 2), 3, None, None, None),
        ("MM01", "DeleteAll", None, None, None),
        ("MM01", "Set", "SPY", 105, 1500),
        ("MM02", "Del", "QQQ", None, None),
    ]
    assert "exists" in error_of("arm", "export", messy, tmp_path / "arm.csv")
    assert ".xlsx or a .csv" in error_of("arm", "export", messy, tmp_path / "arm.pdf")
