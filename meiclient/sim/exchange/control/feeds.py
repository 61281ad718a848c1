"""Faults of the market-data feeds."""

from collections.abc import Iterable

import attrs

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.sim.exchange.control.access import Access, find_clouds
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.feeds.network import LINES
from meiclient.sim.feeds.publisher import Publisher


class Feeds(Access):
    """Each call replaces the last of its kind, so one with no arguments ends the fault."""

    def impair_feeds(
        self,
        *,
        loss: float = 0.0,
        repeat: float = 0.0,
        reorder: float = 0.0,
        delay_ms: int = 0,
        cloud: str | None = None,
    ) -> None:
        """Set each datagram's chances of being lost, repeated or overtaken on each line."""
        with self._access() as market:
            for each in _publishers(market, cloud):
                each.network.settings = attrs.evolve(
                    each.network.settings,
                    loss=loss,
                    repeat=repeat,
                    reorder=reorder,
                    delay_ms=delay_ms,
                )

    def cut_feed_lines(self, *lines: str, cloud: str | None = None) -> None:
        """Lose everything on these lines: "A", "B" or both."""
        _check(lines, LINES)
        with self._access() as market:
            for each in _publishers(market, cloud):
                each.network.cut = set(lines)

    def stop_retransmission(self, *servers: str, cloud: str | None = None) -> None:
        """Have these servers hang up unanswered: "primary", "backup" or both."""
        names = ("primary", "backup")
        _check(servers, names)
        with self._access() as market:
            for each in _publishers(market, cloud):
                for pair in each.retransmitters.values():
                    for name, server in zip(names, pair, strict=True):
                        server.up = name not in servers


def _check(given: Iterable[str], names: tuple[str, str]) -> None:
    for name in given:
        if name not in names:
            raise InvalidArgument(f"Name {names[0]!r} or {names[1]!r}, not {brief(name)}.")


def _publishers(market: MarketState, cloud: str | None) -> list[Publisher]:
    if not market.feed_settings.kinds:
        raise InvalidArgument("This simulator has no feeds. Start it with feeds=True.")
    return [each.feeds for each in find_clouds(market, cloud)]
