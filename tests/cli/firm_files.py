"""Running a command as a user would, against a simulator's config."""

from click.testing import CliRunner

from meiclient.cli.main import main
from meiclient.sim.config_writer import write_config


def run(*arguments, input=None):
    return CliRunner().invoke(main, [*map(str, arguments)], input, catch_exceptions=False)


def error_of(*arguments):
    result = run(*arguments)
    assert result.exit_code == 1, result.output
    (line,) = [each for each in result.stderr.splitlines() if not each.startswith(("Note", "Warn"))]
    return line


def saved(config, folder):
    write_config(config, path := folder / "sim.toml")
    return path
