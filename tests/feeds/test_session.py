"""Feeds in a session, against the simulator over loopback."""

import pickle
import subprocess
import sys
from contextlib import asynccontextmanager
from decimal import Decimal

import attrs
import pytest
import trio

import meiclient
from meiclient import Auction, FeedState, RefusalReason, Side, TopOfMarket
from meiclient.sim import FeedSettings, open_simulator, start_simulator
from tests.feeds.live import QUICK, until, with_feed_keys


@asynccontextmanager
async def trading(*, feeds=QUICK, limits=None, keys=None, **options):
    async with open_simulator(listing=60, feeds=feeds, **options) as sim:
        config = with_feed_keys(sim.config, **(keys or {}))
        config = attrs.evolve(config, limits=limits or config.limits)
        with trio.fail_after(20):
            async with meiclient.open_session(config) as session:
                yield sim, session, session.series.find("SPY", "2027-01-15", "C", 600)


@pytest.mark.parametrize("kinds", [["ctom"], ["mor", "ctom"], ["ctom", "mor", "ais"]])
async def test_a_complex_strategy_has_a_top_of_market(kinds):
    async with trading(feeds=attrs.evolve(QUICK, kinds=kinds)) as (sim, session, call):
        put = session.series.find("SPY", "2027-01-15", "P", 600)
        number = sim.add_strategy([(call, 1), (put, -1)])
        sim.place_order(number, "bid", "-0.05", 4)
        sim.place_order(number, "ask", 0, 6)
        await until(lambda: len(session.complex_strategies))
        (strategy,) = session.complex_strategies
        await until(lambda: session.market.top(strategy).ask)
        top = session.market.top(strategy)
        assert (top.bid.price, top.ask.price, top.ask.size) == (Decimal("-0.05"), 0, 6)


async def test_the_market_is_live_on_opening_and_shows_the_simulators_book():
    async with trading() as (sim, session, call):
        market = session.market
        assert {each.state for each in market.statistics().values()} == {FeedState.LIVE}
        session.quote(call, bid=("4.10", 10), ask=("4.20", 10))
        await session.flush()
        sim.place_order(call, "bid", "4.10", 4)
        sim.buy(call, 3)
        await until(lambda: market.top(call).last and market.orders(call).bids)
        await until(lambda: market.top(call).ask.size == 7)

        top = market.top(call)
        assert top.series._catalogue is call._catalogue
        assert (top.bid.price, top.bid.size, top.bid.customer_size) == (Decimal("4.10"), 14, 4)
        assert (top.last.price, top.last.trade_id) == (Decimal("4.20"), sim.executions[0].trade_id)
        assert [level.customer_size for level in market.orders(call).bids] == [4]

        sim.halt("SPY")
        await until(lambda: market.top(call).bid.condition is meiclient.QuoteCondition.HALTED)
        assert market.top(call).ask is None
    assert market.top(call).stale


async def test_a_response_trades_in_pennies_in_a_nickel_class():
    async with trading() as (sim, session, _):
        series, events = session.series.find("AAPL", "2027-01-15", "C", 240), session.events()
        event_id = sim.start_auction(series, "bid", "4.15", 20)
        while not isinstance(auction := await events.receive(), Auction):
            assert not isinstance(auction, meiclient.model.events.MarketData)
        response = session.respond(auction, "4.13", 5, tag="mine", max_age_ms=20_000)
        await response
        assert sim.end_auction(event_id) == 5
        await response.finished()
        (fill,) = response.fills
        assert (fill.side, fill.price, fill.event_id) == (Side.ASK, Decimal("4.13"), event_id)
        assert fill.tag == "mine"

        with pytest.raises(meiclient.InvalidArgument, match="opening of AAPL"):
            session.respond(attrs.evolve(auction, event_id=0), "4.13", 5)
        for kind in "OPENING_ROUTE", "SETTLEMENT_IMBALANCE", "EXPOSURE":
            other = attrs.evolve(auction, kind=meiclient.AuctionKind[kind])
            with pytest.raises(meiclient.InvalidArgument, match=r"moves by 0\.05"):
                session.respond(other, "4.13", 5)
        with pytest.raises(meiclient.InvalidArgument, match=r"moves by 0\.05"):
            session.respond(other, "4.15", 5).replace("4.13", 5)


