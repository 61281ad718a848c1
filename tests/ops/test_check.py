"""`meiclient check` and `meiclient init`."""

import re
import shutil
import socket
import threading
from datetime import date

import pytest

import meiclient
from meiclient.ops.logins import try_logins
from meiclient.sim import start_simulator
from meiclient.wire import sesm
from meiclient.wire.codes import CloseReason
from tests.cli.firm_files import error_of, run, saved


@pytest.fixture
def sim():
    with start_simulator(listing=6, operator_ports=1, backups=True, log_requests=9) as running:
        yield running


def verdicts(result):
    found = re.findall(r"^(ok|FAILED) +(\S+(?: backup)?) +\S+ ?(.*)", result.stdout, re.MULTILINE)
    return {name: problem if verdict == "FAILED" else None for verdict, name, problem in found}


def test_it_logs_in_everywhere_sends_no_request_and_warns_of_the_protection(tmp_path):
    ports = {"priority_ports": 1, "operator_ports": 1, "backups": True}
    with start_simulator(listing=6, clouds=2, log_requests=9, **ports) as sim:
        result = run("check", saved(sim.config, tmp_path))
        assert (result.exit_code, sim.logged_in) == (0, [])
    names = [name.replace("-backup", " backup") for name in sim.ports]
    assert verdicts(result) == dict.fromkeys([*names, "state_dir"])
    assert not any(sim.requests(port) for port in sim.ports)
    assert sim.protection("SPY").quotes
    assert "engage protection" in result.stdout
    assert "Warning" not in result.stdout


def test_each_failure_is_explained_and_spares_the_others(sim, tmp_path):
    path = saved(sim.config, tmp_path)
    path.write_text(path.read_text().replace(sim.config.clouds[0].ports[1].username, "WRONG"))
    sim.drop("full1-backup", stay_down=True)
    with meiclient.connect(sim.config) as session:
        result = run("check", path)
        assert session.statistics().ports[0].disconnects == 0
    found = verdicts(result)
    assert "Is a strategy running?" in found["1/full1"]
    assert "hung up" in found["1/full1 backup"]
    assert "Check username and computer_id" in found["1/operator1"]
    assert (result.exit_code, result.stderr) == (1, "Error: 4 of 5 checks failed.\n")
    assert "WRONG" not in result.output


@pytest.mark.parametrize(
    ("answer", "told"),
    [
        (None, "cannot connect: connection refused"),
        (b"", "hung up without an answer"),
        (b"\x02\x00??", "does not speak SesM"),
        (b"\x02\x00R ", "does not speak SesM"),
        (sesm.GoodBye(CloseReason.APPLICATION, "No, USER1").encode(), "GoodBye: No, *****"),
    ],
)
def test_a_port_that_is_not_there_or_not_mei(tmp_path, answer, told):
    def serve():
        with listener.accept()[0] as peer:
            peer.recv(100)
            peer.sendall(answer)

    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        if answer is not None:
            listener.listen()
            threading.Thread(target=serve, daemon=True).start()
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        port = meiclient.PortConfig(address=address, username="USER1", computer_id="COMP0001")
        cloud = meiclient.CloudConfig(name="1", ports=[port])
        day, limits = date(2027, 1, 4), meiclient.Limits(max_position=1)
        config = meiclient.Config(mpids=["MM01"], clouds=[cloud], limits=limits, trading_date=day)
        result = run("check", saved(config, tmp_path))
    assert told in verdicts(result)["1/full1"]
    assert "Warning: cloud 1 has no operator port" in result.stdout


def test_it_tells_of_holds_and_of_a_folder_that_cannot_be_written(sim, tmp_path):
    path = saved(sim.config, tmp_path)
    config = meiclient.Config.load(path)
    with meiclient.connect(config) as session:
        session.kill("earnings\x1b[2J", "SPY").result(30)
    shutil.rmtree(config.state_dir / "ids")
    (config.state_dir / "ids").touch()
    result = run("check", path)
    assert r"SPY is on hold (earnings\x1b[2J)" in result.stdout
    assert "quotes would be refused" in verdicts(result)["state_dir"]


async def test_a_silent_port_is_given_up(sim):
    sim.stall()
    logins = await try_logins(sim.config, 0.02)
    assert ["in 0.02 s" in login.problem for login in logins] == [True] * 4


def test_offline_it_logs_in_nowhere(sim, tmp_path):
    result = run("check", "--offline", saved(sim.config, tmp_path))
    assert result.stdout.endswith("is valid: 1 MPID, 1 cloud, 2 ports.\n")
    assert not sim.protection("SPY")


def test_a_bad_config_is_one_line(tmp_path):
    (path := tmp_path / "bad.toml").write_text("clouds = 1")
    assert "bad.toml: clouds: must be a list" in error_of("check", path)


def test_init_writes_a_private_config_that_loads_with_or_without_its_suggestions(tmp_path):
    path = tmp_path / "firm.toml"
    assert run("init", path).exit_code == 0
    assert path.stat().st_mode & 0o077 == 0
    assert [port.operator for port in meiclient.Config.load(path).clouds[0].ports] == [False, True]
    path.write_text(text := re.sub(r"^# (?=\w+ = |\[\[)", "", path.read_text(), flags=re.MULTILINE))
    assert meiclient.Config.load(path).clouds[0].feeds
    assert set(re.findall(r'"([^"]*):\d+"', text)) == {"127.0.0.1"}
    assert "exists" in error_of("init", path)
    assert path.read_text() == text
    assert "No such file or directory" in error_of("init", tmp_path / "no/firm.toml")
