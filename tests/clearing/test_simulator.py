"""The simulator's drop, read from the wire with no client."""

import pytest

from meiclient import InvalidArgument, Side
from meiclient.sim import Exchange, Settings
from meiclient.wire import ctd, sesm
from meiclient.wire.sesm_client import LoginFailed, SesmClient
from tests.sim.firm import Firm

CALL = "SPY   270115C00600000"


def log_in(exchange, protocol="CTD1.2", port="drop1"):
    (drop, *_) = exchange.make_config("unused").drops
    client = SesmClient(drop.username, drop.computer_id, protocol, replay=True)
    connection = exchange.connect(port, 0)
    connection.feed(client.log_in(), 0)
    return connection, list(client.feed(connection.take()))


def history(port="drop1", **answers):
    exchange = Exchange(listing=60, drops=1, backups=True, settings=Settings(**answers))
    trade = exchange.add_trade(CALL, "bid", "4.10", 10)
    exchange.correct(trade, size=8)
    exchange.bust(exchange.correct(trade, split=[5, 3])[0])
    assert (exchange.positions(), exchange.cash()) == ({CALL: 3}, -1230)
    messages = [ctd.decode(m) for m in log_in(exchange, port=port)[1] if isinstance(m, bytes)]
    return [each for each in messages if isinstance(each, ctd.ClearingTrade)]


def column(records, name):
    return [getattr(getattr(each, name), "letter", getattr(each, name)) for each in records]


@pytest.mark.parametrize(
    ("setting", "name", "usual", "other"),
    [
        ("correction_has_new_number", "correction", [0, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0]),
        ("correction_keeps_execution_id", "execution_id", [1, 1, 1, 2, 3, 2], [1, 2, 3, 4, 5, 6]),
        ("bust_is_a_correction", "correction_type", list("123331"), list("123332")),
        ("split_keeps_trade_id", "trade_id", [1, 1, 1, 2, 3, 2], [1] * 6),
        ("cancel_repeats_terms", "size", [10, 8, 8, 5, 3, 5], [10, 8, 0, 5, 3, 0]),
        ("drop_has_mei_ids", "execution_id", [1, 1, 1, 2, 3, 2], [2, 2, 2, 3, 4, 3]),
        ("drop_backup_reorders", "action", list("NCXNNX"), list("CNNXXN")),
    ],
)
def test_each_unconfirmed_point_has_both_answers(setting, name, usual, other):
    assert column(history("drop1-backup"), name) == usual
    assert (
        column(history("drop1-backup", **{setting: not getattr(Settings(), setting)}), name)
        == other
    )


def test_it_takes_only_its_own_protocol_and_no_request():
    exchange = Exchange(listing=60, drops=1)
    assert isinstance(log_in(exchange, "MEI2.2")[1][0], LoginFailed)
    connection, _ = log_in(exchange)
    connection.feed(sesm.unsequenced(b"xk"), 0)
    assert connection.closed


def test_bust_of_a_trade_between_two_of_our_mpids_takes_both_sides():
    exchange = Exchange(listing=60, drops=1, mpids=["MM01", "MM02"], full_ports=2)
    Firm(exchange).quote(CALL, Side.BID, "4.20", 10)
    Firm(exchange, "1/full2", "MM02").quote(CALL, Side.ASK, "4.20", 10)
    assert len(exchange.trades) == 2
    exchange.bust(exchange.trades[0])
    assert (exchange.trades, exchange.cash("MM01"), exchange.cash("MM02")) == ([], 0, 0)


@pytest.mark.parametrize(
    ("terms", "problem"),
    [
        ({}, "Pass price"),
        ({"size": 1, "split": [10]}, "or else split"),
        ({"split": [4, 5]}, "add up to 9"),
        ({"split": 10}, "list of sizes"),
        ({"size": 0}, "size"),
    ],
)
def test_bad_correction_changes_nothing(terms, problem):
    exchange = Exchange(listing=60, drops=1)
    trade = exchange.add_trade(CALL, "bid", "4.10", 10)
    with pytest.raises(InvalidArgument, match=problem):
        exchange.correct(trade, **terms)
    assert exchange.trades == [trade]
    exchange.bust(trade)
    with pytest.raises(InvalidArgument, match="No trade stands"):
        exchange.bust(trade)
