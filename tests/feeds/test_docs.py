"""The samples and tables in `docs/reference/market-data.md`."""

import re
from pathlib import Path

import attrs

from meiclient import Config, FeedConfig

PAGE = (Path(__file__).parents[2] / "docs/reference/market-data.md").read_text(encoding="utf-8")


def sample(language):
    (text,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.S)
    return text


def test_the_program_prints_what_its_comments_say(capsys):
    exec(sample("python"), {})
    assert capsys.readouterr().out.split() == re.findall(r"  # (\S+)", sample("python"))


def test_the_config_loads_and_every_key_is_explained(tmp_path):
    (tmp_path / "feeds.toml").write_text(sample("toml"))
    assert Config.load(tmp_path / "feeds.toml").clouds[0].feeds[0].pull_quotes
    keys = " ".join(re.findall(r"^\| (.*?) \|", PAGE, re.M))
    assert [each.name for each in attrs.fields(FeedConfig) if f"`{each.name}`" not in keys] == []
