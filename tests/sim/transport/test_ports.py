"""Port kinds, groups, routing, backups and clouds."""

import pytest

from meiclient.sim import Port
from meiclient.wire import mei
from meiclient.wire.codes import Flag, SimpleCancel
from tests.sim.firm import ASK, BID, CALL, MS, QQQ, Firm, codes, join, make_exchange

EXAMPLE_1 = [Port("1"), Port("2"), Port("3", "limited", group="two", purge=False)]
ONE, TWO = ["ID1", "ID2", "ID3"], ["ID3", "ID4", "ID5"]
EXAMPLE_2 = [
    Port("1", "full", mpids=ONE, group="one"),
    Port("2", "limited", mpids=ONE, group="one"),
    Port("3", "full", mpids=TWO, group="two"),
    Port("4", "limited", mpids=TWO, group="two"),
]
ALL = sorted({*ONE, *TWO})


def cancel_request(firm):
    return firm.encode(mei.MassLiquidityCancel, 0, "SPY", SimpleCancel.ALL, Flag.NO)


@pytest.mark.parametrize(
    ("ports", "dropped", "purged"),
    [
        (EXAMPLE_1, "1", []),
        (EXAMPLE_1, "12", ALL),
        (EXAMPLE_1, "3", []),
        (EXAMPLE_1, "13", []),
        (EXAMPLE_2, "1", []),
        (EXAMPLE_2, "12", ["ID1", "ID2", "ID3"]),
        (EXAMPLE_2, "3", []),
        (EXAMPLE_2, "13", []),
    ],
)
def test_scenarios_of_appendix_d(ports, dropped, purged):
    exchange = make_exchange(ports=ports, mpids=ALL)
    firms = {port.name: Firm(exchange, f"1/{port.name}") for port in ports}
    for port in (port for port in ports if port.kind == "full"):
        firm = firms[port.name]
        for firm.mpid in port.mpids or ALL:
            assert firm.quote(CALL, BID, "4.10", 10) == " "
    for name in dropped:
        firms[name].close()
    assert [mpid for mpid in ALL if not exchange.quotes(mpid)] == purged
    assert [mpid for mpid in ALL if exchange.protection("SPY", mpid)] == purged


def test_a_port_serves_only_its_own_mpids():
    exchange = make_exchange(ports=EXAMPLE_2, mpids=ALL)
    firm, owner = Firm(exchange, "1/1", "ID4"), Firm(exchange, "1/3", "ID4")
    assert owner.quote(CALL, BID, "4.10", 10) == " "
    assert (firm.quote(CALL, BID, "4.10", 10), firm.cancel()) == ("X", "XX")
    exchange.purge("SPY", quotes_only=True)
    assert [notice.mpid for notice in firm.read()] == ONE


def test_a_limited_port_keeps_quotes_up_and_priority_and_operator_ports_do_not():
    exchange, full = join(limited_ports=1, priority_ports=1, operator_ports=1)
    limited, priority, operator = (Firm(exchange, name) for name in exchange.ports[1:])
    full.quote(CALL, BID, "4.10", 10)
    full.close()
    assert exchange.quotes()
    limited.close()
    assert not exchange.quotes()
    assert {notice.reason.letter for notice in operator.read()} == {"E"}
    assert (priority.login.highest_sequence, priority.read()) == (0, [])


def test_an_operator_who_comes_and_goes_purges_nothing():
    exchange = make_exchange(operator_ports=1)
    Firm(exchange, "1/operator1").close()
    assert not exchange.protection("SPY")


@pytest.mark.parametrize(
    ("port", "kind", "fields"),
    [
        ("1/limited1", mei.BulkQuote, (0, (mei.Quote(1, 0, 100, 10, BID),))),
        ("1/priority1", mei.MassQuoteCancel, (0, "SPY")),
        ("1/priority1", mei.QuoteProtectionReset, ("SPY",)),
    ],
)
def test_a_request_on_the_wrong_kind_of_port_gets_goodbye(port, kind, fields):
    firm = Firm(make_exchange(limited_ports=1, priority_ports=1), port)
    firm.feed(firm.encode(kind, *fields))
    assert codes(firm.read()) == ["G"]


def test_a_priority_cancel_overtakes_what_waits_on_other_ports():
    exchange, full = join(priority_ports=1)
    priority = Firm(exchange, "1/priority1")
    reset = full.encode(mei.QuoteProtectionReset, "SPY")
    block = full.encode(mei.BulkQuote, 0, (full.entry(CALL, BID, "4.10", 10),))
    full.connection.queue(reset + block, 0)
    priority.connection.queue(cancel_request(priority) * 2, 0)
    exchange.tick(0)
    # Appendix E: cancel, reset, cancel, block.
    *others, response = full.read()
    assert codes(others) == ["QP", "PR", "QP"]
    assert response.results[0].status.letter == "R"
    assert codes(priority.read()) == ["XP", "XP"]


