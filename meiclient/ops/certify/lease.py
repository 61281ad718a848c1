"""With a `[firm]`, raw ports too may quote only where no other process does."""

import contextlib
import itertools
import threading
import time
from collections.abc import AsyncIterator, Callable

import trio

from meiclient.engine.front.basics import Pair
from meiclient.engine.front.firm import Renewal, Want
from meiclient.host.firm.leases import ServerLease
from meiclient.host.firm.server import Server
from meiclient.host.state import trading_day
from meiclient.model.config import Config
from meiclient.model.errors import FirmUnreachable
from meiclient.ops.certify.findings import Report, Stop


@contextlib.asynccontextmanager
async def leased(
    config: Config, report: Report, underlying: str
) -> AsyncIterator[Callable[[], None]]:
    """Gives a call that renews the lease. It blocks, and raises `Stop` or `FirmUnreachable`."""
    if config.firm is None:
        yield lambda: None
        return
    with contextlib.closing(Server(config.firm)) as server:
        pair = report.plan.mpid, underlying
        lease = _Lease(ServerLease(server, trading_day(config)), pair, report)
        try:
            await trio.to_thread.run_sync(lease.renew)
            yield lease.renew
        finally:
            with trio.CancelScope(shield=True), contextlib.suppress(FirmUnreachable):
                await trio.to_thread.run_sync(lease.end)


class _Lease:
    def __init__(self, server: ServerLease, pair: Pair, report: Report) -> None:
        self._server, self._pair, self._report = server, pair, report
        self._numbers, self._lock = itertools.count(1), threading.Lock()
        self._held: dict[Pair, int] = {}

    def renew(self) -> None:
        pair, wants = self._pair, {self._pair: Want.CLAIM}
        with self._lock:
            while True:
                request = Renewal(number=next(self._numbers), held=self._held, wants=wants)
                if (answer := self._server.renew(request)).is_granting or self._held:
                    break
                time.sleep(0.1)
            self._held = answer.granted
        if pair in answer.heirs:
            raise Stop(f"{answer.heirs[pair]} is taking {pair[1]} over.")
        if owner := answer.owners.get(pair):
            self._report.quotes_may_rest = False  # a cancel would hit the owner's
            raise Stop(f"{pair[1]} for {pair[0]} is owned by {owner.name}.")
        if not self._held:
            raise Stop("The firm's server has restarted. Run it again.")

    def end(self) -> None:
        releases = [] if self._report.quotes_may_rest else [self._pair]
        with self._lock:
            self._server.renew(Renewal(number=next(self._numbers), releases=releases, is_last=True))
