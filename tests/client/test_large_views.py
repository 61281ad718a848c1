"""Views of more series than one slice holds."""

import pytest

from tests.desk import Desk


@pytest.fixture
def desk(monkeypatch):
    monkeypatch.setattr("meiclient.client.views.slices._ROWS", 7)
    monkeypatch.setattr("meiclient.client.views.slices._ITEMS", 7)
    return Desk()


def quote(desk, chain):
    sizes = list(range(10, len(chain) + 10))
    assert not desk.session.quote_many(chain, bid=1, bid_size=sizes, ask=2, ask_size=10)
    desk.settle()
    return sizes


def test_quotes_come_whole_and_in_the_listings_order_however_they_were_sent(desk):
    session, chain = desk.session, desk.session.series.chain()[::5]
    sizes = quote(desk, chain[::-1])[::-1]
    session.withdraw(chain[-1])
    desk.settle()
    assert list(session.quotes) == list(chain[:-1])
    assert len(session.quotes) == len(chain) - 1
    assert session.quotes[chain].bid_size.tolist() == [*sizes[:-1], 0]
    pytest.importorskip("pandas")
    expected = {series.symbol: size for series, size in zip(chain[:-1], sizes, strict=False)}
    assert list(session.quotes.to_frame().bid_size.items()) == list(expected.items())


def test_only_the_series_that_have_been_quoted_are_read(desk, monkeypatch):
    quote(desk, desk.session.series.chain()[::100])
    front, read = desk.session.quotes._quotes, []
    resting = front.cells
    monkeypatch.setattr(front, "cells", lambda rows: read.extend(rows) or resting(rows))
    assert len(desk.session.quotes) == len(read) == 3


def test_positions_come_whole(desk):
    session, chain = desk.session, desk.session.series.chain()[:30]
    opening = {series: net for net, series in enumerate(chain)}
    session.positions.set_opening(opening)
    del opening[chain[0]]
    assert dict(session.positions) == opening
    assert session.positions[chain].tolist() == list(range(30))
    pytest.importorskip("pandas")
    assert session.positions.to_frame().to_dict("index") == {
        series.symbol: {"underlying": series.underlying, "position": net}
        for series, net in opening.items()
    }


@pytest.mark.parametrize("view", ["quotes", "positions", "executions"])
def test_the_lock_is_let_go_and_the_ports_served_between_slices(desk, monkeypatch, view):
    pytest.importorskip("pandas")
    session, chain = desk.session, desk.session.series.chain()[:30]
    quote(desk, chain)
    session.positions.set_opening(dict.fromkeys(chain, 1))
    for number in range(1, 31):
        desk.say(desk.execution(number))
    driver, locked = session._runtime.driver, []
    monkeypatch.setattr(driver, "keep_alive", lambda: locked.append(driver.lock._is_owned()))
    assert len(getattr(session, view).to_frame()) == 30 + (view == "positions")  # and SPY
    assert len(locked) >= 4
    assert not any(locked)
