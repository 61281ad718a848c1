"""What is entered by hand, and what must be."""

import pytest

from tests.clearing.desk import DROP, ClearedDesk, record


@pytest.mark.parametrize("drop_first", [False, True])
def test_bust_that_is_entered_by_hand_too_is_a_caveat_until_that_is_reversed(drop_first, caplog):
    desk = ClearedDesk()
    positions, fill = desk.session.positions, desk.sell(3)
    desk.exchange.add_trade(desk.spy, "ask", "4.00", 20)
    steps = [lambda: positions.adjust(desk.spy, 3, id="bust"), lambda: desk.exchange.bust(fill)]
    for step in reversed(steps) if drop_first else steps:
        assert positions.complete
        step()
        desk.run(1)
    (caveat,) = positions.caveats
    assert "SPY 2027-01-15 C 600 by +3" in caveat
    assert caveat in caplog.text
    positions.adjust(desk.spy, -3, id="undo")
    assert (desk.net, positions.caveats) == (-20, [])


def test_trade_that_was_entered_while_the_drop_was_down_is_a_caveat_when_it_comes():
    desk = ClearedDesk()
    positions = desk.session.positions
    positions.adjust(desk.spy, 10, id="a fill that MEI lost")
    positions.adjust(desk.put, 10, id="made on another exchange")
    desk.clear(record(), port=DROP)
    assert ["twice" in each for each in positions.caveats] == [True]
    positions.reconciled()
    assert positions.complete


def test_split_of_an_earlier_days_trade_under_its_own_id_is_a_caveat():
    desk, earlier = ClearedDesk(), {"parent": (1, 0), "as_of_date": 20261211}
    desk.clear(record("X", "3", **earlier), record("N", "3", 1, **earlier))
    assert ["earlier day" in each for each in desk.session.positions.caveats] == [True]
