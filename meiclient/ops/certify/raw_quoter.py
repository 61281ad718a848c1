"""Raw ports that can quote one series, within the limits, and take it all down again."""

import contextlib
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeVar

import trio

from meiclient.engine.front.basics import Store
from meiclient.model.errors import StorageError
from meiclient.model.series import Series
from meiclient.model.values.prices import parse_price
from meiclient.ops.certify.cloud_ports import CloudPorts
from meiclient.ops.certify.findings import Failed, Stop, Unsettled, offered_too_low
from meiclient.ops.certify.limits import CheckedBid, RateLimiter
from meiclient.wire import mei
from meiclient.wire.codes import (
    CancelReason,
    CancelStatus,
    EQuoteAction,
    EQuoteKind,
    Flag,
    ResetStatus,
    Side,
)

_Notice = TypeVar("_Notice", mei.Execution, mei.CancelNotification)

_DONE = (CancelStatus.OK, CancelStatus.ALREADY_CANCELLED, CancelStatus.CLOSED)
_BUSY = (
    *(CancelStatus.IN_PROGRESS, CancelStatus.HALT_IN_PROGRESS),
    *(ResetStatus.IN_PROGRESS, ResetStatus.HALT_IN_PROGRESS),
)


class RawQuoter:
    """`checked_bid` is text if there is none: the reason.

    `check_desk` raises `Stop` if there is a hold, or a limit that is newer than the bid.
    """

    def __init__(
        self,
        ports: CloudPorts,
        store: Store,
        series: Series,
        checked_bid: CheckedBid | str,
        rate_limiter: RateLimiter,
        check_desk: Callable[[], Awaitable[None]],
    ) -> None:
        self.ports, self.report, self.timing = ports, ports.report, ports.timing
        self.series, self.underlying = series, series.underlying
        self.product_id = ports.product_id = series.product_id or 0
        self._store, self._checked_bid, self._rate_limiter = store, checked_bid, rate_limiter
        self._check_desk = check_desk
        self._pair = ports.mpid, series.underlying
        self._claimed = False
        self._bids = 0  # since the last confirmed cancel
        self._sent: set[int] = set()  # Client Message IDs

    @property
    def checked_bid(self) -> CheckedBid:
        if isinstance(self._checked_bid, str):
            raise Unsettled(self._checked_bid)
        return self._checked_bid

    def fills(self) -> list[mei.Execution]:
        return list({each.execution_id: each for each in self._about_ours(mei.Execution)}.values())

    def check_not_locked(self) -> None:
        cancels = self._about_ours(mei.CancelNotification)
        if any(each.reason is CancelReason.POST_ONLY for each in cancels):
            raise offered_too_low(self.series)

    def _about_ours(self, kind: type[_Notice]) -> list[_Notice]:
        """On any connection, live or replayed."""
        heard = (m for port in self.ports.opened for m in port.heard if isinstance(m, kind))
        return [m for m in heard if m.client_message_id in self._sent and m.mpid == self.ports.mpid]

    # Liquidity.

    async def quote(self, bids: int = 1, withdrawals: int = 0, *, off_tick: bool = False) -> Any:
        """A block: withdrawals of the ask, then Post Only bids. It returns the answer."""
        quotes = [mei.Quote(self.product_id, mei.POST_ONLY, 0, 0, Side.ASK)] * withdrawals
        if bids:
            price, size = self.checked_bid.price - off_tick, self.checked_bid.size
            await self._admit(bids)
            quotes += [mei.Quote(self.product_id, mei.POST_ONLY, price, size, Side.BID)] * bids
        return await self._ask(mei.BulkQuote(*await self.ports.head(), tuple(quotes)))

    async def rest_bid(self) -> None:
        """From an empty book."""
        await self.start_afresh()
        if not (status := await self.bid()).ok:
            raise Failed(f"The bid was rejected: {status.explanation}.")

    async def bid(self, *, off_tick: bool = False) -> Any:
        """Its status."""
        answer = await self.quote(off_tick=off_tick)
        if not (answer.status.ok and answer.results):
            raise Failed(f"The block was rejected: {answer.status.explanation}.")
        return answer.results[0].status

    async def opening_equote(self, action: EQuoteAction, target: int = 0) -> Any:
        price, size = self.checked_bid.price, self.checked_bid.size
        if action is not EQuoteAction.CANCEL:
            await self._admit(1)
        head, kind = await self.ports.head(), EQuoteKind.OPG
        equote = mei.EQuote(*head, self.product_id, action, kind, 0, target, price, size, Side.BID)
        return await self._ask(equote)

    async def _ask(self, request: mei.BulkQuote | mei.EQuote) -> Any:
        """A restart can give the Product ID to another series, so each connection must list it."""
        port, series = await self.ports.main(), self.series
        ours = series.root, f"{series.expiry:%Y%m%d}", series.right, parse_price(series.strike)
        if not (it := port.listed) or (it.root, it.expiry, it.right, it.strike) != ours:
            raise Stop(f"The exchange no longer lists {series} under its Product ID. Run it again.")
        self._sent.add(request.client_message_id)
        return await self.ports.ask(request, port)

    async def _admit(self, bids: int) -> None:
        if self.fills():
            raise Unsettled("The bid has traded since the limits passed it. Run this step alone.")
        if self._bids + bids > self.checked_bid.copies:
            raise Unsettled("The limits leave no room for the bid and its replacement together.")
        if self.ports.journal.failure:
            raise Stop(f"The journal cannot be written: {self.ports.journal.failure}")
        await self._rate_limiter.wait(bids)
        await self._check_desk()
        if not self._claimed:
            try:
                await trio.to_thread.run_sync(self._store.claim, self._pair)
            except StorageError as error:
                raise Stop(str(error)) from None
        self._bids += bids
        self._claimed = self.report.quotes_may_rest = True

    # Taking it down.

    async def cancel(self) -> CancelStatus:
        """On the port that the quotes took, so that it cannot overtake them."""
        status: CancelStatus = await self._settle(
            partial(self.ports.cancel_request, self.underlying)
        )
        if status not in _DONE:
            raise Failed(f"The cancel was rejected: {status.explanation}.")
        self._bids, self.report.quotes_may_rest = 0, False
        return status

    async def reset(self) -> None:
        async def request() -> mei.Message:
            await self._check_desk()
            head = await self.ports.new_id(), self.ports.mpid
            return mei.LiquidityProtectionReset(*head, self.underlying, Flag.YES, Flag.NO)

        if not (status := await self._settle(request)).ok:
            raise Failed(f"The reset was rejected: {status.explanation}.")

    async def start_afresh(self) -> None:
        await self.cancel()
        await self.reset()

    async def _settle(self, request: Any) -> Any:
        deadline = trio.current_time() + self.timing.answer
        while True:
            status = (await self.ports.ask(await request())).simple_status
            if status not in _BUSY or trio.current_time() > deadline:
                return status
            await trio.sleep(self.timing.redial)

    async def clean_up(self) -> None:
        """A second try has a new connection, and the backup if there is one."""
        for is_second in False, True:
            if self.report.quotes_may_rest:
                if is_second:
                    await self.ports.leave()
                    self.ports.on_backup = not self.ports.on_backup
                with contextlib.suppress(Failed):
                    await self.cancel()
        if self._claimed and not self.report.quotes_may_rest:
            await trio.to_thread.run_sync(self._store.release, self._pair)
            self._claimed = False
