"""The samples in `docs/reference/journal.md`, run on the sample journal."""

import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from meiclient.cli.main import main
from tests.capture.sample import SAMPLE

PAGE = (Path(__file__).parents[2] / "docs/reference/journal.md").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _beside_a_journal(tmp_path, monkeypatch):
    shutil.copy(SAMPLE, tmp_path / "day.pcapng")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", ["decode", "report"])
def test_command_prints_what_the_page_shows(command):
    ((line, shown),) = re.findall(rf"\$ meiclient ({command} day\.pcapng.*?)\n(.*?)```", PAGE, re.S)
    assert CliRunner().invoke(main, line.split()).stdout == shown


def test_program_prints_the_fills(capsys):
    (program,) = re.findall(r"```python\n(.*?)```", PAGE, re.S)
    exec(program, {})
    assert "270115C00600000', underlying='SPY') TradeSide.SOLD 3 42000" in capsys.readouterr().out
