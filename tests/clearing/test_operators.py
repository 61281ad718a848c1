"""What an operator sees of a drop, and what nobody must."""

import logging

import attrs
import pytest

import meiclient
from meiclient.cli.render.panels import port_rows
from meiclient.host.control.snapshot import snapshot
from meiclient.ops.partial_config import load_partial
from meiclient.sim import Exchange
from meiclient.sim.config_writer import write_config
from tests.clearing.desk import DROP, ClearedDesk
from tests.ops.desk import open_desk, until


def test_drop_that_is_down_shows_in_the_statistics_the_monitor_and_the_gauges():
    pytest.importorskip("prometheus_client")
    from tests.test_metrics import gauges

    desk = ClearedDesk()
    assert gauges(desk.session)["drop_up drop1"] == 1
    desk.exchange.drop(DROP, stay_down=True)
    desk.run(1000)
    (drop,) = desk.session.statistics().drops
    assert (drop.name, drop.up, drop.problem) == (DROP, False, "connection refused")
    found = gauges(desk.session)
    assert (found["drop_up drop1"], found["drop_disconnects_total drop1"]) == (0, 1)
    first, *_ = port_rows(snapshot(desk.session))
    assert [cell.plain for cell in first] == [DROP, "down", "connection refused"]


def test_promise_13_drop_that_repeats_its_credentials_gets_them_into_no_text(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    with open_desk(tmp_path, drops=1) as desk, meiclient.connect(desk.config) as session:
        events, (login,) = session.events(), desk.config.drops
        both = f"{login.username} {login.computer_id}"
        desk.sim.send(DROP, f"?{both}".encode())
        desk.sim.send(DROP, f"T{both}".encode())
        desk.sim.goodbye(DROP, f"Go away, {both}")
        seen = [events.get(30) for _ in range(4)]
        until(lambda: session.statistics().drops[0].up)
        shown = repr([seen, desk.config, snapshot(session)]) + caplog.text
    files = [path for path in desk.config.state_dir.rglob("*") if path.is_file()]
    stored = b"".join(path.read_bytes() for path in files).decode("latin-1")
    assert "Go away" in shown
    assert "Go away" in stored
    # The journal keeps an application message as it came. None that MIAX defines has credentials.
    shown += stored.replace(f"?{both}", "", 1).replace(f"T{both}", "", 1)
    assert login.username not in shown
    assert login.computer_id not in shown


def test_drops_in_a_broken_config_are_not_taken_for_a_lost_cloud(tmp_path):
    config = Exchange(listing=4, drops=1).make_config(tmp_path)
    write_config(attrs.evolve(config, limits=meiclient.Limits(max_quote_size=7)), tmp_path / "a")
    text = (tmp_path / "a").read_text()
    (tmp_path / "a").write_text(text.replace("max_quote_size = 7", "max_quote_size = seven"))
    partial = load_partial(tmp_path / "a")
    assert (len(partial.warnings), partial.left_out) == (1, ())
