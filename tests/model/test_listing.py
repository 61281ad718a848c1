"""Looking series up, and chains."""

import datetime
import pickle
import random
import tracemalloc
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from meiclient import InvalidArgument, NotListed, Right, Series
from meiclient.model.catalogue import Catalogue, Descriptions
from meiclient.model.listing import Listing as Lookup
from meiclient.sim import Listing, Underlying
from tests.desk import Desk, level

SYMBOLS = [
    "IBM   270115C00047500",
    "IBM   270115P00047500",
    "IBM   270115C00100000",
    "IBM   270219C00047500",
    "XYZ   270115C00000125",
    "XYZ1  270115C00000125",
]
CLASSES = [Underlying("IBM", 50, 0.3, "N"), Underlying("XYZ", 1, 0.3, roots=("XYZ", "XYZ1"))]


@pytest.fixture
def desk():
    return Desk(listing=Listing(CLASSES, SYMBOLS[::-1]))


def symbols(chain):
    return [series.symbol for series in chain]


def test_each_way_of_looking_up_finds_the_same_series(desk):
    listing = desk.session.series
    series = listing.find("ibm", "2027-01-15", "P", 47.5)
    assert series.symbol == SYMBOLS[1]
    assert (series.expiry, series.right) == (datetime.date(2027, 1, 15), Right.PUT)
    assert (series.strike, series.cloud) == (Decimal("47.5"), "1")
    assert (series.tick(3), series.tick("3.01")) == (Decimal("0.01"), Decimal("0.05"))
    assert {
        listing.find("IBM", np.datetime64("2027-01-15"), "put", "47.50"),
        listing[SYMBOLS[1]],
        listing["ibm270115p00047500"],
        listing.by_id(desk.exchange.product_id(SYMBOLS[1])),
    } == {series}
    assert sorted(symbols(listing)) == sorted(SYMBOLS)


def test_what_is_not_listed_raises_a_key_error(desk):
    listing = desk.session.series
    for lookup in (
        lambda: listing.find("IBM", "2027-01-15", "C", 48),
        lambda: listing.find("NOPE", "2027-01-15", "C", 47.5),
        lambda: listing.find("IBM", "2027-01-15", "C", 47.5, root="XYZ"),
        lambda: listing["IBM"],
        lambda: listing.by_id(0),
        lambda: listing.chain("NOPE"),
        lambda: desk.session.underlyings["NOPE"],
    ):
        with pytest.raises(KeyError) as caught:
            lookup()
        assert isinstance(caught.value, NotListed)
    assert (SYMBOLS[0] in listing, "IBM" in listing, 7 in listing) == (True, False, False)


def test_underlying_with_several_roots_needs_one_named(desk):
    listing = desk.session.series
    with pytest.raises(InvalidArgument, match="root="):
        listing.find("XYZ", "2027-01-15", "C", "0.125")
    with pytest.raises(InvalidArgument, match="root="):
        listing.chain("XYZ")
    assert listing.find("XYZ", "2027-01-15", "C", "0.125", root="XYZ1").symbol == SYMBOLS[5]
    assert symbols(listing.chain("XYZ", root="XYZ")) == [SYMBOLS[4]]


@pytest.mark.parametrize(
    ("filters", "members"),
    [
        ({}, [0, 1, 2, 3]),
        ({"expiry": "2027-02-19"}, [3]),
        ({"min_expiry": "2027-01-16"}, [3]),
        ({"max_expiry": datetime.date(2027, 1, 15), "right": "call"}, [0, 2]),
        ({"min_strike": 100}, [2]),
        ({"max_strike": "47.5", "right": "P"}, [1]),
        ({"min_strike": 101}, []),
    ],
)
def test_chain_is_filtered_and_in_order(desk, filters, members):
    assert symbols(desk.session.series.chain("IBM", **filters)) == [SYMBOLS[n] for n in members]


def test_columns_are_aligned_read_only_and_follow_a_mask(desk):
    chain = desk.session.series.chain("IBM")
    assert chain.strike.tolist() == [47.5, 47.5, 100, 47.5]
    assert chain.expiry.astype(str).tolist() == ["2027-01-15"] * 3 + ["2027-02-19"]
    with pytest.raises(ValueError, match="read-only"):
        chain.strike[0] = 1
    calls = chain[chain.is_call & (chain.strike < 50)]
    assert symbols(calls + chain[[1]]) == [SYMBOLS[0], SYMBOLS[3], SYMBOLS[1]]
    assert chain[-1].symbol == SYMBOLS[3]


