"""Workbooks as other programs write them, and small files that would take gigabytes."""

import zipfile
import zlib

import pytest

from tests.capped import run_command, run_python
from tests.cli.firm_files import error_of, run

pytest.importorskip("openpyxl")

MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
PACKAGE = "http://schemas.openxmlformats.org/package/2006"
TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
SHEET = "xl/worksheets/sheet1.xml"
STRINGS = "<si><t>MM01</t></si><si><t>Set</t></si><si><t>SPY</t></si>"
NAMES = '<c t="s"><v>0</v></c><c t="s"><v>1</v></c>'
NUMBERS = "<c><v>105</v></c><c><v>1500</v></c>"
RECORD = f'<row>{NAMES}<c t="s"><v>2</v></c>{NUMBERS}</row>'
MEANING = "MM01  Set     SPY         105% in 1500 ms\n"


def links(*targets):
    each = (
        f'<Relationship Id="{kind}" Type="{LINKS}/{kind}" Target="{part}"/>'
        for kind, part in targets
    )
    return f'<Relationships xmlns="{PACKAGE}/relationships">{"".join(each)}</Relationships>'


def book(path, rows=RECORD, strings="", styles="", sheets=1, head="", options="", method=None):
    """A workbook with shared strings, as Excel writes them. Every sheet is the same part."""
    names = (f'<sheet name="S{n}" sheetId="{n}" r:id="worksheet"/>' for n in range(sheets))
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{PACKAGE}/content-types">'
        f'<Override PartName="/xl/workbook.xml" ContentType="{TYPE}.sheet.main+xml"/>'
        f'<Override PartName="/xl/strings.xml" ContentType="{TYPE}.sharedStrings+xml"/></Types>',
        "_rels/.rels": links(("officeDocument", "xl/workbook.xml")),
        "xl/workbook.xml": f'<workbook {MAIN} xmlns:r="{LINKS}"><workbookPr {options}/>'
        f"<sheets>{''.join(names)}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": links(
            ("worksheet", f"/{SHEET}"), ("sharedStrings", "strings.xml"), ("styles", "styles.xml")
        ),
        "xl/strings.xml": f"<sst {MAIN}>{STRINGS}{strings}</sst>",
        "xl/styles.xml": f"<styleSheet {MAIN}><fonts><font/></fonts><fills><fill><patternFill/>"
        f"</fill></fills><borders><border/></borders>{styles or '<cellXfs><xf/></cellXfs>'}"
        "</styleSheet>",
        SHEET: f"{head}<worksheet {MAIN}><sheetData>{rows}</sheetData></worksheet>",
    }
    with zipfile.ZipFile(path, "w", method or zipfile.ZIP_DEFLATED) as file:
        for name, text in parts.items():
            file.writestr(name, text)
    return path


def with_underlying(cell):
    return f"<row>{NAMES}{cell}{NUMBERS}</row>"


WRITTEN = {
    "shared strings": {},
    "rich text": {
        "rows": with_underlying('<c t="s"><v>3</v></c>'),
        "strings": '<si><r><t>S</t></r><r><t>PY</t></r><rPh sb="0" eb="1"><t>x</t></rPh></si>',
    },
    "inline string": {"rows": with_underlying('<c t="inlineStr"><is><t>SPY</t></is></c>')},
    "formula": {"rows": with_underlying('<c t="str"><f>UPPER("spy")</f><v>SPY</v></c>')},
    "indented": {"rows": RECORD.replace("><", ">\n  <")},
    "formatted far beyond": {"rows": RECORD + '<row r="1048576"><c r="XFD1048576" s="0"/></row>'},
}


@pytest.mark.parametrize("name", WRITTEN)
def test_it_means_the_same_however_it_was_written(tmp_path, name):
    result = run("arm", "check", book(tmp_path / "arm.xlsx", **WRITTEN[name]))
    assert result.stdout.endswith(MEANING)


@pytest.mark.parametrize(("options", "day"), [("", 46540), ('date1904="1"', 45078)])
def test_dates_count_from_the_workbooks_own_epoch(tmp_path, options, day):
    rows = f'<row><c s="1"><v>{day}</v></c></row>{RECORD}'
    styles = '<cellXfs><xf/><xf numFmtId="14"/></cellXfs>'
    path = book(tmp_path / "arm.xlsx", rows, styles=styles, options=options)
    assert run("arm", "check", path).stdout.startswith("1 record, for 2027-06-02.")


def test_a_row_out_of_order_or_written_twice_is_not_dropped(tmp_path):
    def rows(*numbers):
        return "".join(RECORD.replace("<row>", f'<row r="{n}">') for n in numbers)

    path = tmp_path / "arm.xlsx"
    assert run("arm", "check", book(path, rows(2, 1))).stdout.startswith("2 records")
    assert "not a readable" in error_of("arm", "check", book(path, rows(1, 1)))


