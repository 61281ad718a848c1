"""A session's `statistics()`, for Prometheus. It needs the `metrics` extra."""

from __future__ import annotations

import contextlib
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from meiclient.model.errors import ConfigError
from meiclient.model.values.prices import brief, parse_whole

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
            yield url, lambda session: registry.register(_Statistics(session))
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, address: tuple[str, int], registry: CollectorRegistry) -> None:
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        handler = MetricsHandler.factory(registry)
        handler.timeout = 10  # type: ignore[attr-defined]  # a silent peer gives its thread back
        super().__init__(address, handler)


class _Statistics(Collector):
    def __init__(self, session: Session) -> None:
        self._session = session

    def collect(self) -> Iterator[Metric]:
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
