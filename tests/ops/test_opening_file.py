"""Overnight positions, as people and their programs save them."""

import pytest

from meiclient import InvalidArgument
from meiclient.ops.desk.opening_file import read_opening

CALL, PUT = "SPY   270115C00600000", "SPY   270115P00592500"


def read(tmp_path, text):
    (path := tmp_path / "overnight.csv").write_text(text)
    return {terms.symbol: net for terms, net in read_opening(path).items()}


@pytest.mark.parametrize(
    "text",
    [
        f"series,position\n{CALL},20\n{PUT},-1500\n",
        "spy270115c00600000,+20\nSPY 2027-01-15 put 592.5,-1500",
        f"symbol,underlying,position\n{CALL},SPY,20\n{PUT},SPY,-1500\n",  # positions.to_frame()
        f'Overnight positions\n\nQty;OCC Symbol\n20,0;{CALL}\n"(1 500)";{PUT}\n',
        f"series,position\n{CALL},2.0E+01\n{PUT},-1.5E+03\n",
        f"{CALL}\t20\n{PUT}\t1500-\n",
        f'Contract,Net\n{CALL},20.00\n{PUT},"-1,500"\nTotal,-1480\n',
    ],
)
def test_each_form_gives_the_same_positions(tmp_path, text):
    assert read(tmp_path, text) == {CALL: 20, PUT: -1500}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no positions"),
        (f"SPY 600 call,5\n{CALL},20", "row 1: 'SPY 600 call' is not a series"),
        (f"series,position\n{CALL},1,500", "row 2: it has more than 2 columns"),
        (f"series,position\n{CALL},1.500", "row 2: '1.500' is not a whole number"),
        (f"series,position\n{CALL},", "row 2: '' is not a number"),
        (f"series,position\n{CALL},1\n{CALL},2", "row 3 has SPY 2027-01-15 C 600 again"),
        (f"series,side,qty\n{CALL},short,1", "make shorts negative"),
        (f"series,net,qty\n{CALL},1,1", "which column is which"),
    ],
)
def test_no_row_is_dropped_or_guessed_at(tmp_path, text, words):
    with pytest.raises(InvalidArgument, match=words):
        read(tmp_path, text)
