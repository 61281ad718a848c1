"""The Prometheus endpoint."""

import http.client
import importlib
import socket
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest

import meiclient
from tests.host.hosts import PATIENCE, quote, simulator, until

parser = pytest.importorskip("prometheus_client.parser")
serve_metrics = importlib.import_module("meiclient.metrics").serve_metrics


def scrape(url):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=PATIENCE)
    connection.request("GET", urlsplit(url).path)
    with connection.getresponse() as response:
        families = parser.text_string_to_metric_families(response.read().decode())
    return {sample.name: sample for family in families for sample in family.samples}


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
    manual = (Path(__file__).parents[1] / "docs/embedding.md").read_text()
    assert [name for name in samples if f"`{name}`" not in manual] == []


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "meiclient.metrics")
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    with pytest.raises(ImportError, match=r"meiclient\[metrics\]"):
        importlib.import_module("meiclient.metrics")
