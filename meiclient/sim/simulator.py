"""A running simulator, as its user holds it."""

from contextlib import AbstractContextManager
from typing import Literal, get_args

from meiclient.model.config import Config
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief, parse_whole
from meiclient.model.values.symbols import spelling_in
from meiclient.sim.exchange.clock import parse_duration
from meiclient.sim.exchange.control import Control
from meiclient.sim.exchange.control.access import find_lines
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.link import Path
from meiclient.sim.server import Server

Direction = Literal["both", "to_exchange", "to_firm"]


class Simulator(Control):
    """The control API, and the faults of a network. Any thread may call it.

    A fault applies to a port, or with None to all, and to its later connections too, until `heal`.
    The state stays readable after the simulator has stopped.

    A call with a malformed argument raises `InvalidArgument`, and one that names a series or an
    underlying that is not listed raises `NotListed`.

    Attributes:
        config: Connects a session to this simulator.
    """

    def __init__(self, server: Server, config: Config) -> None:
        self.config = config
        self._server = server

    def __repr__(self) -> str:
        return f"<Simulator of {len(self.listing):,} series on {', '.join(self.ports)}>"

    def _access(self) -> AbstractContextManager[MarketState]:
        return self._server.access()

    def delay(self, port: str | None, ms: int, direction: Direction = "both") -> None:
        """Make bytes take this long to arrive."""
        delay, (inbound, outbound) = parse_duration(ms, "ms"), _directions(direction)
        with self._access() as market:
            for path in self._paths(market, port):
                path.inbound_delay = delay if inbound else path.inbound_delay
                path.outbound_delay = delay if outbound else path.outbound_delay

    def stall(self, port: str | None = None, direction: Direction = "both") -> None:
        """Hold bytes back, heartbeats included. Each end will give the other up in time."""
        inbound, outbound = _directions(direction)
        with self._access() as market:
            for path in self._paths(market, port):
                path.inbound_stalled |= inbound
                path.outbound_stalled |= outbound

    def split(self, port: str | None = None, size: int = 1) -> None:
        """Write to the firm in pieces of at most `size` bytes."""
        size = parse_whole(size, "size", 1, 65_536)
        with self._access() as market:
            for path in self._paths(market, port):
                path.piece = size

    def heal(self, port: str | None = None) -> None:
        """End delays, stalls and splits. Bytes that were held back arrive, in order."""
        with self._access() as market:
            for path in self._paths(market, port):
                path.heal()

    def _paths(self, market: MarketState, port: str | None) -> list[Path]:
        return [self._server.paths[line.name] for line in find_lines(market, port)]


def _directions(direction: str) -> tuple[bool, bool]:
    direction = spelling_in(get_args(Direction), direction)
    if direction not in get_args(Direction):
        raise InvalidArgument(
            f'direction must be "both", "to_exchange" or "to_firm", not {brief(direction)}.'
        )
    return direction != "to_firm", direction != "to_exchange"
