"""The stream on a real server, and the hedger's reader."""

import datetime
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

import meiclient
from meiclient.host.control.remote import find_all_peers
from meiclient.host.firm import reader, replica
from meiclient.host.firm.replica import Replica
from meiclient.host.firm.server import Server
from meiclient.host.firm.stream import FillStream
from meiclient.model.firm.items import Adjustment, Fill, Member, decode, encode
from tests.firm.conftest import CALL
from tests.firm.servers import wait_until

DAY = datetime.date(2026, 12, 14)
SAMPLE = json.loads((Path(__file__).parent / "fills-v1.json").read_text())


def fill(number):
    return Fill("1", 1, number, number, 1, "MM01", CALL, "SPY", False, 42_000, number, number)


FILL = encode(fill(7))


def exchange(server, *items, through=None, day=DAY):
    """Publish some, and return the process with what was new to it."""
    through = through or Replica(FillStream(Server(server.config()), day))
    through.offer(items)
    pages = list(through.exchange())
    through.new = [item for page in pages for _, item in page.items]
    through.unreadable = sum(page.unreadable for page in pages)
    return through


@pytest.fixture
def config(firm_server, tmp_path):
    port = meiclient.PortConfig(address="127.0.0.1:1", username="U", computer_id="C")
    return meiclient.Config(
        mpids=["MM01"],
        clouds=[meiclient.CloudConfig(name="1", ports=[port])],
        state_dir=tmp_path / "hedger",
        trading_date=DAY,
        firm=firm_server.config(lease_ms=500),
    )


def read(config, after=None):
    with meiclient.open_firm(config) as firm:
        return list(firm.changes(after and after.cursor, timeout=0))


def sizes(changes):
    return [change.signed_size for change in changes]


def test_what_version_1_stored_is_still_read(firm_server, config):
    client = firm_server.client()
    for key, item in SAMPLE["stream"].items():
        client.xadd(f"test:fills:{DAY}", {"key": key, "item": item})
    client.zadd("test:sessions", {SAMPLE["session"]: 1e15})
    assert {item.key: encode(item) for item in exchange(firm_server).new} == SAMPLE["stream"]
    with meiclient.open_firm(config) as firm:
        changes = [(c.cause, c.signed_size) for c in firm.changes(SAMPLE["cursor"], timeout=0)]
    assert changes == [("bust", 3), ("adjustment", -2)]
    assert list(map(str, find_all_peers(config))) == ["process 7 on ny2"]


@pytest.mark.parametrize(
    "text",
    [
        *(b"\xff", "[]", "[" * 1900, FILL + " " * 2000, '{"version":1,"kind":[]}'),
        '{"version":1,"kind":"record","data":"00"}',
        FILL.replace('"version":1', '"version":2'),
        *(FILL.replace('"size":7', f'"size":{size}') for size in (-1, 1 << 32, 7.0, "true", '"7"')),
        FILL.replace("270115", "271315"),
        FILL.replace("MM01", "M" * 41),
    ],
)
def test_what_is_not_an_item_is_not_taken_for_one(text):
    assert decode(text) is None


def test_fill_is_in_the_stream_once_however_many_publish_it(firm_server):
    stream = FillStream(Server(firm_server.config()), DAY)
    for each in fill(1), fill(1)._replace(cloud="one"), fill(1)._replace(session=2):
        stream.append([(each.key, encode(each))])
    assert [each.session for each in exchange(firm_server).new] == [1, 2]
    assert firm_server.client().xlen(f"test:fills:{DAY}") == 2
    assert all(firm_server.client().ttl(key) > 0 for key in firm_server.client().scan_iter())


@pytest.mark.parametrize("loss", ["everything", "the last writes", "the stream alone"])
def test_what_the_server_loses_is_put_back_by_any_reader(firm_server, loss):
    fills = [fill(number) for number in range(1, 2 * replica.PAGE + 50)]
    exchange(firm_server, *fills[:10])
    if loss == "the last writes":
        firm_server.client().save()
    exchange(firm_server, *fills)
    witness = exchange(firm_server)
    if loss == "the stream alone":
        firm_server.client().delete(f"test:fills:{DAY}")
    else:
        firm_server.restart()
    exchange(firm_server, fill(999))
    assert exchange(firm_server, through=witness).new == [fill(999)]
    assert sorted(exchange(firm_server).new) == [*fills, fill(999)]


def test_oversize_or_mislabelled_item_is_counted_and_passed_over(firm_server):
    for key, item in ("a", "x" * 1_000_000), ("b", FILL):
        firm_server.client().xadd(f"test:fills:{DAY}", {"key": key, "item": item})
    exchange(firm_server, fill(1))
    found = exchange(firm_server)
    assert (found.new, found.unreadable) == ([fill(1)], 2)


def test_stream_past_its_limit_is_refused(firm_server, monkeypatch):
    monkeypatch.setattr(replica, "MOST_ITEMS", 2)
    with pytest.raises(meiclient.StorageError, match="more than 2 items"):
        exchange(firm_server, through=exchange(firm_server, fill(1), fill(2)))


