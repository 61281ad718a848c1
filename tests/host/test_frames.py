"""`to_frame()`, with pandas and without."""

import sys

import pytest

import meiclient
from tests.host.hosts import CALL, quote, until


@pytest.fixture
def session(sim):
    with meiclient.connect(sim.config) as opened:
        yield opened


def views(session):
    return session.series.chain("SPY"), session.quotes, session.positions, session.executions


def test_each_view_is_a_data_frame_in_one_call(sim, session):
    pytest.importorskip("pandas")
    _, *empty = (view.to_frame() for view in views(session))
    sim.buy(quote(session), 3)
    until(lambda: session.executions)
    chain, quotes, positions, fills = (view.to_frame() for view in views(session))

    assert len(chain) == 100
    assert chain.loc[CALL, ["strike", "is_call"]].tolist() == [600, True]
    assert quotes.loc[CALL, ["bid", "bid_size", "ask", "ask_size"]].tolist() == [4.1, 10, 4.2, 7]
    assert positions.to_dict("index") == {CALL: {"underlying": "SPY", "position": -3}}
    assert fills[["symbol", "price", "signed_size"]].to_numpy().tolist() == [[CALL, 4.2, -3]]
    assert fills["time"].dt.tz is not None
    for before, after in zip(empty, (quotes, positions, fills), strict=True):
        assert (len(before), list(before.columns)) == (0, list(after.columns))


def test_without_pandas_only_to_frame_fails_and_it_says_what_to_install(sim, session, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    sim.buy(quote(session), 3)
    until(lambda: session.executions)
    assert [len(view) for view in views(session)] == [100, 1, 1, 1]
    for view in views(session):
        with pytest.raises(ImportError, match="pip install pandas"):
            view.to_frame()
