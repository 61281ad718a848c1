"""${NAME} where a key takes something other than text."""

import pytest

from meiclient import Config, ConfigError
from meiclient.cli.strategies.options import prepare

CONFIG = """
mpids = ["MM01"]
message_ids = [1, "${LAST}"]
[limits]
max_position = "${SIZE}"
dead_man_ms = "${DEAD}"
[session]
shared_clock = "${FLAG}"
[[clouds]]
name = "${SIZE}"
[[clouds.ports]]
address = "127.0.0.1:9001"
username = "${NAME}"
computer_id = "COMP0001"
"""
VALUES = {"LAST": "1_000_000", "SIZE": "20", "DEAD": "none", "FLAG": "False", "NAME": "00123"}


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(text=CONFIG, **values):
        for name, value in (VALUES | values).items():
            monkeypatch.setenv(name, value)
        (tmp_path / "c.toml").write_text(text)
        return Config.load(tmp_path / "c.toml")

    return load


def test_a_variable_takes_the_type_of_its_key(load):
    config = load()
    assert (config.limits.max_position, config.message_ids) == (20, (1, 1_000_000))
    assert (config.limits.dead_man_ms, config.session.shared_clock) == ("none", False)
    assert (config.clouds[0].name, config.clouds[0].ports[0].username) == ("20", "00123")
    assert load(DEAD=" 500\r").limits.dead_man_ms == 500


@pytest.mark.parametrize("value", ["", "1.5", "1,000", "1e3", "true", "\u0662", "9" * 5000, "-1"])
def test_what_is_no_whole_number_is_refused_by_its_key(load, value):
    with pytest.raises(ConfigError, match="max_position must be a whole number"):
        load(SIZE=value)


def test_a_number_in_quotes_is_still_text(load):
    with pytest.raises(ConfigError, match="max_position must be a whole number"):
        load(CONFIG.replace('position = "${SIZE}"', 'position = "20"'))


def test_a_strategy_parameter_can_be_a_variable(tmp_path, monkeypatch):
    monkeypatch.setenv("SIZE", "7")
    (tmp_path / "p.toml").write_text('size = "${SIZE}"')
    assert prepare("surface", tmp_path / "p.toml", (), None)[0].size == 7
