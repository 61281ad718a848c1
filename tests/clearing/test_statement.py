"""A clearer's CSV file, as clearers and spreadsheets write it."""

import pytest

from meiclient import InvalidArgument
from meiclient.ops.reconcile.statement import read_statement

CALL, PUT = "SPY   270115C00600000", "SPY   270115P00600500"


@pytest.fixture
def read(tmp_path):
    def read(text, kind=None):
        (path := tmp_path / "clearer.csv").write_bytes(text.encode("utf-8-sig"))
        return read_statement(path, ["MM01"], kind)

    return read


@pytest.mark.parametrize(
    "text",
    [
        f"symbol,position\n{CALL},1200\n{PUT},-5\n",
        f'Our positions\r\n\r\nOSI Symbol,Net Qty\r\n{CALL},"1,200"\r\n{PUT},(5)\r\nTotal,1',
        "qty\tseries\n700\tspy270115c00600000\n5-\tSPY270115P00600500\n500.00\tSPY270115C00600000",
        f"symbol|long|short|closing price\n{CALL}|1200||4.10\n{PUT}|1|6|3.00\n",
        f"symbol,long/short,quantity,price\n{CALL},Long,1200,4.10\n{PUT},S,5,3\n",
        "Root;Expiry;Strike;P/C;Position\nSPY;15/01/2027;600,00;Call;1.200\nSPY;15.01.2027;600,5;P;-5",
        "symbol,expiration,strike,put/call,net\nSPY,1/15/27,600,C,1200\nSPY,20270115,600.5,P,-5\n",
        f"account,symbol,net\nTotal Return,{CALL},1.2E+03\n# a note\nA,{PUT},-5\nTotal,,1195",
    ],
    ids=range(8),
)
def test_positions(read, text):
    statement = read(text)
    assert (statement.kind, statement.positions) == ("positions", {CALL: 1200, PUT: -5})


def test_trades_add_up_by_price_and_rows_that_are_not_ours_are_counted(read):
    statement = read(
        f"MPID,Symbol,B/S,Qty,Price\nMM01,{CALL},Buy,3,$4.10\nmm01,{CALL},B,2,4.1000000000000005\n"
        f"MM01,{CALL},SLD,-1,4.2\nELSE,{CALL},B,9,4.10\nMM01,SPY,S,100,600\n"
    )
    assert statement.trades == {(CALL, False, 41000): 5, (CALL, True, 42000): 1}
    assert statement.left_out == {"of other MPIDs": 1, "of stock": 1}


def test_headings_that_fit_both_kinds_need_to_be_told(read):
    text = f"symbol,quantity,price\n{CALL},-3,4.10\n"
    with pytest.raises(InvalidArgument, match="--kind"):
        read(text)
    assert read(text, "trades").trades == {(CALL, True, 41000): 3}
    assert read(text, "positions").positions == {CALL: -3}


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "no row of headings"),
        (f"{CALL},5", "no row of headings"),
        (f"symbol,position\n{CALL},1,200", "line 2 has more cells"),
        (f"symbol,position\n{CALL},2.5", "line 2: the position '2.5' is not a whole"),
        (f"symbol,position\n{CALL}", "line 2: the position is missing"),
        (f"symbol;position\n{CALL};1.000", "thousands or a fraction"),
        ("symbol,position\nSPY 270115C600,1", "line 2: .* is not an OCC symbol"),
        ("symbol,position\n\x1b[2J,1", r"\\x1b"),
        (f"symbol,net,position\n{CALL},1,1", "both 'net' and 'position'"),
        (f"symbol,side,qty,price\n{CALL},buy,-1,4", "side and its sign disagree"),
        (f"symbol,side,qty,price\n{CALL},?,1,4", "neither buy nor sell"),
        (f'symbol,position,note\n{CALL},1,"oh\n{PUT},2,\n', "never closed"),
        ("root,expiry,strike,right,net\nSPY,02/03/2027,600,C,1", "day or its month first"),
        ("symbol,position\n" + "9" * 200_000, "not valid CSV"),
        (f"mpid,symbol,net\nMM01.,{CALL},1", "is not an MPID"),
        ("symbol,net\n#REF!,1", "is not an OCC symbol"),
    ],
    ids=range(16),
)
def test_what_could_be_misread_is_refused_with_its_line(read, text, problem):
    with pytest.raises(InvalidArgument, match=problem):
        read(text)