async def test_a_complex_auction_is_answered_by_the_mpid_named():
    async with trading(mpids=["MM01", "MM02"]) as (sim, session, call):
        auctions = session.events(Auction)
        put = session.series.find("SPY", "2027-01-15", "P", 600)
        strategy_id = sim.add_strategy([(call, 1), (put, -1)])
        event_id = sim.start_auction(strategy_id, "ask", "-1.20", 4)
        auction = await auctions.receive()
        await session.mpid("MM02").respond(auction, "-1.19", 4, max_age_ms=20_000)
        sim.end_auction(event_id)
        assert sim.positions("MM02") == {call.symbol: 4, put.symbol: -4}


async def test_an_old_auction_is_refused_and_never_sent():
    async with trading(keys={"max_auction_age_ms": 1}) as (sim, session, call):
        auctions, failures = session.events(Auction), session.events(meiclient.RequestFailed)
        sim.start_auction(call, "bid", "4.15", 20)
        auction = await auctions.receive()
        await trio.sleep(0.002)
        with pytest.raises(meiclient.Refused, match="the limit is 1 ms") as caught:
            await session.respond(auction, "4.13", 5)
        assert caught.value.reason is RefusalReason.STALE_AUCTION
        assert (await failures.receive()).error is caught.value
        assert sim.equotes() == []
        assert session.quote(call, bid=("4.10", 10)) == {}


async def test_an_auction_does_not_outlive_its_exchange_session_or_leave_its_own():
    async with trading() as (sim, session, call):
        auctions, ups = session.events(Auction), session.events(meiclient.Connected)
        sim.start_auction(call, "bid", "4.15", 20)
        auction = await auctions.receive()
        sim.restart(renumber=True)
        await ups.receive()
        with pytest.raises(meiclient.Refused, match="session that has ended"):
            await session.respond(auction, "4.13", 5, max_age_ms=20_000)
        async with trading() as (_, other, _):
            with pytest.raises(meiclient.InvalidArgument, match="did not come from this session"):
                other.respond(auction, "4.13", 5)


async def test_feeds_supply_the_strategies_that_mei_does_not_even_across_a_restart(monkeypatch):
    monkeypatch.setattr(
        "meiclient.engine.reference.complex.ComplexListing.on_definition", lambda *_: None
    )
    async with trading() as (sim, session, call):
        ups = session.events(meiclient.Connected)
        strategy_id = sim.add_strategy([(call, 1)], shares=-100)
        await until(lambda: len(session.complex_strategies))
        sim.restart(renumber=True)  # the feeds are back before MEI is
        await ups.receive()
        (strategy,) = session.complex_strategies
        assert (strategy.strategy_id, strategy.legs[0].series) == (strategy_id, call)


async def test_tom_is_the_collars_reference():
    limits = meiclient.Limits(collar="0.50")
    async with trading(limits=limits, keys={"collar_reference": True}) as (sim, session, call):
        assert session.quote(call, bid=("4.10", 10))[Side.BID].reason is RefusalReason.NO_REFERENCE
        sim.place_order(call, "bid", "4.00", 1)
        sim.place_order(call, "ask", "4.40", 1)
        await until(lambda: session.market.top(call).ask)
        refused = session.quote(call, bid=("3.70", 10), ask=("4.71", 10))
        assert {side: each.reason for side, each in refused.items()} == {
            Side.ASK: RefusalReason.COLLAR
        }