def test_cursor_goes_on_from_any_host(firm_server, config, tmp_path):
    exchange(firm_server, fill(1), Member("MM02"), fill(2), Adjustment("x", CALL, "SPY", -5))
    first, second, third = read(config)
    assert (first.series.symbol, first.mpid, str(first.price)) == (CALL, "MM01", "4.20")
    assert (third.cause, third.signed_size, third.price) == ("adjustment", -5, None)
    assert read(attrs.evolve(config, state_dir=tmp_path / "other"), first) == [second, third]
    assert read(config, third) == []


def test_cursor_outlasts_a_server_filled_again_in_another_order(firm_server, config):
    exchange(firm_server, *map(fill, [1, 2, 3]))
    second = read(config)[1]
    firm_server.restart()
    exchange(firm_server, *map(fill, [4, 2, 3]))
    later = read(config, second)
    assert sizes(later) == [4, 3]
    assert sizes(read(config, later[0])) == [3]
    assert fill(1) in exchange(firm_server).new


def test_cursor_whose_place_is_lost_misses_nothing_and_marks_what_may_repeat(firm_server, config):
    exchange(firm_server, *map(fill, [1, 2]))
    before = read(config)
    firm_server.restart()
    shutil.rmtree(config.state_dir)
    exchange(firm_server, *map(fill, [3, 2, 1]))
    again = read(config, before[1])
    assert [(c.signed_size, c.may_repeat) for c in again] == [(3, False), (2, True), (1, True)]
    assert [again[2].id, again[1].id] == [change.id for change in before]
    assert all(change.may_repeat for change in read(config, again[0]))


def test_reader_waits_out_an_outage_and_fills_the_server_again(firm_server, config):
    exchange(firm_server, fill(1))
    with meiclient.open_firm(config) as firm:
        changes, impatient = firm.changes(timeout=20), firm.changes(timeout=0)
        assert sizes([next(changes), next(impatient)]) == [1, 1]
        firm_server.stop()
        with pytest.raises(meiclient.FirmUnreachable):
            next(impatient)
        firm_server.start()
        exchange(firm_server, fill(2))
        assert next(changes).signed_size == 2
    assert list(changes) == []
    assert exchange(firm_server).new == [fill(2), fill(1)]


def test_reader_finishes_a_day_and_goes_on_to_the_next(firm_server, config, monkeypatch):
    monday = DAY + datetime.timedelta(3)
    exchange(firm_server, fill(1), fill(2))
    exchange(firm_server, fill(1), day=monday)
    first = read(config)[0]
    monkeypatch.setattr(reader.Firm, "_today", lambda _: monday)
    later = read(config, first)
    assert [(c.signed_size, c.time.date()) for c in later] == [(2, DAY), (1, monday)]
    assert later[1].id != first.id


def test_bad_arguments_are_named(firm_server, config):
    with pytest.raises(meiclient.ConfigError, match=r"\[firm\]"):
        meiclient.open_firm(attrs.evolve(config, firm=None))
    with meiclient.open_firm(config) as firm:
        for after in "v1;2026-12-14", 5, "f1;2026-13-01;0;0;0;0;0;0", "f1;2027-01-01;0;0;0;0;0;0":
            with pytest.raises(meiclient.InvalidArgument):
                firm.changes(after)
        with pytest.raises(meiclient.InvalidArgument, match="timeout"):
            firm.changes(timeout=float("nan"))
    firm_server.stop()
    with pytest.raises(meiclient.FirmUnreachable):
        meiclient.open_firm(config)


def test_the_manuals_hedger_goes_on_from_its_cursor(firm_server, config, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/explanation/firm-positions.md").read_text()
    (sample,) = re.findall(r"```python\n(.*?)```", page, re.S)
    publisher = exchange(firm_server, fill(1))
    (first,) = read(config)
    exchange(firm_server, fill(2), through=publisher)
    firm, hedged = meiclient.open_firm(config), []
    monkeypatch.setattr(meiclient, "open_firm", lambda path: firm)

    def hedge(underlying, series, size):
        hedged.append((underlying, size))
        firm.close()

    names = {"meiclient": meiclient, "hedge": hedge, "cursor": first.cursor}
    exec(sample, names)
    assert hedged == [("SPY", 2)]
    assert names["cursor"] != first.cursor


def test_example_hedger_is_killed_and_hedges_each_change_once(site, tmp_path):
    def hedges(count):
        example = Path(__file__).parents[2] / "examples/firm_hedger.py"
        command = [sys.executable, example, site.file(), tmp_path / "hedges.db"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as hedger:
            try:
                return [hedger.stdout.readline().split(" SPY 2027")[0] for _ in range(count)]
            finally:
                hedger.kill()

    session = site.open("a", drop=True)
    first = site.sell(session, 2)
    assert hedges(1) == ["+100 SPY for a trade of -2"]
    site.server.restart()
    site.sim.bust(first)
    site.sim.add_trade(CALL, "bid", "4.00", 3, "MM01")
    wait_until(lambda: session.positions[session.series[CALL]] == 3)
    assert hedges(2) == ["-100 SPY for a bust of +2", "-150 SPY for a trade of +3"]
