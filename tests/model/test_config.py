"""The config file: what loads, and what each mistake is told."""

import codecs
import datetime
import re
import traceback
import typing
from pathlib import Path

import attrs
import pytest

from meiclient import CloudConfig, Config, ConfigError, FeedConfig, Limits, PortConfig

EXAMPLE = """\
mpids = ["MM01"]
state_dir = "/var/lib/meiclient"

[limits]
max_quote_size = 100
max_position = 500
dead_man_ms = 2000

[[clouds]]
name = "1"

[[clouds.ports]]
kind = "full"
address = "127.0.0.1:9001"
backup = "127.0.0.1:9101"
username = "USER1"
computer_id = "COMP0001"
operator = false

[[clouds.feeds]]
kind = "ais"
a = "127.0.0.1:9201"
b = "127.0.0.1:9202"
retransmission = ["127.0.0.1:9203"]
username = "USER1"
computer_id = "COMP0001"
"""
LIMITS = EXAMPLE[EXAMPLE.index("[limits]") : EXAMPLE.index("[[clouds]]")]
PORT = EXAMPLE[EXAMPLE.index("[[clouds.ports]]") : EXAMPLE.index("[[clouds.feeds]]")]
REFERENCE = Path(__file__).parents[2] / "docs/reference/config.md"


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "firm.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Config.load(path)

    return load


def test_the_example_loads_and_shows_no_credential(load):
    config = load(EXAMPLE)
    (cloud,) = config.clouds
    port = PortConfig(
        address="127.0.0.1:9001", backup="127.0.0.1:9101", username="USER1", computer_id="COMP0001"
    )
    assert cloud.named_ports() == [("1/full1", port)]
    assert cloud.feeds[0].retransmission == ("127.0.0.1:9203",)
    assert config.limits == Limits(max_quote_size=100, max_position=500, dead_man_ms=2000)
    assert (config.mpids, config.state_dir) == (("MM01",), Path("/var/lib/meiclient"))
    assert not re.search("USER1|COMP0001", f"{config!r} {config}")


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + EXAMPLE.encode(),
        EXAMPLE.encode("utf-16"),
        EXAMPLE.replace("\n", "\r\n"),
        EXAMPLE.replace("\n", "\r"),
    ],
    ids=["bom", "utf-16", "crlf", "cr"],
)
def test_it_reads_the_same_however_it_was_saved(load, saved):
    assert load(saved) == load(EXAMPLE)


def test_variables_paths_dates_and_opting_out(load, tmp_path, monkeypatch):
    monkeypatch.setenv("WHO", "${ME}")  # a value is not expanded again
    text = EXAMPLE.replace("USER1", "${WHO}").replace("/var/lib/meiclient", "state")
    config = load(text.replace(LIMITS, 'limits = "none"\ntrading_date = 2027-01-04\n'))
    assert config.clouds[0].ports[0].username == "${ME}"
    assert (config.state_dir, config.limits) == (tmp_path / "state", "none")
    assert config.trading_date == datetime.date(2027, 1, 4)


def test_words_are_taken_in_any_case_and_a_date_in_quotes(load):
    text = EXAMPLE.replace('"full"', '"Full"').replace('"ais"', '"MOR"\nexchange = "Miax"')
    config = load(text.replace(LIMITS, 'limits = "None"\ntrading_date = "2027-01-04"\n'))
    (cloud,) = config.clouds
    assert (cloud.feeds[0].kind, cloud.feeds[0].exchange) == ("mor", "miax")
    assert cloud.named_ports()[0][0] == "1/full1"
    assert (config.limits, config.trading_date) == ("none", datetime.date(2027, 1, 4))
    assert attrs.evolve(config, limits="NONE", trading_date="2027-01-04") == config
    assert attrs.evolve(cloud.ports[0], kind="FULL") == cloud.ports[0]
    assert FeedConfig(kind="ToM", a="127.0.0.1:9201").kind == "tom"


def test_what_goes_on_the_wire_keeps_its_case_and_its_dollar_sign(load):
    config = load(EXAMPLE.replace("MM01", "mm01").replace("COMP0001", "$Unset1"))
    assert (config.mpids, config.clouds[0].ports[0].computer_id) == (("mm01",), "$Unset1")


def test_a_variable_with_no_braces_is_refused_though_it_would_fit(load, monkeypatch):
    monkeypatch.setenv("USER", "me")
    with pytest.raises(ConfigError, match=r"username names a variable.*\$\{NAME\}"):
        load(EXAMPLE.replace("USER1", "$USER"))