def test_chain_stays_as_it_was_until_refreshed(desk):
    chain = desk.session.series.chain("IBM", right="P")
    cut = chain[:]
    desk.exchange.set_active(SYMBOLS[1], False)
    desk.exchange.add_series("IBM   270115P00010000")
    desk.settle()
    assert chain.active.tolist() == [True]
    assert chain.refreshed().active.tolist() == [True, False]
    assert cut.refreshed().active.tolist() == [False]


def test_series_and_chains_from_elsewhere_quote_their_own_contracts(desk):
    other = Desk(listing=Listing(CLASSES, SYMBOLS)).session.series
    copy = pickle.loads(pickle.dumps(other[SYMBOLS[2]]))
    desk.rest(copy, ("1.00", 10), None)
    desk.session.quote_many(other.chain("IBM")[:2], bid=[2, 3], bid_size=10)
    desk.flush()
    assert [desk.book(symbol) for symbol in SYMBOLS[:3]] == [level(n, 10) for n in (2, 3, 1)]
    with pytest.raises(NotListed):
        desk.bid(Desk().spy)


def test_product_id_on_two_clouds_needs_the_cloud():
    desk = Desk(clouds=2)
    row = bytearray(b"SU" + bytes(8) + b"\1\0\0\0" + b"QQQ".ljust(11) + b"QQQ".ljust(6))
    row += b"20270115\1\0\0\0C09:30:0016:00:00NNAPPE" + bytes(12)
    desk.say(bytes(row), "2/full1")
    with pytest.raises(InvalidArgument, match="cloud="):
        desk.session.series.by_id(1)
    assert [desk.session.series.by_id(1, cloud).underlying for cloud in "12"] == ["SPY", "QQQ"]


def test_series_made_by_hand_is_read_as_a_lookup_would_read_it(desk):
    close = datetime.datetime(2027, 1, 16, 5, tzinfo=ZoneInfo("Asia/Shanghai"))
    desk.session.positions.adjust(Series("IBM", "ibm", close, "c", Decimal("47.5")), 7, id="a")
    assert symbols(desk.session.positions) == [SYMBOLS[0]]


@pytest.fixture(scope="module")
def dailies():
    listed = [f"IBM   2701{day}C00047500" for day in (13, 14, 15)]
    return Desk(listing=Listing(CLASSES[:1], listed)).session.series


@pytest.fixture(params=["datetime", "pandas"])
def shown(request):
    """An instant, as a clock in some zone shows it."""
    kind = pytest.importorskip("pandas").Timestamp if request.param == "pandas" else lambda t: t
    return lambda text, zone: kind(datetime.datetime.fromisoformat(text).astimezone(ZoneInfo(zone)))


@pytest.mark.parametrize(
    ("instant", "zone"),
    [
        ("2027-01-14T16:00-05:00", "Asia/Shanghai"),
        ("2027-01-14T16:00-05:00", "America/New_York"),
        ("2027-01-14T16:00-05:00", "UTC"),
        ("2027-01-14T23:59-05:00", "UTC"),
        ("2027-01-14T00:00-05:00", "America/New_York"),
        ("2027-01-14T00:00-05:00", "America/Los_Angeles"),
        ("2027-01-14T00:00-06:00", "America/Chicago"),
        ("2027-01-14T00:00Z", "UTC"),
        ("2027-01-14T00:00+01:00", "Europe/Berlin"),
        ("2027-01-14T00:00+08:00", "Asia/Shanghai"),
        ("2027-01-14T00:00Z", "Asia/Shanghai"),
    ],
)
def test_zoned_expiry_is_its_date_in_new_york_and_a_midnight_its_own(dailies, shown, instant, zone):
    expiry = shown(instant, zone)
    assert dailies.find("IBM", expiry, "C", 47.5).expiry == datetime.date(2027, 1, 14)
    for key, days in ("expiry", [14]), ("min_expiry", [14, 15]), ("max_expiry", [13, 14]):
        assert [series.expiry.day for series in dailies.chain(**{key: expiry})] == days


def test_midnight_at_new_yorks_close_could_mean_two_dates_and_is_malformed(dailies, shown):
    with pytest.raises(InvalidArgument, match="midnight on 2027-01-15, but still 2027-01-14"):
        dailies.find("IBM", shown("2027-01-14T16:00-05:00", "Europe/Moscow"), "C", 47.5)


def test_time_with_no_zone_is_its_own_date_and_the_last_day_is_a_bound(dailies):
    for expiry in datetime.datetime(2027, 1, 14, 1), np.datetime64("2027-01-14T21:00", "ns"):
        assert dailies.find("IBM", expiry, "C", 47.5).expiry.day == 14
    assert len(dailies.chain(min_expiry=datetime.datetime.min.replace(tzinfo=datetime.UTC))) == 3