async def test_a_silent_feed_pulls_the_quotes_of_its_cloud_alone():
    feeds, keys = attrs.evolve(QUICK, kinds="tom"), {"pull_quotes": True, "silence_ms": 400}
    async with trading(feeds=feeds, keys=keys, clouds=2) as (sim, session, call):
        other = session.series.find("QQQ", "2027-01-15", "C", 520)
        for series in (call, other):
            assert session.quote(series, bid=("4.10", 10)) == {}
        await session.flush()
        sim.cut_feed_lines("A", "B", cloud="1")
        await until(lambda: sim.quote(call, "bid") is None)
        assert sim.quote(other, "bid").size == 10
        assert session.quote(call, bid=("4.10", 10))[Side.BID].reason is RefusalReason.STALE_FEED

        sim.cut_feed_lines()
        await until(lambda: not session.market.top(call).stale)
        assert sim.quote(call, "bid") is None
        assert session.quote(call, bid=("4.10", 10)) == {}


@pytest.mark.parametrize("where", ["mor.MorReader.handle", "tom.TomReader._send_tops"])
async def test_a_fault_in_a_feed_stops_that_feed_and_not_the_session(monkeypatch, caplog, where):
    async with trading(keys={"pull_quotes": True}) as (sim, session, call):
        session.quote(call, bid=("4.10", 10))
        await session.flush()
        monkeypatch.setattr(f"meiclient.feeds.{where}", lambda *_, **__: {}["fault"])
        sim.place_order(call, "ask", "4.40", 1)
        await until(lambda: sim.quote(call, "bid") is None)

        statistics = session.market.statistics()
        broken = statistics[f"1/{where[:3]}"]
        assert (broken.state, statistics["1/ais"].state) == (FeedState.STALE, FeedState.LIVE)
        assert "KeyError('fault')" in broken.reason
        assert caplog.text.count("Traceback") == 1
        assert session.quote(call, bid=("4.10", 10))[Side.BID].reason is RefusalReason.STALE_FEED
        await session.cancel_all()


async def test_a_slow_subscriber_gets_the_newest_top_of_each_series():
    async with open_simulator(listing=60, feeds=QUICK) as sim:
        config = attrs.evolve(sim.config, session=meiclient.SessionConfig(stream_capacity=1))
        async with meiclient.open_session(config) as session:
            chain, tops = session.series.chain("SPY")[:3], session.events(TopOfMarket)
            for size in range(10, 20):
                session.quote_many(chain, bid=1, bid_size=size)
                await until(lambda size=size: (session.market.top(chain).bid_size == size).all())
            waiting = list(iter(tops.get_nowait, None))
    assert [(top.series, top.bid.size) for top in waiting] == [(series, 19) for series in chain]


async def test_a_dead_feed_stops_a_session_opening_unless_any_port_will_do():
    async with open_simulator(listing=60, feeds=FeedSettings(kinds="ais", loss=1)) as sim:
        config = with_feed_keys(sim.config, silence_ms=50)
        async with meiclient.open_session(config, require="any") as session:
            assert session.market.statistics()["1/ais"].state is FeedState.STALE
        with pytest.raises(meiclient.NotSent, match="1/ais: no line has brought news"):
            async with meiclient.open_session(config, timeout=0.5):
                pass


def test_a_blocking_session_reads_feeds_and_responds_from_its_own_thread():
    with start_simulator(listing=60, feeds=QUICK) as sim, meiclient.connect(sim.config) as session:
        call, auctions = session.series.find("SPY", "2027-01-15", "C", 600), session.events(Auction)
        event_id = sim.start_auction(call, "ask", "4.10", 2)
        session.respond(auctions.get(10), "4.11", 2, max_age_ms=20_000).result(10)
        assert sim.end_auction(event_id) == 2


def test_a_session_without_feeds_loads_none_of_them():
    program = """if True:
        import pickle, sys, meiclient
        with meiclient.connect(pickle.load(sys.stdin.buffer)) as s:
            try:
                s.market
            except meiclient.InvalidArgument as error:
                print(error, [m for m in sys.modules if m.startswith(("meiclient.feeds", "numpy"))])
    """
    with start_simulator(listing=6) as sim:  # which needs NumPy itself
        command, config = [sys.executable, "-c", program], pickle.dumps(sim.config)
        printed = subprocess.check_output(command, input=config, timeout=60).decode()
    assert printed == "This session has no feeds. Add [[clouds.feeds]] to its config. []\n"
