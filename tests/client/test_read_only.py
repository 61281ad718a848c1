"""An assignment that could only be ignored, or do harm, is an error."""

import copy
import pickle
from functools import cached_property
from unittest import mock

import attrs
import pytest

from meiclient import Feeds, Limits, UnderlyingLimits
from tests.desk import Desk
from tests.feeds.rig import Rig as FeedRig

OBJECTS = {
    "session": lambda desk: desk.session,
    "view": lambda desk: desk.session.mpid("MM01"),
    "listing": lambda desk: desk.session.series,
    "chain": lambda desk: desk.session.series.chain("SPY"),
    "quotes": lambda desk: desk.session.quotes,
    "positions": lambda desk: desk.session.positions,
    "executions": lambda desk: desk.session.executions,
    "equote": lambda desk: desk.respond()[0],
    "request": lambda desk: desk.session.flush(),
    "stream": lambda desk: desk.session.events(),
    "underlying": lambda desk: desk.session.underlyings["SPY"],
    "feeds": lambda desk: Feeds(desk.session._runtime, FeedRig("tom").market),
    "market": lambda _: FeedRig("tom").market,
}


def check_read_only(subject):
    for name in dir(subject):
        plain = name in vars(subject) or isinstance(getattr(type(subject), name), cached_property)
        if not name.startswith("_") and plain:
            with pytest.raises(AttributeError, match=name):
                setattr(subject, name, None)
            with pytest.raises(AttributeError, match=name):
                delattr(subject, name)
            assert getattr(subject, name) is getattr(subject, name) is not None
    subject.mine = 1
    assert subject.mine == 1


@pytest.mark.parametrize("name", OBJECTS)
def test_public_attributes_refuse_assignment_and_a_programs_own_do_not(name):
    check_read_only(OBJECTS[name](Desk()))


def test_assigning_a_config_says_what_to_do():
    session = Desk().session
    with pytest.raises(AttributeError, match=r"Session\.config is read-only.*open a new session"):
        session.config = attrs.evolve(session.config, limits=Limits(max_quote_size=1))


def test_methods_can_be_patched():
    desk = Desk()
    session = desk.session
    with mock.patch.object(session, "quote"), mock.patch.object(session.positions, "adjust"):
        session.quote(desk.spy, bid=("4.10", 10))
        session.positions.adjust(desk.spy, 1, id="a")
    assert (desk.flush().accepted, session.positions[desk.spy]) == (0, 0)
    assert desk.rest().accepted == 2


def test_overrides_refuse_changes_and_can_still_be_copied():
    small = UnderlyingLimits(max_quote_size=1)
    limits = Limits(max_quote_size=100, underlyings={"BRK.B": small})
    with pytest.raises(TypeError, match="read-only"):
        limits.underlyings["SPY"] = small
    with pytest.raises(TypeError, match="read-only"):
        limits.underlyings.clear()
    for twin in pickle.loads(pickle.dumps(limits)), copy.deepcopy(limits), attrs.evolve(limits):
        assert (twin, twin.of("BRKB").max_quote_size) == (limits, 1)
    assert attrs.asdict(limits)["underlyings"]["BRK.B"]["max_quote_size"] == 1
    assert limits.underlyings | {"SPY": small} == {"BRK.B": small, "SPY": small}
