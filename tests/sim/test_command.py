"""`meiclient sim`, and the config that it writes."""

import signal
import socket
import subprocess
import sys

import attrs
import pytest
from click.testing import CliRunner

from meiclient.cli.main import main
from meiclient.model.config import Config
from meiclient.model.errors import ConfigError
from meiclient.model.parsing.fields import split_address
from meiclient.sim.config_writer import write_config
from tests.sim.firm import login_request, make_exchange


@pytest.fixture
def config() -> Config:
    exchange = make_exchange(
        {"application_protocol": "MEI2.3"},
        clouds=2,
        mpids=["MM01", 'A"\\'],
        operator_ports=1,
        backups=True,
    )
    return exchange.make_config("unused")


@pytest.mark.parametrize(
    ("stop", "market"),
    [(signal.SIGTERM, ["--series=6"]), (signal.SIGINT, ["--scenario", "day.toml", "--seed=3"])],
)
def test_it_serves_the_config_that_it_wrote_until_it_is_stopped(tmp_path, stop, market):
    (tmp_path / "day.toml").write_text("listing = 6")
    arguments = ["sim", "--port=0", *market, "--write-config", "sim.toml"]
    command = [sys.executable, "-m", "meiclient", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        try:
            assert "6 series" in process.stdout.readline()
            config = Config.load(tmp_path / "sim.toml")
            address = split_address(config.clouds[0].ports[0].address)
            with socket.create_connection(address, 5) as sock:
                sock.sendall(login_request(config, "1/full1"))
                assert sock.recv(100)[2:4] == b"R "
        finally:
            process.send_signal(stop)
        assert "Stopped" in process.stdout.read()
    assert process.returncode == 0


def test_the_file_reads_back_the_same_with_fresh_state_beside_it(tmp_path, config):
    path, folders = tmp_path / "sim.toml", set()
    for _ in range(2):
        write_config(config, path)
        loaded = Config.load(path)
        assert attrs.evolve(loaded, state_dir="unused") == config
        folders.add(loaded.state_dir)
    assert [folder.parent for folder in folders] == [tmp_path / "sim.toml.state"] * 2


def test_a_file_that_it_did_not_write_is_left_alone(tmp_path, config):
    path = tmp_path / "production.toml"
    path.write_text('mpids = ["REAL"]')
    with pytest.raises(ConfigError, match="did not write it"):
        write_config(config, path)
    assert path.read_text() == 'mpids = ["REAL"]'
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("--mpid=\x1b[2Jxx", r"An MPID is 1 to 4 ASCII characters, not '\x1b[2Jxx'"),
        ("--flow=nan", "orders a second, not nan"),
        ("--scenario=missing.toml", "missing.toml: cannot be read"),
        ("--clouds=7", "7 clouds need a listing with 7 underlyings"),
        ("--full-ports=0", "needs 1 to 18 ports"),
        ("--write-config=missing/sim.toml", "No such file or directory"),
    ],
)
def test_a_bad_option_is_one_line(tmp_path, monkeypatch, argument, cause):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["sim", "--port=0", "--series=6", argument])
    assert result.exit_code == 1
    assert cause in result.output
    assert result.output.count("\n") == 1


def test_the_prompt_has_the_exchange_and_outlasts_a_mistake():
    typed = "sim.bust(1)\nsim.halt('SPY')\nprint(len(sim.listing), 'series')\n"
    command = [sys.executable, "-m", "meiclient", "sim", "--port=0", "--series=6", "--prompt"]
    result = subprocess.run(command, input=typed, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0
    assert "Ctrl-D stops" in result.stdout
    assert ">>> 6 series\n" in result.stdout
    assert result.stdout.endswith("Stopped. Executions: 0.\n")
    assert result.stderr.count("Traceback") == 1
