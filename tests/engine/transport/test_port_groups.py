"""Cleanup on disconnect with port groups (MEI Appendix D), when no notice of it comes."""

import pytest

from meiclient import CloudConfig, ConfigError, EQuoteState, PortConfig
from meiclient.sim import Port, Settings
from tests.desk import Desk, level

SILENT = Settings(notice_of_disconnect_purge=False)


def example_1():
    """Two full-service ports clean up, and a limited one does not."""
    ports = [Port("a"), Port("b"), Port("c", "limited", group="equotes", purge=False)]
    return Desk(ports=ports, settings=SILENT)


def example_2(**options):
    """Two groups share an MPID, and both clean up. `spy` is quoted through the first."""
    ports = [
        Port("a", group="one"),
        Port("b", "limited", group="two"),
        Port("c", "limited", group="two"),
    ]
    return Desk(ports=ports, settings=SILENT, **options)


def drop(desk, *ports, **how):
    for port in ports:
        desk.exchange.drop(f"1/{port}", **{"stay_down": True} | how)
    desk.run(1)


@pytest.mark.parametrize(("down", "purged"), [("a", False), ("c", False), ("ab", True)])
def test_equote_on_a_surviving_port_is_in_doubt_once_a_group_that_cleans_up_is_down(down, purged):
    desk = example_1()
    if down == "c":
        desk.rest()
    else:
        equote, _ = desk.respond()
    drop(desk, *down)
    if down == "c":
        desk.check_book()
    else:
        assert equote.state is (EQuoteState.IN_DOUBT if purged else EQuoteState.OPEN)
        assert bool(desk.exchange.equotes()) != purged


def test_quote_on_a_surviving_port_is_in_doubt_and_is_sent_when_wanted_again():
    desk = example_2()
    desk.rest()
    drop(desk, "b")
    desk.check_book()
    drop(desk, "c")
    assert desk.exchange.quotes() == {}
    assert desk.session.quotes[desk.spy].in_doubt
    desk.wait(desk.session.reset_protection("SPY"))
    desk.rest()
    assert desk.book() == level("4.10", 10)


def test_what_is_accepted_before_the_exchange_has_seen_the_drop_is_in_doubt_too():
    desk = example_2()
    drop(desk, "b", "c", noticed=False)
    desk.rest()
    equote, _ = desk.respond(desk.put)
    desk.run(3100)
    assert (desk.exchange.quotes(), desk.exchange.equotes()) == ({}, [])
    assert desk.session.quotes[desk.spy].in_doubt
    assert equote.state is EQuoteState.IN_DOUBT


@pytest.mark.parametrize("back", [True, False])
def test_new_quotes_are_certain_once_the_purge_must_be_past(back):
    desk = example_2()
    drop(desk, "b", "c", stay_down=not back)
    desk.run(300 if back else 3100)
    desk.wait(desk.session.reset_protection("SPY"))
    desk.rest()
    desk.check_book()


def test_port_that_came_back_after_the_other_had_died_unseen_did_not_save_the_group():
    desk = example_2()
    desk.rest()
    desk.hold("1/c")
    drop(desk, "c")
    drop(desk, "b", stay_down=False)
    desk.reconnect("1/b")
    desk.release()
    desk.run(1)
    assert desk.exchange.quotes() == {}
    desk.check_book(doubt=True)


@pytest.mark.parametrize(
    ("second", "problem"),
    [
        ({"group": "one", "cleanup_on_disconnect": False}, 'group "one" must agree'),
        ({"group": "one", "kind": "priority"}, "a priority port is in no group"),
    ],
)
def test_groups_that_the_exchange_could_not_have_set_up_are_refused(second, problem):
    def port(**keys):
        return PortConfig(address="127.0.0.1:1", username="U", computer_id="C", **keys)

    with pytest.raises(ConfigError, match=problem):
        CloudConfig(name="1", ports=[port(group="one"), port(**second)])
