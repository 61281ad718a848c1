"""The steps of reading TOML, each taken alone."""

from pathlib import Path

import pytest

from meiclient import ConfigError, PortConfig
from meiclient.model.parsing.config_file import expand_variables, parse_toml, read_text, structure

PORT = {"address": "127.0.0.1:9001", "username": "USER1", "computer_id": "COMP0001"}


def test_part_of_a_file_is_read_though_the_rest_is_broken(tmp_path, monkeypatch):
    monkeypatch.setenv("WHO", "USER1")
    file = tmp_path / "firm.toml"
    file.write_text(
        'state_dir = "state"\nbroken = "${MEI_UNSET}"\n'
        '[port]\naddress = "127.0.0.1:9001"\nusername = "${WHO}"\ncomputer_id = "COMP0001"\n'
    )
    table = parse_toml(read_text(file))
    assert structure(expand_variables(table["port"]), PortConfig, tmp_path) == PortConfig(**PORT)
    assert structure(table["state_dir"], Path, tmp_path) == tmp_path / "state"


@pytest.mark.parametrize(
    ("step", "told"),
    [
        (lambda: read_text("no\0file"), "cannot be read: embedded null byte"),
        (lambda: parse_toml("a ="), "is not valid TOML: Invalid value (at end of document)"),
        (lambda: expand_variables("${MEI_UNSET}"), "the variable MEI_UNSET is not set"),
        (
            lambda: expand_variables({"\x1b": ["${MEI_UNSET}"]}, "port"),
            r"port.\x1b[0]: the variable MEI_UNSET is not set",
        ),
        (lambda: structure(4, PortConfig, Path(), "ports[1]"), "ports[1]: must be a table"),
        (
            lambda: structure({**PORT, "operator": 1}, PortConfig, Path(), "ports[1]"),
            "ports[1]: operator must be true or false, not 1",
        ),
    ],
)
def test_each_step_tells_its_problem_with_the_place(step, told):
    with pytest.raises(ConfigError) as caught:
        step()
    assert str(caught.value) == told
