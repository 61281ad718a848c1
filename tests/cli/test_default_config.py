"""MEICLIENT_CONFIG in place of CONFIG."""

from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from meiclient.cli.default_config import ConfigArgument
from meiclient.cli.main import main
from meiclient.cli.operating import config_argument

ENV = {"MEICLIENT_CONFIG": "env.toml"}


@click.command()
@config_argument
@click.argument("names", nargs=-1)
@click.option("--reason")
def many(config_file, names, reason):
    print(config_file, *names)


@click.command()
@config_argument
@click.argument("file")
def one(config_file, file):
    print(config_file, file)


@click.command()
@config_argument
def none(config_file):
    print(config_file)


@click.command()
@config_argument
@click.argument("file", required=False, type=click.Path())
def optional(config_file, file):
    print(config_file, file)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("QQQ").write_text("strike,price\n")
    Path("IWM").mkdir()
    Path("prod").write_text("[[clouds]]\n")


@pytest.mark.parametrize(
    ("command", "words", "meaning"),
    [
        (many, "", "env.toml"),
        (many, "SPY QQQ", "env.toml SPY QQQ"),
        (many, "--reason a.toml SPY", "env.toml SPY"),
        (many, "QQQ", "env.toml QQQ"),
        (many, "IWM", "env.toml IWM"),
        (many, "BRK.B", "env.toml BRK.B"),
        (many, "brk/b,spy", "env.toml brk/b,spy"),
        (many, "SPY.collar SPY.max_price", "env.toml SPY.collar SPY.max_price"),
        (optional, "./clearer.csv", "env.toml ./clearer.csv"),
        (optional, "prod", "prod None"),
        (many, "-- SPY", "env.toml SPY"),
        (many, "missing.TOML SPY", "missing.TOML SPY"),
        (many, "conf/missing SPY", "conf/missing SPY"),
        (many, "missing.cfg SPY", "missing.cfg SPY"),
        (many, "./prod SPY", "prod SPY"),
        (one, "./arm.xlsx", "env.toml ./arm.xlsx"),
        (one, "prod arm.xlsx", "prod arm.xlsx"),
        (none, "prod", "prod"),
        (none, "", "env.toml"),
    ],
)
def test_each_word_keeps_its_meaning(command, words, meaning):
    assert CliRunner().invoke(command, words, env=ENV).output == f"{meaning}\n"


@pytest.mark.parametrize(
    ("command", "words", "env", "error"),
    [
        (many, "prod SPY", ENV, "may be an underlying or the config"),
        (many, "SPY other.toml", ENV, "CONFIG comes first"),
        (one, "other.toml", ENV, "Missing argument 'FILE'"),
        (none, "", {"MEICLIENT_CONFIG": " "}, "Missing argument CONFIG (or MEICLIENT_CONFIG)"),
    ],
)
def test_doubt_is_an_error(command, words, env, error):
    result = CliRunner().invoke(command, words, env=env)
    assert result.exit_code == 2
    assert error in result.output


def test_every_command_that_needs_a_config_takes_the_default():
    def walk(group):
        for name in group.list_commands(None):
            command = group.get_command(None, name)
            yield from walk(command) if isinstance(command, click.Group) else [command]

    needed = [
        (command, param)
        for command in walk(main)
        for param in command.params
        if param.name.startswith("config") and param.required
    ]
    assert len(needed) > 5
    for command, param in needed:
        first = next(each for each in command.params if isinstance(each, click.Argument))
        assert isinstance(param, ConfigArgument), command.name
        assert param is first, command.name


@pytest.mark.parametrize("words", ["repl", "run join", "feed", "arm export out.csv"])
def test_commands_read_it(words):
    assert "env.toml: cannot be read" in CliRunner().invoke(main, words, env=ENV).output


def test_cancel_with_only_a_symbol(desk):
    with desk.strategy():
        result = CliRunner().invoke(main, "cancel spy", env={"MEICLIENT_CONFIG": str(desk.path)})
        assert result.exit_code == 0
        assert desk.quoted() == {"QQQ"}