def test_not_a_time_is_malformed(dailies):
    for nothing in np.datetime64("NaT", "ns"), pytest.importorskip("pandas").NaT:
        with pytest.raises(InvalidArgument, match="is not a date"):
            dailies.find("IBM", nothing, "C", 47.5)
        for key in "expiry", "min_expiry", "max_expiry":
            with pytest.raises(InvalidArgument, match="is not a date"):
                dailies.chain(**{key: nothing})


def load(catalogue, terms, ids):
    """Each of `terms` is a root, an expiry, a strike and whether it is a call."""
    roots, expiries, strikes, calls = zip(*terms, strict=True)
    descriptions = Descriptions(ids, *[[1] * len(ids)] * 8)
    return catalogue.load("1", roots, roots, expiries, strikes, calls, descriptions)


def listing_of(roots):
    """200 series for each root, with Product IDs far apart."""
    catalogue = Catalogue()
    for n in range(roots):
        terms = [(b"U%d" % n, b"20270115", 1000 * (k // 2 + 1), k % 2) for k in range(200)]
        assert load(catalogue, terms, [100_000 * (200 * n + k + 1) for k in range(200)]) == 200
    return Lookup(catalogue)


def test_series_listed_in_any_order_are_found_ordered_and_spelt_alike():
    rng, catalogue = random.Random(1), Catalogue()
    terms = [
        (root, expiry, strike, is_call)
        for root in (b"A", b"AB", b"B1", b"ZZZZZZ")
        for expiry in (b"20270115", b"20280121")
        for strike in (5, 15, 1250, 10_005, *range(20_000, 50_000, 2500), 2 * 10**9)
        for is_call in (1, 0)
    ]
    shuffled, ids = rng.sample(terms, len(terms)), rng.sample(range(1, 2**32), len(terms))
    for at in range(0, len(terms), 16):
        assert load(catalogue, shuffled[at : at + 16], ids[at : at + 16]) == 16
    assert load(catalogue, shuffled, ids) == len(terms) == len(catalogue)
    assert load(catalogue, shuffled[:2], ids[1::-1]) == load(catalogue, terms[:1], [7]) == 0
    assert load(catalogue, [(b"C", b"20270115", k, 1) for k in (1, 2)], [7, ids[9]]) == 0

    listing = Lookup(catalogue)
    chain = listing.chain()
    assert list(chain) == [listing.by_id(ids[shuffled.index(each)]) for each in terms]
    assert [catalogue.row_of(pickle.loads(pickle.dumps(s))) for s in chain] == chain._rows.tolist()
    assert chain._symbols == symbols(chain)
    assert [catalogue.underlying_of_root(root) for root in ("B1", "C", "D")] == ["B1", None, None]


def test_product_ids_that_move_between_series_name_only_the_latest():
    rng, catalogue, expected = random.Random(2), Catalogue(), {}
    rows = [catalogue.intern("1", b"A", b"A", b"20270115", k + 1, b"C") for k in range(100)]
    for time in range(1000):
        row, product_id = rng.choice(rows), 61 * rng.randrange(1, 200)
        catalogue.describe(row, "1", product_id, time, True, False, False, 0, 0, 0, 0)
        expected = {key: each for key, each in expected.items() if each != row} | {product_id: row}
        ids = range(0, 61 * 200, 61)
        assert list(map(catalogue.products("1").get, ids)) == list(map(expected.get, ids))
    assert sorted(catalogue.forget_products("1").values()) == sorted(expected.values())
    assert not any(catalogue.product_id)


def traced(work):
    """The bytes that it keeps, and the most that it had."""
    tracemalloc.start()
    try:
        _kept = work()
        return tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


def test_listing_takes_under_130_bytes_a_series():
    assert traced(lambda: listing_of(50))[0] < 130 * 50 * 200


def test_chain_takes_no_more_memory_to_make_among_many_underlyings():
    listing = listing_of(1)
    listing.chain("U0")
    alone = traced(lambda: listing.chain("U0"))[1]
    for n in range(5000):
        listing._catalogue.intern("1", b"V%d" % n, b"V%d" % n, b"20270115", 1000, b"C")
    assert traced(lambda: listing.chain("U0"))[1] < 1.5 * alone


def test_product_ids_in_long_runs_are_each_found():
    catalogue = Catalogue()
    ids = [first + n for first in (9000, 1, 2**32 - 700, 5000) for n in range(700)]
    for at in range(0, len(ids), 400):
        terms = [(b"A", b"20270115", at + n + 1, 1) for n in range(400)]
        assert load(catalogue, terms, ids[at : at + 400]) == 400
    products = catalogue.products("1")
    assert list(map(products.get, ids)) == list(range(len(ids)))
    assert set(map(products.get, range(701, 5000))) == {None}
