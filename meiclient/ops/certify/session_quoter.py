"""A real session on one series: what the steps that use one have in common."""

from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

import trio

from meiclient.client.session import Session
from meiclient.model.events import Event, Execution, QuoteCancelled, QuoteRejected
from meiclient.model.limits import UnderlyingLimits
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.prices import parse_price
from meiclient.ops.certify.findings import Failed, Report, Stop, Unsettled, held
from meiclient.ops.certify.limits import CheckedBid, RateLimiter
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, QuoteStatus

_T = TypeVar("_T")

_LARGEST_MINIMUM = 100
_LOOK = 0.005  # seconds


class SessionQuoter:
    """Its bid is at the lowest price that there is, and every quote is Post Only."""

    def __init__(self, session: Session, report: Report) -> None:
        self.session, self.report, self.timing = session, report, report.plan.timing
        self.series = session.series[report.plan.series]
        self.underlying = self.series.underlying
        self.view = session.mpid(report.plan.mpid)
        self.price = self.series.tick("0.01")
        self.rate_limiter = RateLimiter(self.limits.max_messages_per_second)
        self.events: list[Event] = []
        self._size = 0
        session.on_event(self.events.append)

    @property
    def limits(self) -> UnderlyingLimits:
        """Those in force, with the desk's changes."""
        with (driver := self.session._runtime.driver).lock:
            return driver.desk.limits(self.underlying)

    def heard(self, kind: type[_T], since: int = 0) -> list[_T]:
        return [each for each in self.events[since:] if isinstance(each, kind)]

    def fills(self, since: int = 0) -> list[Execution]:
        return [each for each in self.heard(Execution, since) if each.series == self.series]

    def check_hold(self) -> None:
        if hold := self.view.underlyings[self.underlying].hold:
            raise held(hold)

    async def withdraw(self) -> int:
        """How many sides the exchange took down."""
        self.view.withdraw(self.series)
        return (await self.session.flush()).accepted

    async def until(self, look: Callable[[], _T], seconds: float) -> _T:
        with trio.move_on_after(seconds):
            while not look():
                self.check_hold()
                self.session.alive()
                await trio.sleep(_LOOK)
        return look()

    async def start_afresh(self) -> None:
        await self.view.take_over(self.underlying)

    async def try_quote(self, side: str, price: Decimal, size: int) -> QuoteRejected | None:
        """The exchange's rejection, if there is one. Raises `Unsettled` if a limit refuses it."""
        await self.rate_limiter.wait()
        await self.session.flush()
        self.view.quote(self.series, post_only=True, **{side: (price, size)})  # type: ignore[arg-type]
        report = await self.session.flush()
        if report.test:
            raise Unsettled("The live quote window is not open, so quotes are only checked.")
        if report.rejected and isinstance(report.rejected[0].reason, RefusalReason):
            raise Unsettled(report.rejected[0].message)
        if not report.rejected and not report.accepted:
            raise Failed("A quote had no answer.")
        return next(iter(report.rejected), None)

    async def size(self) -> int:
        """The least that the exchange takes. It is found once, which leaves an empty book."""
        if not self._size:
            await self.start_afresh()
            for size in range(1, _LARGEST_MINIMUM + 1):
                if (rejected := await self.try_quote("bid", self.price, size)) is None:
                    break
                if rejected.reason is not QuoteStatus.BELOW_MINIMUM_SIZE:
                    raise Failed(rejected.message)
            else:
                raise Failed(f"A bid for {_LARGEST_MINIMUM} is still under the minimum size.")
            await self._check_far_from_the_market()
            await self.start_afresh()
            self._size = size
        return self._size

    async def _check_far_from_the_market(self) -> None:
        def locks() -> bool:
            return any(each.reason is CancelReason.POST_ONLY for each in self.heard(QuoteCancelled))

        if await self.until(locks, self.timing.settle):
            raise Stop(f"{self.series} is offered at {self.price}. Name a series in the money.")

    async def rest_bid(self) -> None:
        if rejected := await self.try_quote("bid", self.price, await self.size()):
            raise Failed(rejected.message)

    async def check_bid(self) -> CheckedBid:
        """Pass the bid through the limits as they stand now, and see what room they leave."""
        size, limits = await self.size(), self.limits
        await self.start_afresh()
        await self.rest_bid()
        copies = [mei.MAX_QUOTES, limits.max_messages_per_second or mei.MAX_QUOTES]
        if limits.max_position is not None:
            copies.append((limits.max_position - self.session.positions[self.series]) // size)
        return CheckedBid(price=parse_price(self.price), size=size, copies=min(copies))
