"""The samples in docs/reference/{strategies,bundled}.md and docs/guides/backtesting.md."""

import re

import attrs
import pytest

from meiclient.cli.strategies.loading import BUNDLED, load_strategy
from meiclient.cli.strategies.options import prepare
from tests.test_docs import ROOT, blocks


def test_the_walk_through_shows_the_example_as_it_is():
    assert (
        blocks("docs/reference/strategies.md")[0] == (ROOT / "examples/fixed_width.py").read_text()
    )


@pytest.mark.parametrize("page", ["reference/strategies", "guides/backtesting"])
def test_the_program_prints_what_it_says(page, capsys):
    exec(blocks(f"docs/{page}.md")[-1], {})
    assert capsys.readouterr().out == "True\n"


def test_the_parameter_file_loads(tmp_path):
    (tmp_path / "p.toml").write_text(*blocks("docs/reference/strategies.md", "toml"))
    strategy, terms = prepare("surface", tmp_path / "p.toml", (), None)
    assert (strategy.size, terms.reentry.after) == (20, ("arm", "halt"))


@pytest.mark.parametrize("name", BUNDLED)
def test_every_parameter_of_a_bundled_strategy_is_described(name):
    named = re.findall(r"`(\w+)`", (ROOT / "docs/reference/bundled.md").read_text())
    assert set(attrs.fields_dict(load_strategy(name))) <= set(named)
