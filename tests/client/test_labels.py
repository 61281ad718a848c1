"""Columns with labels, which say what series each value is for."""

import subprocess
import sys
import types

import numpy as np
import pytest

from meiclient import InvalidArgument, Limits, RefusalReason
from tests.desk import ASK, BID, Desk

pd = pytest.importorskip("pandas")

BIDS = [3, 1, 4, 2, 6, 5]


@pytest.fixture(autouse=True)
def not_warned_yet(monkeypatch):
    monkeypatch.setattr("meiclient.model.values.labels._warned_at", -np.inf, raising=False)


@pytest.fixture
def desk():
    return Desk()


@pytest.fixture
def chain(desk):
    return desk.session.series.chain("SPY")[:6]


@pytest.fixture
def frame(chain):
    return chain.to_frame().assign(bid=np.array(BIDS, float))


def resting_bids(desk, chain):
    desk.flush()
    return [desk.book(series).price for series in chain]


def test_every_column_of_a_sorted_frame_reaches_its_own_series(desk, chain, frame):
    frame = frame.assign(ask=frame.bid + 1, bid_size=frame.bid * 10, ask_size=frame.bid + 20)
    frame = frame.sort_values("bid")
    columns = {name: frame[name] for name in ("bid", "bid_size", "ask", "ask_size")}
    assert not desk.session.quote_many(chain, **columns)
    desk.flush()
    for series, bid in zip(chain, BIDS, strict=True):
        book = [desk.exchange.quote(series, side) for side in (BID, ASK)]
        assert [(each.price, each.size) for each in book] == [(bid, bid * 10), (bid + 1, bid + 20)]


LABELLED = {
    "series": lambda bids, chain: bids.set_axis(list(chain)),
    "unpadded": lambda bids, _: bids.set_axis(bids.index.str.replace(" ", "").str.lower()),
    "categories": lambda bids, _: bids.set_axis(pd.CategoricalIndex(bids.index)),
    "two levels": lambda bids, c: bids.set_axis(pd.MultiIndex.from_arrays([c.strike, bids.index])),
    "nullable": lambda bids, _: bids.astype("Float64"),
    "text": lambda bids, _: bids.astype(str),
}


@pytest.mark.parametrize("kind", LABELLED)
@pytest.mark.parametrize("as_dict", [False, True])
def test_each_way_of_naming_the_series_aligns(desk, chain, frame, kind, as_dict):
    bids = LABELLED[kind](frame.bid, chain).sort_values()
    if as_dict:
        bids = dict(zip(bids.index.get_level_values(-1), bids, strict=True))
    desk.session.quote_many(chain, bid=bids, bid_size=10)
    assert resting_bids(desk, chain) == BIDS


def test_xarray_column_aligns(desk, chain, frame, monkeypatch):
    bids = frame.bid.sort_values()

    class DataArray(np.ndarray):
        def to_series(self):
            return bids

    monkeypatch.setitem(sys.modules, "xarray", types.SimpleNamespace(DataArray=DataArray))
    desk.session.quote_many(chain, bid=bids.to_numpy().view(DataArray), bid_size=10)
    assert resting_bids(desk, chain) == BIDS


def test_refusals_come_by_position_in_the_chain():
    desk = Desk(limits=Limits(max_price=5))
    chain = desk.session.series.chain("SPY")[:6]
    bids = pd.Series(BIDS, chain.to_frame().index).sort_values()
    assert list(desk.session.quote_many(chain, bid=bids, bid_size=10)) == [BIDS.index(6)]


def relabelled(bids, position, label):
    return bids.set_axis([label if n == position else old for n, old in enumerate(bids.index)])


MISMATCHED = {
    "the chain does not have": [
        lambda bids: relabelled(bids, 2, "QQQ   270115C00520000"),
        lambda bids: relabelled(bids, 0, None),
        lambda bids: relabelled(bids, 3, pd.NA),
        lambda bids: relabelled(bids, 0, "total"),
        lambda bids: pd.concat([bids, pd.Series({"SPY   270115C00001000": 1.0})]),
    ],
    "more than once": [lambda bids: relabelled(bids, 1, bids.index[0])],
    "has no row for 'SPY": [lambda bids: bids.iloc[1:], lambda bids: bids.iloc[1:].to_dict()],
}


@pytest.mark.parametrize("problem", MISMATCHED)
def test_labels_that_do_not_match_are_malformed_and_change_nothing(desk, chain, frame, problem):
    session = desk.session
    for spoil in MISMATCHED[problem]:
        bad = spoil(frame.bid)
        with pytest.raises(InvalidArgument, match=f"^ask_size .*{problem}"):
            session.quote_many(chain, bid=1, bid_size=10, ask=9, ask_size=bad)
        with pytest.raises(InvalidArgument, match=f"^price .*{problem}"):
            session.set_reference(chain, bad)
        if not isinstance(bad, dict):
            with pytest.raises(InvalidArgument, match=f"^The mask .*{problem}"):
                chain[bad > 2]
    desk.flush()
    assert desk.sent() == []


