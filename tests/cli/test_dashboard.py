"""The live view, drawn from a real session's snapshots."""

import io
import json

import pytest
from rich.console import Console, RenderableType

from meiclient.cli.render.dashboard import Dashboard, show
from meiclient.cli.render.monitor_view import Monitor
from meiclient.host.control.snapshot import State, snapshot
from tests.ops.desk import PATIENCE, SYMBOLS, Desk, open_desk, until

HOSTILE = "[red]\x1b[2J"


@pytest.fixture(scope="module")
def state(tmp_path_factory: pytest.TempPathFactory) -> State:
    with open_desk(tmp_path_factory.mktemp("desk")) as desk, desk.strategy() as session:
        desk.sim.buy(SYMBOLS["SPY"], 3)
        session.kill(HOSTILE, "QQQ").result(PATIENCE)
        plain: State = json.loads(json.dumps(snapshot(session)))
        return plain


def draw(view: RenderableType, width: int = 80, height: int = 24) -> str:
    screen = io.StringIO()
    Console(file=screen, width=width, height=height, color_system=None).print(view)
    return screen.getvalue()


def test_rates_come_from_the_difference_between_snapshots(state: State) -> None:
    dashboard = Dashboard("test")
    dashboard.update(state | {"clock": 10.0, "quotes_sent": 1000, "blocks_sent": 1000})
    later = state | {"clock": 12.0, "quotes_sent": 9000, "blocks_sent": 1200}
    dashboard.update(later, {"Profit": "$1.50"})
    for text in draw(dashboard), dashboard.summary():
        assert {"4,000", "80%", "$1.50"} <= set(text.split())
        assert "[red]\\x1b[2J" in text
        assert "\x1b" not in text
    assert "SPY 2027-01-15 C 600 -3 4.20" in " ".join(draw(dashboard).split())


@pytest.mark.parametrize(("width", "height"), [(80, 24), (200, 60), (40, 20)])
def test_it_fills_the_terminal_and_hides_no_port_that_is_down(
    state: State, width: int, height: int
) -> None:
    down = state["ports"][0] | {"name": "9/x", "up": False, "problem": "refused " * 30}
    dashboard = Dashboard("test")
    crowded = {"ports": [*state["ports"] * 47, down], "fills": state["fills"] * 50}
    dashboard.update(state | crowded, {f"Figure {n}": "$1,234,567.89" for n in range(4)})
    lines = draw(dashboard, width, height).splitlines()
    assert len(lines) == height - 1
    assert max(map(len, lines)) == width
    assert any("9/x" in line and "down" in line for line in lines)
    assert any(" more " in line for line in lines)


def test_without_a_terminal_only_the_summary_is_left(
    desk: Desk, capsys: pytest.CaptureFixture[str]
) -> None:
    with desk.strategy() as session, show(session, "test") as dashboard:
        desk.sim.buy(SYMBOLS["SPY"], 3)
        until(lambda: session.executions)
    assert not capsys.readouterr().out
    assert "Gross position 3" in " ".join(dashboard.summary().split())


def test_the_monitor_shows_holds_with_no_session_running(desk: Desk) -> None:
    desk.run("cancel", "SPY", "--reason", HOSTILE)
    monitor = Monitor(desk.config)
    monitor.update()
    assert "SPY is on hold: [red]\\x1b[2J" in draw(monitor)