@pytest.mark.parametrize("name", ["$HOME", "${HOME}", "%HOME%", "$env:HOME"])
def test_a_folder_named_like_a_variable_is_taken_only_if_it_exists(
    load, name, tmp_path, monkeypatch
):
    config = load(EXAMPLE)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ConfigError, match=r"state_dir: .* write \$\{HOME\} in a config file"):
        attrs.evolve(config, state_dir=f"{name}/state")
    (tmp_path / name).mkdir()
    assert attrs.evolve(config, state_dir=f"{name}/state").state_dir == Path(name, "state")


def test_state_that_was_stored_under_a_dollar_sign_is_still_found(load, tmp_path):
    text = EXAMPLE.replace("/var/lib/meiclient", "$HOME/state")
    with pytest.raises(ConfigError, match=r"state_dir: .* named '\$HOME'.* write \$\{HOME\}"):
        load(text)
    (tmp_path / "$HOME/state").mkdir(parents=True)
    assert load(text).state_dir == tmp_path / "$HOME/state"


QUOTE_IT = 'limits.underlyings: a name with a dot needs quotes: write "BRK.B", not BRK.B'
MISTAKES = [
    (LIMITS, LIMITS + "[limits.underlyings.BRK.B]\nmax_position = 5\n", QUOTE_IT),
    (LIMITS, LIMITS + "underlyings.BRK.B.max_position = 5\n", QUOTE_IT),
    (LIMITS, LIMITS + "[limits.underlyings.PSA.PR.H]\n", 'write "PSA.PR.H"'),
    (LIMITS, LIMITS + "[limits.underlyings.SPY.limits]\n", "['SPY']: unknown key 'limits'"),
    (LIMITS, LIMITS + "underlyings = 5\n", "limits.underlyings: must be a table"),
    ('[[clouds]]\nname = "1"', "[clouds.east]", 'inside its entry, in quotes: name = "east"'),
    (LIMITS, 'trading_date = "01/04/2027"\n', "trading_date must be a date such as 2027-01-04"),
    (LIMITS, "trading_date = 2027-01-04T16:00:00Z\n", "trading_date must be a date"),
    ("= false", "= False", "Write false in small letters"),
    ('"full"', "full", "Put text in quotes"),
    ('"USER1"', '"$MEI_USER"', "no spaces. In a config file, a variable is written ${NAME}"),
    ("127.0.0.1:9001", "$HOST:9001", "a variable is written ${NAME}"),
    ("127.0.0.1:9201", "$GROUP:9201", "a variable is written ${NAME}"),
    ("/var/lib/meiclient", "~nobody-here/state", "starts at an unknown user's home"),
    ("mpids", "mpid", "unknown key 'mpid' (did you mean mpids?)"),
    ("backup", "zzz", "clouds[0].ports[0]: unknown key 'zzz' (the keys here are kind, address"),
    ("max_position", "max_postion", "limits: unknown key 'max_postion' (did you mean max_position"),
    ('address = "127.0.0.1:9001"', "", "clouds[0].ports[0].address: is missing"),
    ('["MM01"]', '"MM01"', "mpids: must be a list"),
    ('["MM01"]', "[]", "mpids must name at least one MPID"),
    ('["MM01"]', '["MM001"]', "mpids must be 1 to 4 ASCII characters with no spaces, not 'MM001'"),
    ('["MM01"]', '["MM01", "MM01"]', "the MPID 'MM01' is given twice"),
    ("[[clouds.ports]]", "[clouds.ports]", "clouds[0].ports: must be a list"),
    ("[limits]", "[[limits]]", 'limits must be a table of limits, or "none"'),
    (LIMITS, "[limits]\n", "limits: no limit is set"),
    (LIMITS, "session = 4\n", "session: must be a table"),
    (
        LIMITS,
        "[session]\nwindow = 5\n",
        "session: window must be a whole number from 1 to 4, not 5",
    ),
    (LIMITS, "[journal]\nflush_ms = 0\n", "journal: flush_ms must be a whole number"),
    (LIMITS, "[limits.underlyings.SPY]\nmax_price = nan\n", "SPY"),
    (LIMITS, "message_ids = [5, 1]\n", "message_ids must be [first, last]"),
    (LIMITS, 'trading_date = "today"\n', "trading_date must be a date such as 2027-01-04"),
    ("= 100", "= 1.5", "limits: max_quote_size must be a whole number from 1 to 999,999, not 1.5"),
    ("= 100", "= true", "limits: max_quote_size must be a whole number"),
    ("= 100", '= "100"', "limits: max_quote_size must be a whole number"),
    ("= false", '= "false"', "clouds[0].ports[0]: operator must be true or false, not 'false'"),
    ('"full"', '"bulk"', 'clouds[0].ports[0]: kind must be "full" or "limited" or "priority"'),
    ('"full"', '"\\u001b[2J"', r"not '\x1b[2J'"),
    (":9001", "", 'clouds[0].ports[0]: address must be "host:port"'),
    (":9101", ":70000", 'clouds[0].ports[0]: backup must be "host:port"'),
    ("127.0.0.1:9001", "a..b:9001", 'clouds[0].ports[0]: address must be "host:port"'),
    ("127.0.0.1:9201", "localhost:9201", "clouds[0].feeds[0]: a must be an IPv4 address"),
    ('name = "1"', "name = 1", "clouds[0]: name must be text"),
    ('name = "1"', 'name = "../1"', "clouds[0]: name must be text"),
    (PORT, PORT * 2, "two ports have one address and username"),
    ('"USER1"', '"USER1X"', "clouds[0].ports[0]: username must be 1 to 5 ASCII characters"),
    ('"COMP0001"', '["COMP0001"]', "clouds[0].feeds[0]: computer_id must be 1 to 8 ASCII"),
    ("username", "user", "unknown key 'user' (did you mean username?)"),
    ('"USER1"', '"${MEI_UNSET}"', "clouds[0].ports[0].username: the variable MEI_UNSET is not set"),
    ('"USER1"', '"${USER1"', "clouds[0].ports[0].username: a variable is written ${NAME}"),
    ('"USER1"', "USER1", "is not valid TOML: Invalid value (at line 16"),
    ('"USER1"', "\u201cUSER1\u201d", "Retype its left double quotation mark"),
    ("mpids = ", "mpids =\u00a0", "Retype its no-break space"),
    ("/var/lib/meiclient", "", "state_dir: must be a path"),
    ("/var/lib/meiclient", "a\\u0000", "state_dir: must be a path"),
    ('["MM01"]', "[" * 5000, "is nested too deeply"),
    (LIMITS, "".join(f"key{n} = 1\n" for n in range(1000)), "and 995 more"),
    (EXAMPLE, "", "clouds: is missing"),
]


