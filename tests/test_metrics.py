"""The Prometheus endpoint."""

import http.client
import importlib
import re
import socket
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import meiclient
from meiclient.sim import Listing
from tests.host.hosts import PATIENCE, quote, simulator, until
from tests.rig import Rig

parser = pytest.importorskip("prometheus_client.parser")
serve_metrics = importlib.import_module("meiclient.metrics").serve_metrics


ROOT = Path(__file__).parents[1]


def scrape(url):
    return {sample.name: sample for sample in samples_at(url)}


def gauges(session):
    """By name and label values, as "holds everything"."""
    with serve_metrics(session, 0) as url:
        return {
            " ".join([each.name.removeprefix("meiclient_"), *each.labels.values()]): each.value
            for each in samples_at(url)
        }


def samples_at(url):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    connection.request("GET", urlsplit(url).path)
    with connection.getresponse() as response:
        families = parser.text_string_to_metric_families(response.read().decode())
    return [sample for family in families for sample in family.samples]


def test_it_serves_current_documented_statistics_on_loopback_until_the_block_ends():
    with simulator() as sim, meiclient.connect(sim.config) as session:
        with serve_metrics(session, 0) as url:
            address = urlsplit(url).hostname, urlsplit(url).port
            assert address[0] == "127.0.0.1"
            assert "meiclient_round_trip_p50_seconds" not in scrape(url)
            sim.buy(quote(session), 3)
            until(lambda: session.executions)
            with socket.create_connection(address):  # a silent peer holds up nobody
                samples = scrape(url)
            with pytest.raises(meiclient.ConfigError, match="already in use"):
                serve_metrics(session, address[1]).__enter__()
        with pytest.raises(ConnectionRefusedError):
            scrape(url)
    assert samples["meiclient_quotes_accepted_total"].value == 2
    assert samples["meiclient_executions_total"].value == 1
    assert samples["meiclient_block_fullness_ratio"].value == 2 / 50
    assert samples["meiclient_round_trip_p99_seconds"].value > 0
    up = samples["meiclient_port_up"]
    assert (up.value, up.labels) == (1, {"cloud": "1", "port": "1/full1", "kind": "full"})
    manual = "".join(
        (ROOT / f"docs/guides/{page}.md").read_text() for page in ("embedding", "service")
    )
    assert [name for name in samples if f"`{name}`" not in manual] == []


def test_the_gauges_follow_the_book_the_limits_and_what_stops_quoting():
    rig = Rig(limits=meiclient.Limits(max_position=40, max_quote_size=100))
    session = rig.session
    spy, qqq = (session.series.chain(name)[0] for name in ("SPY", "QQQ"))
    for series in spy, qqq:
        session.quote(series, bid=("4.10", 10), ask=("4.20", 20))
    rig.flush()
    rig.exchange.buy(spy.symbol, 5)
    rig.settle()
    assert (
        gauges(session).items()
        >= {
            "sides_resting 1": 4,
            "sides_in_doubt 1": 0,
            "gross_position": 5,
            "limit_use_ratio max_position": 0.5,
            "limit_use_ratio max_quote_size": 0.2,
            "positions_complete": 1,
            "blocked_underlyings": 0,
            "protections arm": 0,
        }.items()
    )

    rig.exchange.trip_arm("SPY")
    rig.exchange.trip_arm("IWM")  # which it does not quote
    rig.wait(session.kill("a test", "IWM"))
    assert (
        gauges(session).items()
        >= {
            "sides_resting 1": 2,
            "protections arm": 1,
            "blocked_underlyings": 1,
            "holds underlyings": 1,
            "holds everything": 0,
        }.items()
    )

    rig.cut("1/full1")
    wanted = {"sides_resting 1": 0, "sides_in_doubt 1": 2, "positions_complete": 0}
    assert gauges(session).items() >= wanted.items()
    assert gauges(rig.start())["orphaned_underlyings"] > 0


def test_the_labels_do_not_grow_with_the_listing():
    few = Rig(listing=12).session
    many = Rig(listing=Listing.generate(600, min_underlyings=300)).session
    assert len(many.underlyings) >= 300
    assert gauges(few).keys() == gauges(many).keys()


def test_feeds_have_a_state_and_every_alert_names_a_metric_that_is_served():
    with simulator(feeds=True, drops=1) as sim, meiclient.connect(sim.config) as session:
        found = gauges(session)
    assert (found["feed_state 1/tom live"], found["feed_state 1/tom stale"]) == (1, 0)
    alerted = set(re.findall(r"meiclient_(\w+)", (ROOT / "examples/alerts.yml").read_text()))
    assert alerted - {key.split()[0] for key in found} == set()


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "meiclient.metrics")
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    with pytest.raises(ImportError, match=r"meiclient\[metrics\]"):
        importlib.import_module("meiclient.metrics")