def understated(path):
    """Its sheet says that it unpacks to 1,000 bytes, and unpacks to 1,000 MiB."""
    packer = zlib.compressobj(wbits=-15)
    piece = packer.compress(b" " * 2**20) + packer.flush(zlib.Z_FULL_FLUSH)
    with zipfile.ZipFile(book(path)) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as file:
        for name, data in (parts | {SHEET: piece * 1000 + packer.flush()}).items():
            file.writestr(name, data)
        part = file.getinfo(SHEET)
        part.compress_type, part.file_size = zipfile.ZIP_DEFLATED, 1000


def entities(path):
    head = f'<!DOCTYPE worksheet [<!ENTITY a "{"x" * 280}">]>'
    book(path, f'<row><c t="str"><v>{"&a;" * 5_000_000}</v></c></row>', head=head)


OVERSIZE = {
    "understated": (understated, "it is damaged, or unpacks to more than it says"),
    "cells in a row": (
        lambda path: book(path, f"<row>{'<c/>' * 4_000_000}</row>"),
        "row 1 has more than 26 columns",
    ),
    "shared strings": (
        lambda path: book(path, strings="<si/>" * 3_000_000),
        "more than 1,500,000 XML elements",
    ),
    "one part for many sheets": (
        lambda path: book(path, " " * 9_000_000, sheets=1000),
        "unpacks to more than 16 MiB",
    ),
    "many sheets": (lambda path: book(path, "", sheets=20_000), "more than 1,000 sheets"),
    "entities": (entities, "its XML has a DOCTYPE"),
    "headings": (lambda path: path.write_text("Heading\n" * 99_000), "1,000 rows of headings"),
}


@pytest.mark.slow
def test_small_files_that_would_take_gigabytes_or_minutes_are_refused(tmp_path):
    for name, (write, _) in OVERSIZE.items():
        write(tmp_path / name)
    # In one process, since starting it takes longer than most of the refusals.
    code = """
import sys
from click.testing import CliRunner
from meiclient.cli.main import main
for path in sys.argv[1:]:
    print(CliRunner().invoke(main, ["arm", "check", path], catch_exceptions=False).stderr, end="")
"""
    errors = run_python(code, *(tmp_path / name for name in OVERSIZE), seconds=20).stdout
    for error, (_, told) in zip(errors.splitlines(), OVERSIZE.values(), strict=True):
        assert told in error


@pytest.mark.parametrize(
    ("parts", "told"),
    [
        ({"rows": RECORD.replace("<row>", '<row r="2000000000">')}, "more than 100,000 rows"),
        ({"rows": RECORD + '<row><c r="XFD2"><v>1</v></c></row>'}, "row 2 has more than 26"),
        ({"rows": "<a>" * 200 + "</a>" * 200}, "nested more than 100 deep"),
        ({"method": zipfile.ZIP_BZIP2}, "not compressed as a workbook is"),
        ({"rows": with_underlying('<c t="s"><v>-1</v></c>')}, "not a readable"),
    ],
    ids=["far row", "far column", "nesting", "bzip2", "no such string"],
)
def test_a_workbook_beyond_a_limit_is_told_which(tmp_path, parts, told):
    assert told in error_of("arm", "check", book(tmp_path / "arm.xlsx", **parts))


def test_what_is_costly_and_not_needed_is_passed_over(tmp_path):
    # A format that a pattern is slow on, and a long formula that many cells share.
    styles = (
        f'<numFmts><numFmt numFmtId="164" formatCode="{"[" * 500_000}"/></numFmts>'
        '<cellXfs><xf numFmtId="164"/></cellXfs>'
    )
    first = f'<c t="str"><f t="shared" si="0" ref="A2:A9999">{"B1&amp;" * 9999}B1</f></c>'
    rest = '<c t="str"><f t="shared" si="0"/></c>'
    rows = RECORD + "".join(
        f"<row>{cell}</row>".replace("<c ", f'<c r="A{n}" ')
        for n, cell in enumerate([first, *[rest] * 5000], 2)
    )
    path = book(tmp_path / "arm.xlsx", rows, styles=styles)
    assert run_command("arm", "check", path).stdout.endswith(MEANING)


def test_every_underlying_for_several_mpids_is_read(tmp_path):
    mpids = "".join(f"<si><t>M{n}</t></si>" for n in range(3))
    symbols = "".join(f"<si><t>U{n}</t></si>" for n in range(5000))
    rows = "".join(
        RECORD.replace(">0<", f">{3 + mpid}<").replace(">2<", f">{6 + symbol}<")
        for mpid in range(3)
        for symbol in range(5000)
    )
    output = run_command("arm", "check", book(tmp_path / "arm.xlsx", rows, mpids + symbols)).stdout
    assert output.startswith("15,000 records")
    assert output.endswith("M2    Set     U4999       105% in 1500 ms\n")


def test_planning_many_deletions_of_everything_takes_no_longer_than_reading_them():
    code = """
from meiclient.ops.arm.plan import plan
from meiclient.ops.arm.sheet import Action, Record
sets = [Record("MM01", Action.SET, f"U{n}", (105, 100)) for n in range(20_000)]
clears = [Record("MM01", Action.DELETE_ALL, None, None)] * 20_000
print([(each.underlying, each.new) for each in plan(sets + clears + sets[:1], {})])
"""
    assert run_python(code).stdout == "[('U0', (105, 100))]\n"