@pytest.mark.parametrize(
    "index",
    [range(6), range(1, 7), [0, 2, 3, 7, 8, 11], [0, 1, 2, 3, 0, 1], ["SPY"] * 6, [0.5] * 6],
    ids=repr,
)
def test_index_that_shows_no_other_order_goes_by_position(desk, chain, index, caplog):
    desk.session.quote_many(chain, bid=pd.Series(BIDS, index), bid_size=10)
    assert (resting_bids(desk, chain), caplog.text) == (BIDS, "")


@pytest.mark.parametrize("label", [str, lambda series: series.product_id], ids=["str", "id"])
def test_other_names_for_the_series_go_by_position(desk, chain, label, caplog):
    chain = chain[::-1]
    desk.session.quote_many(chain, bid=pd.Series(BIDS, list(map(label, chain))), bid_size=10)
    assert (resting_bids(desk, chain), caplog.text) == (BIDS, "")


def test_chain_and_frame_sorted_together_go_by_position_with_one_warning(
    desk, chain, frame, caplog
):
    ordered = frame.reset_index().sort_values("bid")
    for _ in range(3):
        desk.session.quote_many(chain[ordered.index.to_numpy()], bid=ordered.bid, bid_size=10)
    assert resting_bids(desk, chain) == BIDS
    assert caplog.text.count("bid is taken by position") == 1


def test_index_of_terms_goes_by_position_and_warns_unless_in_the_chains_order(
    desk, chain, frame, caplog
):
    bids = frame.set_index(["expiry", "strike", "is_call"]).bid
    desk.session.quote_many(chain, bid=bids, bid_size=10)
    assert (resting_bids(desk, chain), caplog.text) == (BIDS, "")
    desk.session.quote_many(chain, bid=bids.sort_values(), bid_size=10)
    assert resting_bids(desk, chain) == sorted(BIDS)
    assert "out of order" in caplog.text


@pytest.mark.parametrize("label", [lambda s: int(s.strike), lambda s: s.underlying])
def test_lookup_by_strike_or_underlying_warns_unless_in_the_chains_order(desk, label, caplog):
    chain = desk.session.series.chain("SPY")[4::-2] + desk.session.series.chain("QQQ")[:1]
    bids = pd.Series(BIDS[:4], list(map(label, chain)))
    desk.session.quote_many(chain, bid=bids, bid_size=10)
    assert (resting_bids(desk, chain), caplog.text) == (BIDS[:4], "")
    desk.session.quote_many(chain, bid=bids.iloc[[0, 3, 1, 2]], bid_size=10)
    assert "out of order" in caplog.text


def test_chain_that_holds_a_series_twice_takes_its_label_once_or_in_order(desk, chain, frame):
    doubled = chain + chain[:1]
    for bids in frame.bid.sort_values(), pd.concat([frame.bid, frame.bid.iloc[:1]]):
        desk.session.quote_many(doubled, bid=bids, bid_size=10)
        assert resting_bids(desk, chain) == BIDS


def test_mask_from_a_sorted_frame_picks_its_own_series(chain, frame):
    mask = frame.sort_values("bid").bid > 2
    wanted = [series for series, bid in zip(chain, BIDS, strict=True) if bid > 2]
    assert list(chain[mask]) == list(chain[mask.astype("boolean")]) == wanted
    with pytest.raises(InvalidArgument, match="True or False"):
        chain[mask.astype("boolean").where(mask)]


def test_column_of_positions_keeps_its_own_order(chain, frame):
    order = frame.assign(position=range(6)).sort_values("bid").position
    assert [series.symbol for series in chain[order]] == list(order.index)


def test_reference_prices_from_a_sorted_frame_collar_their_own_series():
    desk = Desk(limits=Limits(collar="0.10"))
    chain = desk.session.series.chain("SPY")[:6]
    desk.session.set_reference(chain, pd.Series(BIDS, chain.to_frame().index).sort_values())
    assert not desk.session.quote_many(chain, bid=BIDS, bid_size=10)
    assert desk.bid(chain[0], price=1) is RefusalReason.COLLAR


def test_opening_position_that_is_given_twice_is_malformed(desk):
    positions, symbol = desk.session.positions, desk.spy.symbol
    positions.set_opening(pd.Series({symbol: 5}))
    for twice in pd.Series([1, 2], [symbol] * 2), {desk.spy: 1, symbol.replace(" ", ""): 2}:
        with pytest.raises(InvalidArgument, match="C 600 is given twice"):
            positions.set_opening(twice)
    with pytest.raises(InvalidArgument, match="one column"):
        positions.set_opening(positions.to_frame())
    assert dict(positions) == {desk.spy: 5}


def test_quoting_does_not_import_pandas():
    program = """
import sys
from tests.desk import Desk
session = Desk().session
chain = session.series.chain("SPY")[:2]
assert not session.quote_many(chain[(True, True),], bid=dict.fromkeys(chain, 1), bid_size=(1, 2))
assert "pandas" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
