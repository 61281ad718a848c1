"""Words and symbols may be in any case, in the client's calls and in the simulator's."""

import datetime
from zoneinfo import ZoneInfo

import meiclient
from meiclient import FeedState, RefusalReason
from meiclient.sim import Listing, Port, Underlying, open_simulator
from meiclient.sim.feeds.settings import FeedSettings
from tests.desk import BID, Desk
from tests.rig import CANCELS


def test_enums_take_their_names():
    assert (RefusalReason("Hold"), FeedState("LIVE")) == (RefusalReason.HOLD, FeedState.LIVE)


def test_simulator_is_set_up_and_asked_in_any_case():
    listing = Listing([Underlying("ibm", 50, 0.3, "n")], ["ibm270115c00047500"])
    desk = Desk(listing=listing, phase="Open", ports=[Port("full1", "Full", executions="Always")])
    desk.rest(desk.series("IBM"))
    assert desk.exchange.quote("ibm   270115c00047500", BID, "mm01").size == 10
    desk.exchange.answer_next("Cancel", "I")
    assert desk.wait(desk.session.mass_cancel("ibm", "Quotes")).confirmed
    assert len(desk.sent(*CANCELS)) == 2
    assert FeedSettings(kinds=["AIS", "ToM"]).kinds == ("ais", "tom")


def test_listing_takes_its_trading_date_as_an_expiry_is_taken():
    for day in "2027-01-14", datetime.datetime(2027, 1, 15, 5, tzinfo=ZoneInfo("Asia/Shanghai")):
        assert Listing([], [], day).trading_date == datetime.date(2027, 1, 14)


async def test_session_opens_and_faults_are_set_with_words_in_any_case():
    async with (
        open_simulator(listing=60) as sim,
        meiclient.open_session(sim.config, require="Any") as session,
    ):
        sim.delay(None, 1, "To_Firm")
        assert len(session.series) == 60
