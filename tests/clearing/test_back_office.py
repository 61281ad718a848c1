"""`reconcile`, with what is entered by hand and with drops that carry only some clouds."""

import attrs

from meiclient.sim.config_writer import write_config
from tests.ops.desk import SYMBOLS, open_desk, until

CALL, OTHER = SYMBOLS.values()
SOURCES = [], ["--journal", "today"]


def test_overnight_positions_and_adjustments_count_whenever_they_were_entered(tmp_path):
    (overnight := tmp_path / "overnight.csv").write_text(f"symbol,position\n{OTHER},40\n")
    (file := tmp_path / "clearer.csv").write_text(f"symbol,position\n{CALL},2\n{OTHER},40\n")
    with open_desk(tmp_path, drops=1) as desk:
        with desk.strategy() as session:
            desk.sim.buy(CALL, 3)
            until(lambda: session.positions)
        desk.run("positions", "--opening", str(overnight), "--reason", "late")
        desk.run("adjust", CALL, "--by", "5", "--id", "away", "--reason", "another exchange")
        for source in reversed(SOURCES):
            result = desk.run("reconcile", str(file), *source)
            assert (result.exit_code, result.stdout) == (0, "Breaks: none\n")


def test_fill_on_a_cloud_that_no_drop_carries_is_no_break(tmp_path):
    with open_desk(tmp_path, clouds=2, drops=2) as desk:
        write_config(attrs.evolve(desk.config, drops=desk.config.drops[:1]), desk.path)
        desk.config = desk.config.load(desk.path)
        assert desk.config.drops[0].clouds == ("1",)
        with desk.strategy() as session:
            desk.sim.buy(CALL, 3)
            desk.sim.buy(OTHER, 4)
            until(lambda: len(session.executions) == 2)
        for source in reversed(SOURCES):
            result = desk.run("reconcile", *source)
            assert (result.exit_code, result.stdout) == (2, "Breaks: none\n")
            assert "No drop carries cloud 2" in result.stderr


def test_cloud_whose_drop_is_not_an_operators_is_read_on_its_own(tmp_path):
    with open_desk(tmp_path, clouds=2, drops=2) as desk:
        with desk.strategy():
            desk.sim.buy(OTHER, 4)
        first, second = (attrs.evolve(each, confirm_ms=10) for each in desk.config.drops)
        drops = [attrs.evolve(first, operator=True), second]
        write_config(attrs.evolve(desk.config, drops=drops), desk.path)
        result = desk.run("reconcile")
        assert (result.exit_code, result.stdout) == (0, "Breaks: none\n")


def test_trade_on_another_hosts_cloud_is_no_break(tmp_path):
    with open_desk(tmp_path, clouds=2, drops=1) as desk:
        with desk.strategy():
            desk.sim.buy(OTHER, 4)
        ours = attrs.evolve(desk.config, clouds=desk.config.clouds[:1], state_dir=tmp_path / "ours")
        write_config(ours, desk.path)
        for source in SOURCES:  # the first writes the journal
            result = desk.run("reconcile", *source)
            assert (result.exit_code, result.stdout) == (0, "Breaks: none\n")
