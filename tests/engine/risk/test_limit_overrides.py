"""Which underlying a table under `[limits.underlyings]` is for."""

import logging

import pytest

from meiclient import Limits, RefusalReason, UnderlyingLimits
from meiclient.sim import Listing, Underlying
from tests.desk import Desk
from tests.feeds.rig import series_update

TOO_BIG = RefusalReason.MAX_QUOTE_SIZE


def limits_of(sizes):
    overrides = {name: UnderlyingLimits(max_quote_size=size) for name, size in sizes.items()}
    return Limits(max_quote_size=500, underlyings=overrides)


def desk_with(listed, sizes, **options):
    classes = [Underlying(name, 100, 0.2, roots=(f"R{n}",)) for n, name in enumerate(listed)]
    listing = Listing(classes, [f"R{n}270115C00100000" for n in range(len(listed))])
    return Desk(listing=listing, limits=limits_of(sizes), **options)


def bid(desk, underlying, size=400):
    return desk.bid(desk.session.series.chain(underlying)[0], size=size)


def list_later(desk, underlying):
    desk.say(series_update(9999, 100, underlying))


@pytest.fixture
def warnings(caplog):
    caplog.set_level(logging.WARNING, "meiclient")
    return lambda: [text for text in caplog.messages if "[limits.underlyings" in text]


@pytest.mark.parametrize(
    ("written", "listed"), [("BRK.B", "BRKB"), ("brk b", "BRK/B"), ("BRKB", "BRK.B")]
)
def test_override_that_differs_only_by_punctuation_applies(written, listed, warnings):
    desk = desk_with([listed, "BRKA"], {written: 10})
    assert (bid(desk, listed), bid(desk, listed, 10), bid(desk, "BRKA")) == (TOO_BIG, None, None)
    assert warnings() == []
    assert any(f"applies to {listed}" in note for note in desk.notes)
    assert desk.config.limits.of(listed.lower()).max_quote_size == 10


@pytest.mark.parametrize(
    ("written", "hint"),
    [
        ("SYP", "SYP] (did you mean SPY?)"),
        ("APPL", "APPL] (did you mean AAPL?)"),
        ("R1", "R1] (a root of AAPL,"),
        ("Z.Z", '"Z.Z"].'),
    ],
)
def test_override_of_nothing_listed_is_one_warning_on_opening(written, hint, warnings):
    desk = desk_with(["SPY", "AAPL"], {written: 10, "SPY": 20})
    (warning,) = warnings()
    assert "NOT IN FORCE" in warning
    assert f"[limits.underlyings.{hint}" in warning
    assert "cloud" not in warning
    assert warning in desk.notes
    desk.run(6000)
    assert (bid(desk, "AAPL"), warnings()) == (None, [warning])


def test_warning_of_many_overrides_names_a_few(warnings):
    desk_with(["SPY"], {f"N{n}": 10 for n in range(2000)})
    (warning,) = warnings()
    assert warning.endswith("[limits.underlyings.N9] and 1,990 more.")


@pytest.mark.parametrize("listed", [["BFB", "BF.B"], ["BF.B", "BFB"]])
def test_override_of_a_listed_underlying_is_for_no_other(listed, warnings):
    desk = desk_with(listed, {"BF.B": 10})
    assert (bid(desk, "BF.B"), bid(desk, "BFB"), warnings()) == (TOO_BIG, None, [])


def test_exact_name_wins_and_the_other_spelling_is_warned_of(warnings):
    desk = desk_with(["BRKB"], {"BRK.B": 10, "BRKB": 20})
    assert (bid(desk, "BRKB", 21), bid(desk, "BRKB", 20)) == (TOO_BIG, None)
    assert '"BRK.B"] (did you mean BRKB?)' in warnings()[0]


def test_two_spellings_apply_if_they_agree_and_stop_quoting_if_not(warnings):
    assert bid(desk_with(["BRKB"], {"BRK.B": 10, "BRK/B": 10}), "BRKB") is TOO_BIG
    assert warnings() == []
    desk = desk_with(["BRKB", "SPY"], {"BRK.B": 10, "BRK/B": 20})
    assert "each could mean BRKB" in warnings()[0]
    assert (bid(desk, "BRKB", 1), bid(desk, "SPY")) == (RefusalReason.NO_LIMITS, None)


def test_override_that_could_mean_two_underlyings_binds_both_and_warns(warnings):
    desk = desk_with(["BRKB", "BRK/B"], {"BRK.B": 10})
    assert (bid(desk, "BRKB"), bid(desk, "BRK/B")) == (TOO_BIG, TOO_BIG)
    assert "could mean BRK/B and BRKB" in warnings()[0]


def test_override_applies_to_an_underlying_listed_later_in_the_day():
    desk = desk_with(["SPY"], {"BRK.B": 10})
    list_later(desk, "BRKB")
    assert bid(desk, "BRKB") is TOO_BIG


def test_override_goes_back_to_its_own_underlying_once_that_is_listed():
    desk = desk_with(["BFB"], {"BF.B": 1000})
    assert bid(desk, "BFB", 600) is None
    list_later(desk, "BF.B")
    assert (bid(desk, "BFB", 601), bid(desk, "BF.B", 600)) == (TOO_BIG, None)


def test_session_that_opens_before_the_listing_warns_when_it_first_quotes(warnings):
    desk = Desk(listing=Listing([Underlying("IBM", 1, 1)], []), limits=limits_of({"SYP": 10}))
    assert warnings() == []
    list_later(desk, "SPY")
    assert bid(desk, "SPY") is None
    desk.poll_now()
    assert "did you mean SPY?" in warnings()[0]


def test_session_on_some_clouds_says_which_it_cannot_see(warnings):
    desk = desk_with(["SPY", "QQQ"], {"SPY": 10, "QQQ": 10}, clouds=2)
    assert warnings() == []
    desk.start(clouds=[desk.session.underlyings["SPY"].cloud], timeout=60)
    (warning,) = warnings()
    assert warning.endswith("[limits.underlyings.QQQ]. It cannot see what is on cloud 2.")
