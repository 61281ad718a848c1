"""`meiclient arm`, against the simulator."""

import click
import pytest

import meiclient
from meiclient.sim import start_simulator
from meiclient.wire import mei
from tests.cli.firm_files import error_of, run, saved


@pytest.fixture
def sim():
    options = {"mpids": ["MM01", "MM02"], "clouds": 2, "operator_ports": 1, "backups": True}
    with start_simulator(listing=60, log_requests=99, **options) as running:
        running.set_arm("SPY", (200, 500), mpid="MM01")
        running.set_arm("QQQ", (300, 500), mpid="MM01")
        running.set_arm("QQQ", (400, 500), mpid="MM02")
        yield running


@pytest.fixture
def config(sim, tmp_path):
    return saved(sim.config, tmp_path)


@pytest.fixture
def apply(config, tmp_path):
    def arguments(rows):
        (path := tmp_path / "arm.csv").write_text(rows.replace(" ", "\n"))
        return "arm", "apply", config, path

    return arguments


def sent(sim):
    requests = [each for port in sim.ports for each in sim.requests(port)]
    return [
        (each.mpid, each.action.name, each.underlying, each.percent)
        for each in requests
        if isinstance(each, mei.ArmUpdate)
    ]


def default_on_cloud_1(sim):
    with meiclient.connect(sim.config, clouds=["1"]) as session:
        session.mpid("MM02").set_arm(None, percent=150, period_ms=100).result(30)


def test_show_lists_every_cloud_beside_a_running_strategy(sim, config):
    default_on_cloud_1(sim)
    with meiclient.connect(sim.config):
        assert run("arm", "show", config).output.splitlines() == [
            "MPID        Underlying  Setting",
            "(exchange)  (default)   105% in 1000 ms",
            "MM01        QQQ         300% in 500 ms",
            "MM01        SPY         200% in 500 ms",
            "MM02        (default)   cloud 1: 150% in 100 ms; cloud 2: none",
            "MM02        QQQ         400% in 500 ms",
        ]


def test_apply_sends_only_the_net_difference_and_deletes_last(sim, apply):
    command = apply("MM01,DeleteAll MM01,Set,SPY,200,500 MM01,Set,,120,100 MM02,Del,IWM")
    assert run(*command, input="y\n").output.splitlines()[1:] == [
        "MPID  Underlying  Now             New",
        "MM01  (default)   none            120% in 100 ms",
        "MM01  QQQ         300% in 500 ms  none",
        "Send 2 changes? [y/N]: y",
        "Applied 2 changes.",
    ]
    assert sent(sim) == [("MM01", "SET", "", 120)] * 2 + [("MM01", "DELETE", "QQQ", 0)]
    assert "Nothing to change" in run(*command).stdout
    assert not sim.protection("SPY", "MM01")


@pytest.mark.parametrize(
    ("flags", "answer", "status"), [(["--dry-run", "--yes"], "y\n", 0), ([], "n\n", 1), ([], "", 1)]
)
def test_nothing_is_sent_without_a_yes(sim, apply, flags, answer, status):
    result = run(*apply("MM01,Set,SPY,110,100"), *flags, input=answer)
    assert "200% in 500 ms  110% in 100 ms" in result.stdout
    assert (result.exit_code, sent(sim)) == (status, [])


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("MM01,Set,QQQ,110,150", "cell E2"),
        ("MM03,DeleteAll", "Cell A2: MM03 is not one of the config's mpids"),
        ("MM01,Del,QQQQ", "Cell C2: QQQQ is not listed"),
    ],
)
def test_one_bad_row_and_nothing_is_sent(sim, apply, row, told):
    assert told in error_of(*apply(f"MM01,Set,SPY,110,100 {row}"), "--yes")
    assert sent(sim) == []


def test_a_rejection_is_named_and_holds_the_deletions_back(sim, apply):
    sim.set_assigned("IWM", False, mpid="MM01")
    result = run(*apply("MM01,Set,IWM,110,100 MM01,Set,SPY,110,100 MM01,Del,QQQ"), "--yes")
    assert result.exit_code == 1
    assert "MM01 IWM: The exchange rejected" in result.stderr
    assert "2 of 3 changes failed" in result.stderr
    assert sorted(sent(sim)) == [("MM01", "SET", "IWM", 110), ("MM01", "SET", "SPY", 110)]


def test_settings_that_change_during_the_question_are_not_overwritten(sim, apply, monkeypatch):
    def confirm(*_, **__):
        with meiclient.connect(sim.config) as session:
            session.mpid("MM01").set_arm("SPY", percent=101, period_ms=100).result(30)

    monkeypatch.setattr(click, "confirm", confirm)
    assert "changed meanwhile" in error_of(*apply("MM01,Set,SPY,110,100"))


def test_a_default_that_one_cloud_has_is_not_exported_but_can_be_deleted(sim, apply, config):
    default_on_cloud_1(sim)
    target = config.with_name("out.csv")
    assert "differs between clouds" in error_of("arm", "export", config, target)
    assert run(*apply("MM02,DeleteAll"), "--yes").stdout.endswith("Applied 2 changes.\n")
    assert run("arm", "export", config, target).exit_code == 0
    assert target.read_text() == "12/14/2026,2\nMM01,Set,QQQ,300,500\nMM01,Set,SPY,200,500\n"
    assert "Nothing to change" in run("arm", "apply", config, target).output


def test_a_backup_is_used_and_a_missing_cloud_is_an_error(sim, config):
    sim.promote_backup("2/operator1")
    assert "MM02" in run("arm", "show", config).stdout
    sim.drop("2/operator1-backup", stay_down=True)
    assert "Cloud 2 has no port to use (2/operator1: " in error_of("arm", "show", config)


def test_with_no_operator_port_it_warns_and_leaves_a_busy_port_alone(tmp_path):
    with start_simulator(listing=6) as sim:
        config = saved(sim.config, tmp_path)
        result = run("arm", "show", config)
        assert "can purge quotes" in result.stderr
        assert "105% in 1000 ms" in result.stdout
        with meiclient.connect(sim.config):
            assert "another connection is logged in" in error_of("arm", "show", config)


def test_leaving_out_the_subcommand_is_one_line():
    assert len(run("arm").stderr.splitlines()) == 1


def test_before_the_exchange_has_started_no_settings_are_shown(tmp_path):
    with start_simulator(listing=6, phase="starting") as sim:
        assert "has not started" in error_of("arm", "show", saved(sim.config, tmp_path))
