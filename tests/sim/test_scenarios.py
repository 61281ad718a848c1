"""Scenario files, and the market that they set going."""

import hashlib
import itertools
import math
import os
import pickle
import random
import re
import statistics
import subprocess
import sys
from collections import Counter
from pathlib import Path

import attrs
import pytest

from meiclient.model.errors import MeiError
from meiclient.sim import (
    Day,
    Exchange,
    Flow,
    Gap,
    Halt,
    Listing,
    Outage,
    Scenario,
    Settings,
    Underlying,
    start_simulator,
)
from meiclient.sim.exchange.control.access import find_series
from meiclient.sim.exchange.trading import touch
from meiclient.wire import ais, mei, mor, tom
from tests.sim.firm import ASK, BID, CALL, MS, Firm
from tests.sim.floor import published
from tests.sim.quoter import Quoter

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs/reference/scenarios.md").read_text(encoding="utf-8")
SECOND = 1000 * MS
SPY = [Underlying("SPY", 600, 0.16)]
NOBODY = Flow(customers=0, resting=0, informed=0, prime=0, complex=0)
BUSY = Flow(customers=10, resting=10, informed=5, prime=8, complex=10)


def rehearse(seed=0, **keys) -> Exchange:
    scenario = Scenario(**{"listing": 20, "underlyings": SPY} | keys)
    return Exchange(scenario=scenario, seed=seed, settings=Settings(arm=None, silence_ms=10**6))


def load(tmp_path, text: str) -> Scenario:
    (tmp_path / "day.toml").write_text(text, encoding="utf-8")
    return Scenario.load(tmp_path / "day.toml")


def test_the_manuals_file_loads_pickles_and_lists_its_underlyings(tmp_path):
    scenario = load(tmp_path, MANUAL.split("```toml")[1].split("```")[0])
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    assert scenario.halts == (Halt(at=121, seconds=30, underlying="IBM"),)
    listing = Exchange(scenario=scenario).listing
    assert Counter(contract.root for contract in listing.contracts) == {"SPY": 200, "IBM": 200}
    assert load(tmp_path, "") == Scenario()


def test_symbols_tick_classes_and_ports_are_taken_in_any_case(tmp_path):
    scenario = load(
        tmp_path,
        "listing = 4\n"
        "underlyings = [{symbol = 'ibm', spot = 9, volatility = 1, tick_class = 'n'},"
        " {symbol = 'Brk.b', spot = 9, volatility = 1, roots = ['brkb']}]\n"
        "outages = [{at = 1, seconds = 1, port = 'Full1'}]",
    )
    assert Exchange(scenario=scenario).listing.underlyings == (
        Underlying("IBM", 9, 1, "N"),
        Underlying("BRK.B", 9, 1, roots=("BRKB",)),
    )


def test_every_key_is_in_the_manual():
    tables = (Scenario, Flow, Day, Halt, Gap, Outage, Underlying)
    keys = [key for table in tables for key in table.__annotations__]
    assert [key for key in keys if not re.search(rf"`\[*{key}[]` ]", MANUAL)] == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("competitor = 1", "did you mean competitors?"),
        ("listing = 1_000_000", "listing must be a whole number from 1 to 20,000"),
        ("pick_off_ms = 101", "pick_off_ms must be a number from 0 to 100"),
        ("flow = 5", "flow: must be a table"),
        ("flow.customers = nan", "flow: customers must be 0, or 0.001 to 100 a second"),
        ("day.live_quotes_at = 5", "day: the times must be in the order"),
        ("[[halts]]\nat = 5", "halts[0].seconds: is missing"),
        ("[[gaps]]\nat = 09:31:00", "gaps[0]: at must be a number from 0 to 86,400"),
        ("[[gaps]]\nat = 1\nunderlying = 'IBM'", "gaps[0]: The simulator does not list"),
        ('[[gaps]]\nat = 1\nunderlying = "\\u001b[2J"', r"not '\x1b[2J'"),
        ("[[outages]]\nat = 1\nseconds = 1\nport = 'x'", "outages[0]: There is no port 'x'"),
        ("underlyings = [{symbol = 'A', spot = 9, volatility = 20}]", "where 0.2 is 20%"),
        ("underlyings = [{symbol = 'A', spot = 1e5, volatility = 1}]", "from 1 to 5,000"),
        ("underlyings = [{symbol = 'BRK.B', spot = 9, volatility = 1}]", "roots, by default"),
        ("[underlyings.BRK.B]\nspot = 9", 'inside its entry, in quotes: symbol = "BRK.B"'),
        ("[[underlyings.BRK.B]]\nspot = 9", 'inside its entry, in quotes: symbol = "BRK.B"'),
        ("[[underlyings]]\nsymbol = BRK.B\n", "(at line 2, column 10). Put text in quotes"),
        (
            "listing = 5001\nunderlyings = [{symbol = 'A', spot = 9, volatility = 1}]",
            "each underlying takes 1 to 5,000 series",
        ),
    ],
)
def test_a_bad_file_names_its_key_and_the_cause(tmp_path, text, cause):
    with pytest.raises(MeiError, match=re.escape(cause)):
        Exchange(scenario=load(tmp_path, text), listing=6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenario": "day.toml"}, r"Scenario.load\(path\)"),
        (
            {"scenario": Scenario(flow=Flow(customers=100)), "listing": 20_000},
            "2,032 arrivals a second",
        ),
        ({"seed": "7"}, "seed must be a whole number"),
        ({"listing": 2_000_000}, "With a scenario, the listing's size"),
        ({"scenario": Scenario(day=Day(opens_at=1)), "phase": "starting"}, "leave out phase"),
    ],
)
def test_a_bad_option_names_its_cause(options, cause):
    with pytest.raises(MeiError, match=cause):
        Exchange(**{"scenario": Scenario(), "listing": 6} | options)


