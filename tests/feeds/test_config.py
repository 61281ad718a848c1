"""A feed's keys."""

import pytest

from meiclient.feeds.subscription import Subscription
from meiclient.feeds.venue import Outlet
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import CloudConfig, Config
from meiclient.model.errors import ConfigError
from tests.feeds.rig import feed_config


def load(tmp_path, **keys):
    keys = {"kind": '"ais"', "a": '"127.0.0.1:9201"'} | keys
    lines = ["[[clouds]]", 'name = "1"', "[[clouds.feeds]]", *map(" = ".join, keys.items())]
    (tmp_path / "feeds.toml").write_text("\n".join(lines))
    return Config.load(tmp_path / "feeds.toml").clouds[0].feeds[0]


def test_a_feed_needs_no_port_or_mpid_and_hides_its_login(tmp_path):
    login = {"username": '"USER1"', "computer_id": '"COMP0001"'}
    feed = load(tmp_path, b='"127.0.0.1:9202"', retransmission='["127.0.0.1:9203"]', **login)
    assert (feed.retransmission, feed.protocol) == (("127.0.0.1:9203",), "AIS1.0")
    assert "USER1" not in repr(feed)
    assert "COMP0001" not in repr(feed)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"kind": '"opra"'}, 'kind must be "ais" or "mor" or "tom" or "ctom"'),
        ({"a": '"localhost:9201"'}, "a must be an IPv4 address and port"),
        ({"b": "9202"}, "b must be an IPv4 address and port"),
        ({"b": '"127.0.0.1:9201"'}, "a and b are the same line"),
        ({"a": '"239.255.0.1:9201"'}, "a is a multicast group, so it needs an interface"),
        ({"interface": '"eth 0"'}, "interface must be the name or the IPv4 address"),
        ({"exchange": '"miax"'}, 'has only kind = "mor"'),
        ({"collar_reference": "true"}, 'needs kind = "tom"'),
        ({"retransmission": '["127.0.0.1:1"]'}, "needs a username and a computer_id"),
        ({"retransmission": '"127.0.0.1:1"'}, "must be a list"),
        ({"gap_wait_ms": "-1"}, "gap_wait_ms must be a whole number"),
        ({"pull_quote": "true"}, "did you mean pull_quotes"),
    ],
)
def test_a_bad_key_is_named(tmp_path, keys, cause):
    with pytest.raises(ConfigError, match=cause) as caught:
        load(tmp_path, **keys)
    assert "clouds[0].feeds[0]" in str(caught.value)


@pytest.mark.parametrize(
    ("second", "cause"),
    [(feed_config("ais", 1), "1/ais is given twice"), (feed_config("mor"), "both listen on")],
)
def test_channels_may_not_collide(second, cause):
    cloud = CloudConfig(name="1", feeds=[feed_config("ais"), second])
    with pytest.raises(ConfigError, match=cause):
        Subscription([cloud], Catalogue(), Outlet(lambda: 0, print, bool))
