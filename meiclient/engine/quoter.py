"""One MPID's standard quotes: the Python around the compiled core."""

from __future__ import annotations

from typing import TYPE_CHECKING

from meiclient.engine.core.table import Table
from meiclient.engine.core.wishes import Wishes
from meiclient.engine.guard import Guard
from meiclient.engine.sender import Sender
from meiclient.model.refusals import Obstacle

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.port import Port
    from meiclient.engine.rejections import Refusals


class Quoter:
    def __init__(self, engine: Engine, mpid: str) -> None:
        self.engine = engine
        self.mpid = mpid
        self.table = Table(
            engine.gate,
            engine.tally,
            [cloud.lanes for cloud in engine.clouds.values()],
            [port.retired for port in engine.ports],
            self._ask,
            engine.config.session.late_fill_ms > 0,
        )
        self.siblings: list[Table] = []
        self.wishes = Wishes(self.table, self.siblings)
        self.guards: dict[str, Guard] = {}
        self.senders = [Sender(self, port) for port in engine.ports if port.kind == "full"]

    def guard(self, underlying: str) -> Guard:
        guard = self.guards.get(underlying)
        if guard is None:
            guard = self.guards[underlying] = Guard(self, underlying)
            for cancel in guard.cancels():  # it may have been listed since they were made
                cancel.shut_out(guard)
        return guard

    def guards_on(self, cloud: Cloud, underlying: str | None = None) -> list[Guard]:
        """The guard of one underlying or of all, as far as the cloud lists them."""
        market = self.engine.market
        names = self.engine.catalogue.underlyings if underlying is None else [underlying]
        return [self.guard(name) for name in names if market.cloud_of(name) is cloud]

    def _ask(self, group: int) -> Obstacle | None:
        guard = self.guard(self.engine.catalogue.underlyings[group])
        guard.wanted = True
        return guard.obstacle() or guard.claim()

    def report(self) -> Refusals:
        """Tell of the refusals that the table has collected."""
        refused, self.table.refused = self.table.refused, []
        return self.engine.rejections.refused(self.mpid, refused)

    def pull(self, cloud: Cloud) -> None:
        """Withdraw every quote on a cloud."""
        for guard in self.guards_on(cloud):
            self.table.discard(guard.state, True)
            self.table.pull(guard.state)

    def fill(self, cloud: Cloud, index: int, ref: int, size: int) -> None:
        side = self.table.side(index)
        self.table.fill(side, ref, size)
        for sender in self.senders:
            if sender.port.cloud is cloud:
                sender.lane.fill(side, ref, size)

    def cancel(self, port: Port, index: int, ref: int) -> None:
        """The exchange has cancelled one quote."""
        side = self.table.side(index)
        if side.rest_ref == ref and side.rest_time:
            self.table.clear(side, port.witness)
        for sender in self.senders:
            if sender.port.cloud is port.cloud:
                sender.lane.cancel(side, ref)

    def has_quotes_out(self, cloud: Cloud, underlying: str | None) -> bool:
        """Whether new quotes may be on their way to the exchange."""
        if cloud.has_straggler(self.mpid, underlying, reset=False):
            return True
        if underlying is None:
            return any(each.blocks for each in self.senders if each.port.cloud is cloud)
        guards = self.guards_on(cloud, underlying)
        return any(guard.state.flying for guard in guards)
