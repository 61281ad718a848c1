"""A session's `statistics()` and its risk, for Prometheus. It needs the `metrics` extra."""

from __future__ import annotations

import contextlib
import importlib
import math
import socket
import socketserver
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from meiclient.model.errors import ConfigError
from meiclient.model.feed_state import FeedState
from meiclient.model.values.prices import brief, parse_whole
from meiclient.wire.codes import TriggerReason

try:
    from prometheus_client import CollectorRegistry, MetricsHandler
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector
except ImportError:
    raise ImportError("Metrics need an extra: pip install 'meiclient[metrics]'") from None

if TYPE_CHECKING:
    from meiclient.client.session import Session

__all__ = ["serve_metrics"]

_COUNTERS = {
    "quotes_sent": "Sides sent, withdrawals included.",
    "quotes_accepted": "Sides that the exchange took.",
    "quotes_rejected": "Sides that were rejected or refused.",
    "blocks_sent": "Blocks of up to 50 sides.",
    "requests_sent": "Requests of every kind, blocks included.",
    "executions": "The day's executions.",
}
_GAUGES = {
    "block_fullness": ("ratio", "Sides per block, as a share of 50."),
    "round_trip_p50": ("seconds", "The median of the latest 4,096 round trips."),
    "round_trip_p99": ("seconds", "Their 99th percentile."),
    "worst_stall": ("seconds", "The latest that a timer has ever run."),
}
_PER_PORT = {
    "up": (GaugeMetricFamily, "1 while it is logged in and caught up."),
    "in_flight": (GaugeMetricFamily, "Requests that await their answers."),
    "disconnects": (CounterMetricFamily, "Times that it has gone down."),
}
_CAUSES: dict[TriggerReason | None, str] = {
    reason: reason.name.lower()
    for reason in TriggerReason
    if reason is not TriggerReason.DOWNGRADED
}
_ROWS, _UNDERLYINGS = 10_000, 100  # for each hold of the lock
_LOOK_FOR_STOP = 0.05  # seconds. Leaving the block waits this long, perhaps on the user's loop.


@contextlib.contextmanager
def serve_metrics(session: Session, port: int = 9464, *, host: str = "127.0.0.1") -> Iterator[str]:
    """Answer scrapes from a thread, for the length of a `with` block. It yields the URL.

    Nothing is computed between scrapes. Port 0 takes any that is free.

    Raises:
        ConfigError: The address cannot be listened on.
    """
    with listening(port, host) as (url, measure):
        measure(session)
        yield url


@contextlib.contextmanager
def listening(port: int, host: str) -> Iterator[tuple[str, Callable[[Session], None]]]:
    """The same before there is a session. It yields the URL, and what to call with the session."""
    port = parse_whole(port, "port", 0, 65_535)
    registry = CollectorRegistry()
    try:
        server = _Server((host, port), registry)
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ConfigError(f"Cannot serve metrics on {brief(host)}, port {port}: {cause}.") from None
    with server:
        threading.Thread(
            target=server.serve_forever,
            args=[_LOOK_FOR_STOP],
            name="meiclient metrics",
            daemon=True,
        ).start()
        name = f"[{host}]" if ":" in host else host
        try:
            url = f"http://{name}:{server.server_address[1]}/metrics"
            yield url, lambda session: registry.register(_Collector(session))
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: tuple[str, int], registry: CollectorRegistry) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        handler = MetricsHandler.factory(registry)
        handler.timeout = 10  # type: ignore[attr-defined]  # a silent peer gives its thread back
        super().__init__(address, handler)