def test_with_no_scenario_nothing_is_waiting_to_happen():
    exchange = Exchange(listing=6)
    assert (exchange.next_deadline(), exchange.spot("SPY"), exchange.cash()) == (None, 600, 0)


def test_a_served_market_moves_by_itself():
    scenario = Scenario(listing=6, gaps=[Gap(at=0, percent=10)], pick_off_ms=0)
    with start_simulator(scenario=scenario) as sim:
        assert sim.spot("SPY") == pytest.approx(660, abs=2)
        assert sim.buy(CALL, 3) == 3
        assert [feed.kind for feed in sim.config.clouds[0].feeds] == ["ais", "mor", "tom", "ctom"]


def test_the_spot_moves_at_its_volatility_whatever_else_happens():
    def path(exchange):
        return [exchange.tick(n * SECOND // 10) or exchange.spot("SPY") for n in range(1000)]

    spots = path(rehearse(listing=1, volatility_ratio=2, flow=NOBODY))
    assert spots == path(rehearse(listing=2, volatility_ratio=2))
    steps = [math.log(b / a) for a, b in itertools.pairwise(spots)]
    assert statistics.stdev(steps) * math.sqrt(252 * 234_000) == pytest.approx(0.32, rel=0.07)


def test_the_day_runs_to_its_schedule_and_overlapping_halts_end_with_the_later():
    day = Day(test_quotes_at=1, live_quotes_at=2, opens_at=10, closes_at=40)
    halts = [Halt(at=12, seconds=10), Halt(at=18, seconds=7), Halt(at=19, seconds=1)]
    exchange = rehearse(day=day, halts=halts, flow=Flow(customers=5))
    firm = Firm(exchange)
    for now in range(0, 45 * SECOND, SECOND):
        exchange.tick(now)
    notices = firm.read(mei.SystemState | mei.UnderlyingTradingStatus)
    timeline = [f"{each.status.letter}{each.time // SECOND - 34_200}" for each in notices]
    assert timeline == ["S1", "P2", "O5", "H12", "R17", "H18", "H19", "R20", "C40"]
    traded, second = set(), 0
    for message in published(exchange, "tom"):
        second = getattr(message, "seconds", second)
        traded |= {second % 1800} if isinstance(message, tom.Trade) else set()
    assert {10, 25} <= traded <= {10, 11, *range(25, 40)}
    events = published(exchange, "ais", ais.LiquidityEvent)
    assert {bool(each.price) for each in events if each.kind.letter == "O"} == {False, True}
    assert not any(
        side.size for top in exchange.market.clouds[0].feeds.tops.values() for side in top
    )


def test_a_gap_moves_the_market_and_a_stale_quote_is_taken():
    gap = Gap(at=1, percent=2, volatility=0.3)
    exchange = rehearse(volatility_ratio=0, flow=NOBODY, gaps=[gap])
    Firm(exchange).block((CALL, BID, "11.00", 50), (CALL, ASK, "12.00", 50))
    exchange.tick(SECOND - 1)
    assert (exchange.spot("SPY"), exchange.positions()) == (600, {})
    exchange.tick(SECOND)
    assert (exchange.spot("SPY"), exchange.volatility("SPY")) == (612, 0.3)
    exchange.tick(SECOND + MS)
    assert (exchange.positions(), exchange.cash()) == ({CALL: -50}, 60_000)


def test_after_a_gap_nobody_takes_a_quote_or_leaves_one_to_be_taken_until_the_delay_is_up():
    flow = Flow(customers=100, resting=0, informed=100, prime=100, complex=100)
    gaps = [Gap(at=0.05, percent=2)]
    exchange = rehearse(listing=2, volatility_ratio=0, flow=flow, gaps=gaps, pick_off_ms=80)
    firm = Firm(exchange)
    firm.wait(50)
    assert exchange.buy(CALL, 1) == 0
    firm.quote(CALL, ASK, "12.00", 50)
    exchange.tick(130 * MS - 1)
    assert exchange.positions() == {}
    exchange.tick(130 * MS)
    assert exchange.positions() == {CALL: -50}


def test_competitors_are_as_late_for_an_ordinary_step_of_the_spot():
    exchange = rehearse(volatility_ratio=20, flow=NOBODY, pick_off_ms=30)
    firm, book = Firm(exchange), find_series(exchange.market, CALL)
    firm.quote(CALL, ASK, f"{touch.best(book, True) / 10_000 + 0.01:.2f}", 100)
    moves, spot = set(), 600
    for now in range(10, 20_000, 10):
        firm.wait(10)
        moves |= {now % 100} if exchange.spot("SPY") != spot else set()
        spot = exchange.spot("SPY")
    assert (moves, {fill.time // MS % 100 for fill in exchange.executions}) == ({70}, {0})


def test_outages_cut_a_port_or_the_feeds_until_the_last_of_them_ends():
    cuts = [Outage(at=1, seconds=3), Outage(at=2, seconds=1), Outage(at=3, seconds=2, feeds=True)]
    exchange, up = rehearse(outages=cuts), []
    for now in range(SECOND // 2, 6 * SECOND, SECOND):
        port = not exchange.connect("full1", now).closed
        exchange.tick(now)
        up.append((port, bool(exchange.market.clouds[0].feeds.take_datagrams(now))))
    assert [port for port, _ in up] == [True, False, False, False, True, True]
    assert [feeds for _, feeds in up] == [True, True, True, False, False, True]


def test_competitors_come_back_after_a_trade_a_halt_and_a_restart_and_quote_new_series():
    exchange, new = rehearse(flow=NOBODY, volatility_ratio=0), "SPY   270115C00700000"
    changes = [
        lambda: None,
        lambda: None,
        lambda: (exchange.halt("SPY"), exchange.open()),
        lambda: exchange.restart(renumber=True),
    ]
    exchange.add_series(new)
    for n, change in enumerate(changes, 1):
        change()
        exchange.tick(n * 100 * MS)
        assert exchange.buy(CALL, 100) == exchange.buy(new, 100) == 30


def test_everything_that_the_crowd_does_reaches_the_feeds():
    exchange = rehearse(flow=BUSY)
    for now in range(0, 5 * SECOND, 50 * MS):
        exchange.tick(now)
    events = published(exchange, "ais", ais.LiquidityEvent | ais.ComplexLiquidityEvent)
    assert {each.layout.code.decode() + each.kind.letter for each in events} == {"LP", "lP", "lC"}
    strategies = published(exchange, "ais", ais.StrategyDefinition)
    assert any(leg.product_id == 0 for each in strategies for leg in each.legs)
    orders = {type(each) for each in published(exchange, "mor")}
    assert orders >= {mor.Order, mor.ComplexOrder, mor.OrderClose}
    assert len(exchange.market.clouds[0].feeds.tops) == 20


def test_a_sensible_quoter_earns_from_customers_and_gives_some_back_to_informed_traders():
    def markout(**flow):
        """Contracts traded, and cents made on each as of five seconds later."""
        exchange = rehearse(flow=attrs.evolve(NOBODY, **flow))
        quoter, made, seen = Quoter(exchange), 0.0, [0] * 5
        for _ in range(100):
            quoter.run(1)
            fills = exchange.executions
            seen.append(len(fills))
            values = dict(zip(quoter.symbols, quoter.values()[0] / 10_000, strict=True))
            for fill in fills[seen[-6] : seen[-5]]:
                made += fill.signed_size * (values[fill.symbol] - float(fill.price))
        volume = sum(fill.size for fill in fills[: seen[-5]])
        return volume, 100 * made / volume

    volume, cents = markout(customers=Flow().customers)
    assert volume > 100
    assert cents > 2
    volume, cents = markout(informed=Flow().informed)
    assert volume > 10
    assert cents < 0


def meddle(rng, exchange, firm):
    """Do something near the market, where it will meet the crowd."""
    market = exchange.market
    book = rng.choice(market.classes["SPY"].books)
    side, size, event = rng.choice([BID, ASK]), rng.randint(10, 30), 0
    if market.auctions and rng.random() < 0.6:
        event, auction = rng.choice(list(market.auctions.items()))
        book = auction.agency.book
    firm.mpid, security = rng.choice("AB"), book.symbol or book.security_id
    price = f"{(touch.best(book, True) or 0) / 10_000 + rng.randint(-10, 30) / 100:.2f}"
    if not book.legs and float(price) <= 0:
        return
    actions = {
        lambda: book.legs or firm.quote(security, side, price, size, int(rng.random() < 0.05)): 40,
        lambda: firm.equote(security, side, price, size, rng.choice("ISO")): 10,
        lambda: firm.equote(security, side, price, size, "A", event=event): 30,
        lambda: rng.choice([exchange.buy, exchange.sell])(security, size): 5,
        lambda: (exchange.set_active(security, False), exchange.set_active(security, True)): 1,
        lambda: (exchange.halt("SPY"), exchange.open(delay_ms=300)): 0.3,
        lambda: [exchange.set_system_status(s) or firm.wait(60) for s in "12"]: 0.3,
        firm.reset: 10,
    }
    rng.choices(list(actions), list(actions.values()))[0]()


def hectic_day(seed: int, steps: int) -> str:
    """Checks what must always hold, and returns a digest of every byte sent."""
    rng, digest = random.Random(seed), hashlib.sha256()
    scenario = Scenario(listing=12, underlyings=SPY, flow=BUSY, gaps=[Gap(at=3, percent=-1)])
    exchange = Exchange(scenario=scenario, seed=seed, mpids=["A", "B"])
    firm, feeds = Firm(exchange), exchange.market.clouds[0].feeds
    for _ in range(steps):
        meddle(rng, exchange, firm)
        firm.wait(rng.randrange(30))
        exchange.tick(firm.now)
        digest.update(repr((firm.read(), feeds.take_datagrams(firm.now))).encode())
        for book in exchange.market.classes["SPY"].books:
            assert all(each.size > 0 for side in book.sides for each in side.values())
            asks, bids = (list(side.values()) for side in book.sides)
            assert all((bid.limit or bid.price) <= book.highest_bid for bid in bids)
            assert all((ask.limit or ask.price) >= book.lowest_ask for ask in asks)
            if book.is_open and book.away:
                assert all(bid.price < ask.price for bid in bids for ask in asks)
                assert all(bid.shown < book.away[0] for bid in bids)
                assert all(ask.shown > book.away[1] for ask in asks)
    trades = Counter((fill.trade_id, fill.mpid) for fill in exchange.executions)
    assert max(trades.values()) == 1, "an MPID traded with itself"
    assert any(fill.event_id for fill in exchange.executions)
    return digest.hexdigest()


def test_a_hectic_day_keeps_its_books_sound_and_its_bytes_depend_on_the_seed_alone():
    script = "from tests.sim.test_scenarios import hectic_day; print(hectic_day(1, 600))"
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    other = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=ROOT)
    assert other.decode().strip() == hectic_day(1, 600) != hectic_day(2, 600)


@pytest.mark.parametrize(
    ("tick_class", "listed", "hours"), [("P", "16:15", 6.75), ("N", "16:00", 6.5)]
)
def test_an_option_is_valued_to_the_closing_time_that_is_listed(tick_class, listed, hours):
    today = "SPY   261214C00600000"
    exchange = Exchange(listing=Listing([Underlying("SPY", 600, 0.16, tick_class)], [today]))
    (update,) = Firm(exchange, sequence=1).read(mei.SeriesUpdate)
    value = exchange.market.classes["SPY"].value(find_series(exchange.market, today))
    assert update.closing_time == f"{listed}:00"
    assert value / 10_000 == pytest.approx(600 * math.erf(0.16 * math.sqrt(hours / 8760 / 8)))