@pytest.mark.parametrize(("old", "new", "told"), MISTAKES, ids=[each[2][:50] for each in MISTAKES])
def test_a_mistake_is_told_in_a_line_with_its_place_and_no_credential(load, old, new, told):
    with pytest.raises(ConfigError) as caught:
        load(EXAMPLE.replace(old, new))
    message = str(caught.value)
    assert told in message.partition("firm.toml: ")[2]
    assert message.isprintable()
    assert len(message) < 1500
    assert not re.search("USER1|COMP0001", "".join(traceback.format_exception(caught.value)))


def test_a_file_that_cannot_be_read_is_named_with_the_cause(load, tmp_path):
    for path, cause in (tmp_path / "no.toml", "No such file"), (tmp_path, "Is a directory"):
        with pytest.raises(ConfigError, match=f"{path.name}: cannot be read: {cause}"):
            Config.load(path)
    with pytest.raises(ConfigError, match="line 2 is not UTF-8"):
        load(b"\n# caf\xe9")
    with pytest.raises(ConfigError, match="larger than 4 MiB"):
        load(b"#" * (5 << 20))


def test_the_classes_check_what_the_file_does():
    with pytest.raises(ConfigError, match="username must be") as caught:
        PortConfig(address="127.0.0.1:9001", username="SECRET", computer_id="COMP0001")
    assert "SECRET" not in str(caught.value)
    with pytest.raises(ConfigError, match="a cloud needs a port or a feed"):
        CloudConfig(name="1")


def keys(kind):
    if attrs.has(kind):
        for field in attrs.fields(attrs.resolve_types(kind)):
            yield field.name
            yield from keys(field.type)
    for inner in typing.get_args(kind):
        yield from keys(inner)


def test_the_reference_has_a_row_for_every_key_and_for_no_other():
    rows = re.findall(r"^\| `(\w+)` \|", REFERENCE.read_text(), re.MULTILINE)
    assert set(rows) == set(keys(Config))


def test_the_references_example_loads(load, monkeypatch):
    monkeypatch.setenv("MEI_USERNAME", "USER1")
    example = re.search(r"```toml\n(.*?)```", REFERENCE.read_text(), re.DOTALL)
    assert load(example[1]).clouds[0].ports[0].username == "USER1"