def test_too_many_priority_cancels_disconnect_and_pause_the_port():
    exchange, full = join({"priority_cancels_per_second": 2}, priority_ports=1)
    priority = Firm(exchange, "1/priority1")
    priority.feed(cancel_request(priority) * 2)
    priority.wait(1000)
    priority.feed(cancel_request(priority) * 3)
    assert codes(priority.read()) == ["XP"] * 4 + ["G"]
    assert exchange.connect("priority1", 1999 * MS).closed
    assert not exchange.connect("priority1", 2000 * MS).closed
    assert not full.connection.closed


def test_fills_and_cancels_go_where_each_port_asked():
    ports = [
        Port("first"),
        Port("last", cancels="never"),
        Port("copy", "limited", executions="always", cancels="always", notifications=False),
    ]
    exchange = make_exchange(ports=ports)
    firms = first, last, _ = [Firm(exchange, name) for name in exchange.ports]
    first.quote(CALL, ASK, "4.20", 10)
    last.quote(CALL, ASK, "4.21", 10)
    exchange.buy(CALL, 1)
    first.quote(CALL, BID, "4.21", 10)
    exchange.trip_arm("SPY")
    assert [codes(firm.read()) for firm in firms] == [["QP"], ["EN", "QP"], ["EN", "XN"]]


@pytest.mark.parametrize(("ignores", "answer"), [(False, ["G"]), (True, [])])
def test_a_backup_takes_a_login_but_no_request_until_it_is_promoted(ignores, answer):
    exchange, primary = join({"backup_ignores_requests": ignores}, backups=True)
    primary.quote(CALL, BID, "4.10", 10)
    backup = Firm(exchange, "1/full1-backup")
    assert backup.login.status.ok
    backup.feed(cancel_request(backup))
    assert codes(backup.read()) == answer
    backup.close()
    assert exchange.quotes()


@pytest.mark.parametrize("replays", [True, False])
def test_a_promoted_backup_serves_until_the_primary_is_restored(replays):
    exchange, primary = join({"backup_replays_fills": replays}, backups=True)
    primary.quote(CALL, ASK, "4.20", 10)
    exchange.buy(CALL, 1)
    exchange.promote_backup("full1")
    assert primary.connection.closed
    assert Firm(exchange).login is None
    backup = Firm(exchange, "1/full1-backup", sequence=1)
    assert len(backup.read(mei.Execution)) == replays
    assert (backup.reset(), backup.quote(CALL, ASK, "4.20", 10)) == ("  ", " ")
    exchange.buy(CALL, 2)
    assert [fill.size for fill in backup.read()] == [2]
    exchange.restore("full1")
    assert backup.connection.closed
    assert Firm(exchange).reset() == "  "


def test_a_port_stays_down_until_it_is_restored():
    exchange, _ = join()
    exchange.drop("full1", stay_down=True)
    assert Firm(exchange).login is None
    exchange.restore()
    assert Firm(exchange).login.status.ok


def test_a_firm_that_never_reads_is_dropped(monkeypatch):
    monkeypatch.setattr("meiclient.sim.exchange.transport.connection._MAX_BACKLOG", 100)
    exchange, firm = join()
    firm.feed(firm.encode(mei.QuoteProtectionReset, "SPY") * 8)
    exchange.tick(0)
    assert firm.connection.closed


def test_clouds_have_their_own_series_sessions_and_failures():
    exchange = make_exchange(clouds=2)
    first, second = Firm(exchange, sequence=1), Firm(exchange, "2/full1", sequence=1)
    listed = [{s.underlying for s in firm.read(mei.SeriesUpdate)} for firm in (first, second)]
    assert listed == [{"SPY", "IWM", "MSFT"}, {"QQQ", "AAPL", "ACME"}]
    assert (first.quote(QQQ, ASK, "1", 10), first.cancel("QQQ")) == ("O", "UU")
    for firm, series in ((first, CALL), (second, QQQ)):
        firm.quote(series, ASK, "1", 10)
        exchange.buy(series, 1)
    assert first.read()[0].execution_id != second.read()[0].execution_id
    exchange.restart("1")
    assert (first.connection.closed, second.connection.closed) == (True, False)
    assert list(exchange.quotes()) == [(QQQ, ASK)]
