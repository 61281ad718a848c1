"""Every command's `--help` has an example, and the example is one that it would take."""

import re
import shlex

import click
import pytest
from click.testing import CliRunner

from meiclient.cli.main import main


def commands(command, path=()):
    yield path, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), (*path, name))


COMMANDS = dict(commands(main))


@pytest.mark.parametrize("path", COMMANDS, ids=lambda path: " ".join(path) or "meiclient")
def test_help_has_an_example_of_options_that_exist(path):
    result = CliRunner().invoke(
        main, [*path, "--help"], terminal_width=1000, max_content_width=1000
    )
    assert result.exit_code == 0
    _, *examples = re.split("Example", result.output, maxsplit=1)
    lines = re.findall(rf"meiclient ({' '.join(path)}.*)", "".join(examples))
    assert lines
    for words in (shlex.split(line.split("|")[0], comments=True) for line in lines):
        used = COMMANDS[max((p for p in COMMANDS if p == tuple(words[: len(p)])), key=len)]
        assert not isinstance(used, click.Group)
        options = {name for each in used.params for name in each.opts + each.secondary_opts}
        given = {word.split("=")[0] for word in words if word.startswith("--")}
        assert given <= options or used.ignore_unknown_options