class _Collector(Collector):
    def __init__(self, session: Session) -> None:
        self._session = session

    def collect(self) -> Iterator[Metric]:
        yield from self._statistics()
        yield from self._stops()
        yield from self._book()
        if self._session._runtime.feeds:
            yield from self._feeds()

    def _statistics(self) -> Iterator[Metric]:
        now = self._session.statistics()
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"meiclient_{name}", text, getattr(now, name))
        for name, (unit, text) in _GAUGES.items():
            if (value := getattr(now, name)) is not None:
                yield GaugeMetricFamily(f"meiclient_{name}_{unit}", text, value)
        for name, (kind, text) in _PER_PORT.items():
            family = kind(f"meiclient_port_{name}", text, labels=["cloud", "port", "kind"])
            for port in now.ports:
                family.add_metric([port.cloud, port.name, port.kind], int(getattr(port, name)))
            yield family
        for name in ("up", "disconnects") if now.drops else ():
            kind, text = _PER_PORT[name]
            family = kind(f"meiclient_drop_{name}", text, labels=["drop"])
            for drop in now.drops:
                family.add_metric([drop.name], int(getattr(drop, name)))
            yield family

    def _stops(self) -> Iterator[Metric]:
        with (driver := self._session._runtime.driver).lock:
            holds, withdrawals = driver.holds.active(), len(driver.desk.withdrawals())
            reasons = [each.reason for _, each, wanted in driver.queries.protected() if wanted]
        on_all = sum(hold.underlying is None for hold in holds)
        scopes = {"everything": on_all, "underlyings": len(holds) - on_all}
        causes = Counter(dict.fromkeys([*_CAUSES.values(), "unknown"], 0))
        causes.update(_CAUSES.get(each, "unknown") for each in reasons)
        yield _labelled("holds", "Holds in force.", "scope", scopes)
        yield _gauge("withdrawals", "Parts of a book that the desk has taken down.", withdrawals)
        yield _labelled("protections", "Engaged where it has tried to quote.", "cause", causes)

    def _book(self) -> Iterator[Metric]:
        driver, found = self._session._runtime.driver, self._underlyings()
        with driver.lock:
            gross, is_complete = driver.positions.gross(), not driver.positions.caveats()
        for key, text in ("resting", "Sides that rest."), ("in_doubt", "Sides that may rest."):
            sides = dict.fromkeys(driver.clouds, 0)
            for each in found:
                sides[each["cloud"]] += each[key]
            yield _labelled(f"sides_{key}", text, "cloud", sides)
        blocked = sum(bool(each["mpids"] and each["why_not"]) for each in found)
        orphaned = sum(each["orphaned"] for each in found)
        yield _gauge("blocked_underlyings", "It has tried to quote them, and cannot.", blocked)
        yield _gauge("orphaned_underlyings", "A dead process may have left quotes.", orphaned)
        yield _gauge("gross_position", "Contracts held, ignoring their signs.", gross)
        yield _gauge("positions_complete", "0 while fills may be missing.", is_complete)
        text = "The share of a limit that is used, where that is most."
        yield _labelled("limit_use_ratio", text, "limit", _limit_use(found))

    def _underlyings(self) -> list[dict[str, Any]]:
        """In slices, with a sleep that hands the lock to a loop that is waiting for it."""
        importlib.import_module("meiclient.engine.front.overview")  # NumPy, outside the lock
        driver, found = self._session._runtime.driver, []
        with driver.lock:
            overview = driver.desk.overview(None)
        for start in range(0, len(overview.rows), _ROWS):
            with driver.lock:
                overview.count(overview.rows[start : start + _ROWS])
            time.sleep(0)
        for start in range(0, len(overview.names), _UNDERLYINGS):
            with driver.lock:
                for name in overview.names[start : start + _UNDERLYINGS]:
                    found.append(
                        overview.underlying(name) | {"cloud": driver.queries.cloud_of(name)}
                    )
            time.sleep(0)
        return found

    def _feeds(self) -> Iterator[Metric]:
        feeds = self._session.market.statistics()
        text = "1 for the state that it is in."
        states = GaugeMetricFamily("meiclient_feed_state", text, labels=["feed", "state"])
        for name, feed in feeds.items():
            for state in FeedState:
                states.add_metric([name, state.value], int(feed.state is state))
        yield states
        complete = {name: feed.complete for name, feed in feeds.items()}
        yield _labelled("feed_complete", "0 once messages have been given up.", "feed", complete)


def _limit_use(underlyings: list[dict[str, Any]]) -> dict[str, float]:
    most: dict[str, float] = {}
    for each in underlyings:
        for name, used in each["used"].items():
            if (limit := each["limits"].get(name)) is not None:
                # Anything at all is too much for a limit of 0.
                share = float(used) / float(limit) if float(limit) else math.inf if used else 0.0
                most[name] = max(most.get(name, 0.0), share)
    return most


def _gauge(name: str, text: str, value: int) -> Metric:
    return GaugeMetricFamily(f"meiclient_{name}", text, int(value))


def _labelled(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"meiclient_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], float(value))
    return family
