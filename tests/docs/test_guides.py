"""The how-to guides, rehearsed as each says, with the output that they show."""

import contextlib
import doctest
import re
import shlex
import shutil
import signal
import textwrap
import time
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from meiclient.cli.main import main
from meiclient.sim import start_simulator
from meiclient.sim.config_writer import write_config
from tests.docs.output import is_shown
from tests.firm.processes import start_python
from tests.firm.servers import wait_until

ROOT = Path(__file__).parents[2]
GUIDES = ["go-live", "standby", "bust", "get-out"]


def text_of(guide, heading=None):
    text = (ROOT / "docs/guides" / f"{guide}.md").read_text()
    if heading is None:
        return text
    return re.search(rf"^#+ {heading}\n(.*?)(?=^## |\Z)", text, re.M | re.S)[1]


def blocks(text, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)^\1```", text, re.M | re.S)
    return [textwrap.dedent(block) for _, block in found]


def steps(text):
    """Each command that has its output shown, with that output."""
    return [block.removeprefix("$ ").split("\n", 1) for block in blocks(text, "console")]


def typed(text):
    """The commands that have none."""
    return [line for block in blocks(text, "sh") for line in block.splitlines()]


def words(command):
    return shlex.split(command.removesuffix(" | tee -i"))[1:]


def parse(command):
    name, *arguments = words(command)
    return main.get_command(click.Context(main), name).make_context(name, arguments).params


def run(command):
    arguments = []
    for word in words(command):
        is_journal = word.endswith("*.pcapng")
        arguments += sorted(map(str, Path().rglob("*.pcapng"))) if is_journal else [word]
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def follow(command, shown, status=0):
    """A command that only reads is repeated until the strategy has caught up, as a person would."""
    command = command.replace("--journal 2026-12-14", "--journal today")
    reads = words(command)[0] in ("status", "positions", "report", "reconcile")
    deadline = time.monotonic() + 20 * reads
    while not is_shown(shown, (result := run(command)).output):
        assert time.monotonic() < deadline, f"{command}\n{result.output}"
        time.sleep(0.1)
    assert result.exit_code == status


class Terminals(contextlib.ExitStack):
    def exchange(self, command):
        wanted = "full_ports", "operator_ports", "drops", "backups"
        options = {name: value for name, value in parse(command).items() if name in wanted}
        self.sim = self.enter_context(start_simulator(**options))
        self.sim.configure(silence_ms=60_000)  # a busy machine is not a dead strategy
        return self.sim

    def start(self, command, until="Ready:"):
        return start_python(self, Path(), ["-m", "meiclient", *words(command)], until)

    def rehearse(self, guide, without=""):
        text = text_of(guide, "Rehearse it")
        exchange, strategy = typed(text)
        write_config(self.exchange(exchange.replace(without, "")).config, Path("sim.toml"))
        shutil.copy("sim.toml", "prod.toml")
        process = self.start(strategy)
        wait_until(lambda: len(self.sim.quotes()) == 2)
        (prompt,) = blocks(text, "pycon")
        test = doctest.DocTestParser().get_doctest(prompt, {"sim": self.sim}, guide, None, 0)
        assert doctest.DocTestRunner(verbose=False).run(test).failed == 0
        return process

    def pointed_here(self, config):
        """The guides have the addresses of `meiclient sim`, which counts up from 9001."""
        ports = self.sim.config.clouds[0].ports
        addresses = [each for port in ports for each in (port.address, port.backup) if each]
        config = re.sub(r"127\.0\.0\.1:900(\d)", lambda m: addresses[int(m[1]) - 1], config)
        return f"trading_date = {self.sim.config.trading_date}\n{config}"


@pytest.fixture
def terminals(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    with Terminals() as stack:
        yield stack


@pytest.mark.parametrize("guide", GUIDES)
def test_every_command_parses(guide, terminals):
    for name in "prod.toml", "ftb.toml", "arm.csv", "trades.csv", "positions.csv", "day.pcapng":
        Path(name).touch()
    text = re.sub(r"\S+\*\.pcapng", "day.pcapng", text_of(guide))
    commands = re.findall(r"^ *(?:\$ )?(meiclient .*)", text, re.M)
    assert len(commands) > 5
    for command in commands:
        parse(command)


def test_getting_out_and_coming_back(terminals):
    terminals.rehearse("get-out")
    for heading, resting in [
        ("Get out in a hurry", 0),
        ("Check that it worked", 0),
        ("Come back", 2),
        ("Smaller steps", 0),
    ]:
        for step in steps(text_of("get-out", heading)):
            follow(*step)
        assert len(terminals.sim.quotes()) == resting
    assert "Run `meiclient resume SPY` to quote" in run("meiclient status prod.toml").output


@pytest.mark.slow
def test_getting_out_with_a_dead_network_and_then_a_frozen_strategy(terminals):
    strategy, text = terminals.rehearse("get-out"), text_of("get-out", "If it did not")
    ((command, shown),) = steps(text)
    terminals.sim.stall()
    follow(command, shown.replace("Error:", "...\nError:"), status=1)  # the strategy may be slow
    assert terminals.sim.quotes()
    strategy.send_signal(signal.SIGSTOP)
    terminals.sim.heal()
    result = run(command)
    assert (result.exit_code, terminals.sim.quotes()) == (0, {})
    assert is_shown(f"...\n{re.search('`(No answer.*?)`', text)[1]}.\n", result.output)


@pytest.mark.parametrize("heading", ["With a drop", "Without a drop"])
def test_a_bust(terminals, heading):
    has_drop = heading == "With a drop"
    terminals.rehearse("bust", without="" if has_drop else "--drops 1")
    trades, positions = blocks(text_of("bust"), "text")
    Path("trades.csv").write_text(trades)
    Path("positions.csv").write_text(positions)
    for step in steps(text_of("bust", heading)):
        follow(*step)
    if not has_drop:
        follow(*steps(text_of("bust", "If there is a break"))[0], status=1)


@pytest.mark.slow
def test_going_live(terminals, monkeypatch):
    text = text_of("go-live")
    sim = terminals.exchange(typed(text)[-1])
    for prefix, port in zip(["MEI", "DESK"], sim.config.clouds[0].ports, strict=True):
        monkeypatch.setenv(f"{prefix}_USERNAME", port.username)
        monkeypatch.setenv(f"{prefix}_COMPUTER_ID", port.computer_id)
    (config,), (arm,) = blocks(text, "toml"), blocks(text, "text")
    for name in "prod", "ftb":
        own = terminals.pointed_here(config).replace("/var/lib/meiclient", name)
        Path(f"{name}.toml").write_text(own)
    Path("arm.csv").write_text(arm)
    Path("trades.csv").write_text("symbol,side,quantity,price\nSPY270115C00600000,sell,1,4.20\n")
    shutil.copy("examples/primary.py", "strategy.py")
    shutil.copy("examples/price_file.py", "prices.py")

    check, (certify, certified), apply, status = steps(text)
    follow(*check)
    follow(f"{certify} --only quote", certified)  # the other steps have their own tests
    follow(*apply)
    check, start, cancel, reconcile = typed(text_of("go-live", "The first day"))
    assert run(check).exit_code == 0
    strategy = terminals.start(start)
    follow(*status)
    assert sim.buy("SPY270115C00600000", 1) == 1
    assert (run(cancel).exit_code, sim.quotes()) == (0, {})
    strategy.send_signal(signal.SIGINT)
    assert strategy.wait(60) == 0
    assert re.search("`(Logged out.*?)`", text)[1] in strategy.output()
    follow(reconcile, "Breaks: none\n...\n")


@pytest.mark.slow
def test_a_failover_and_the_way_back(terminals, firm_server):
    text = text_of("standby")
    sim = terminals.exchange(typed(text)[-1])
    (config,) = blocks(text.replace("redis://127.0.0.1:6379/0", firm_server.url), "toml")
    Path("primary.toml").write_text(terminals.pointed_here(config))
    for old, new in re.findall(r"\| `\w+` \| `(.*)` \| `(.*)` \|", text):
        config = config.replace(f'"{old}"', f'"{new}"')
    Path("standby.toml").write_text(terminals.pointed_here(config))

    def start(command, shown):
        process = terminals.start(command, until=shown.splitlines()[-1].split(":")[0])
        assert is_shown(f"...\n{shown}...\n", process.output()), process.output()
        return process

    check, first, second, before, after, third = steps(text)
    with firm_server.client() as client:
        client.config_set("appendonly", "yes")
    follow(*check)
    primary, standby = start(*first), start(*second)
    follow(*before)
    primary.kill()
    primary.wait()
    assert sim.buy("SPY270115C00600000", 3) == 3  # it still rests, and the standby cannot hear
    (taken_over,) = blocks(text, "text")
    wait_until(lambda: is_shown(f"...\n{taken_over}", standby.output()))
    follow(*after)
    refused = run(first[0])
    assert (refused.exit_code, "wait behind it with --standby" in refused.output) == (1, True)
    restarted = start(*third)
    assert "Ready" not in restarted.output()
    follow(
        "meiclient status standby.toml", "...\nSPY 1 MM01 2 0 -3 3 13/500 10/100 quotable\n...\n"
    )
    standby.terminate()
    wait_until(lambda: "Ready" in restarted.output() and len(sim.quotes()) == 2)
