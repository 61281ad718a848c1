"""A real session on the named series: what the steps that use one have in common."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

import trio

from meiclient.client.commands.equotes import EQuote
from meiclient.client.session import Session
from meiclient.model.auction import Auction
from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import Disconnected, Event, Execution, QuoteCancelled, QuoteRejected
from meiclient.model.limits import Limits, UnderlyingLimits
from meiclient.model.refusals import RefusalReason
from meiclient.model.series import Series
from meiclient.model.values.prices import parse_price
from meiclient.ops.certify.findings import Failed, Report, Stop, Unsettled, held, offered_too_low
from meiclient.ops.certify.limits import CheckedBid, RateLimiter
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, QuoteStatus, Side

_T = TypeVar("_T")

_LARGEST_MINIMUM = 100
_COLLARS = "collar", "collar_percent"
_LOOK = 0.005  # seconds


class SessionQuoter:
    """Its bid is at the lowest price that there is, and every quote is Post Only."""

    def __init__(self, session: Session, report: Report) -> None:
        self.session, self.report, self.timing = session, report, report.plan.timing
        self.series = session.series[report.plan.series]
        self.named = list(
            dict.fromkeys([self.series, *(session.series[s] for s in report.plan.legs)])
        )
        self.underlying = self.series.underlying
        self.view = session.mpid(report.plan.mpid)
        self.price = self.series.tick("0.01")
        self.far_ask = Decimal(max(math.ceil(2 * self.series.strike), 1000))  # the lowest it sends
        self.rate_limiter = RateLimiter(self.limits.max_messages_per_second)
        self.events: list[Event] = []
        self.connected_since = 0  # a place in `events`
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
        return [each for each in self.heard(Execution, since) if each.series in self.named]

    def check_safe(self) -> None:
        """Raises `Stop` on a hold, or if a bid has met an offer."""
        if hold := self.view.underlyings[self.underlying].hold:
            raise held(hold)
        cancels = (each for each in self.heard(QuoteCancelled) if each.side is Side.BID)
        if any(each.reason is CancelReason.POST_ONLY for each in cancels):
            raise offered_too_low(self.series)

    async def before_sending(self) -> None:
        """A restart that keeps the session's ID looks like any lost connection, and renumbers."""
        await self.rate_limiter.wait()
        for lost in self.heard(Disconnected, self.connected_since):
            if lost.cloud == self.series.cloud:
                raise Stop(f"Port {lost.port} was lost, so Product IDs are in doubt. Run it again.")

    async def keep_alive(self) -> None:
        """Feed the dead-man switch through every wait. If the loop hangs, so does this."""
        while True:
            self.session.alive()
            await trio.sleep(_LOOK)

    async def withdraw(self) -> int:
        """How many sides the exchange took down."""
        self.view.withdraw(self.series)
        return (await self.session.flush()).accepted

    async def until(self, look: Callable[[], _T], seconds: float) -> _T:
        with trio.move_on_after(seconds):
            while not look():
                self.check_safe()
                await trio.sleep(_LOOK)
        return look()

    async def start_afresh(self) -> None:
        await self.view.take_over(self.underlying)

    async def try_quote(self, side: str, price: Decimal, size: int) -> QuoteRejected | None:
        """The exchange's rejection, if there is one. Raises `Unsettled` if a limit refuses it."""
        await self.session.flush()
        await self.before_sending()
        self.view.quote(self.series, post_only=True, **{side: (price, size)})  # type: ignore[arg-type]
        report = await self.session.flush()
        if report.test:
            raise Unsettled("The live quote window is not open, so quotes are only checked.")
        if report.rejected and isinstance(report.rejected[0].reason, RefusalReason):
            raise self._refusal(report.rejected[0])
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
        """After a bid. One that met an offer is cancelled soon after its answer."""
        await self.until(bool, self.timing.settle)
        self.check_safe()

    async def check_ready_for_equote(self) -> None:
        """An eQuote cannot be Post Only, so a bid that is goes first, to find any offer."""
        await self.size()
        await self.start_afresh()
        await self.rest_bid()
        await self._check_far_from_the_market()
        await self.start_afresh()
        await self.before_sending()

    def require_ais(self) -> None:
        if not any(cloud.feeds for cloud in self.session.config.clouds):
            raise Unsettled("It takes an AIS feed, which alone gives an auction's Event ID.")

    async def respond_to_staff(
        self, instrument: Series | ComplexStrategy, side: Side, price: Decimal, size: int
    ) -> EQuote:
        """Have the exchange's staff start an auction at our price, and answer it."""
        verb = "sells" if side is Side.BID else "buys"
        request = f"start an auction that {verb} {size} {instrument} at {price}"
        with self.session.events(Auction) as auctions, self.report.asking_staff(request):
            auction = await auctions.receive()
            while (auction.instrument, auction.response_side) != (instrument, side):
                auction = await auctions.receive()
        await self.before_sending()
        return self.view.respond(auction, price, size)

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

    def _refusal(self, rejected: QuoteRejected) -> Unsettled:
        keys = [key for key in _COLLARS if getattr(self.limits, key) is not None]
        if not keys or rejected.reason not in (RefusalReason.COLLAR, RefusalReason.NO_REFERENCE):
            return Unsettled(rejected.message)
        limits = self.session.config.limits
        own = limits.of(self.underlying) if isinstance(limits, Limits) else UnderlyingLimits()
        lines = ["A collar refuses prices that cannot trade. To run the steps that quote:"]
        for key in keys:
            if getattr(own, key) is not None:
                tables = f"[limits] and [limits.underlyings.{self.underlying}]"
                lines.append(f"- Use a copy of the config with no {key} in {tables}.")
            if getattr(own, key) != getattr(self.limits, key):
                names = f"{key}`, or `--clear {self.underlying}.{key}"
                lines.append(f"- Run `meiclient limits CONFIG --clear {names}`, as it was set.")
        self.report.advise("\n".join(lines))
        return Unsettled("The collar refuses its price. The end of this report says what to do.")
