"""Turns the core's log of refused and rejected sides into events, warnings and sentences."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.core.records import RefusalLog
from meiclient.engine.risk.limits import LimitBook
from meiclient.model.catalogue import Catalogue
from meiclient.model.events import QuoteRejected
from meiclient.model.values.prices import to_decimal
from meiclient.wire.codes import Code, Side

KEPT = 1000


class Refusals(Mapping[int, dict[Side, QuoteRejected]]):
    """The sides that `quote_many` refused, by index in the chain. Empty when all is well."""

    def __init__(self, log: RefusalLog, build: Callable[[int], QuoteRejected]) -> None:
        self._log = log
        self._build = build

    @cached_property
    def _places(self) -> memoryview:
        """Each refusal's place in the call, in rising order."""
        return memoryview(self._log.cells)[1 : 5 * self._log.count : 5]

    def __getitem__(self, index: int) -> dict[Side, QuoteRejected]:
        try:
            first = bisect_left(self._places, index)
        except TypeError:
            raise KeyError(index) from None
        numbers = range(first, min(first + 2, self._log.count))
        sides = [self._build(number) for number in numbers if self._places[number] == index]
        if not sides:
            raise KeyError(index)
        return {each.side: each for each in sides}

    def __iter__(self) -> Iterator[int]:
        return iter(dict.fromkeys(self._places))

    def __len__(self) -> int:
        return len(set(self._places))

    def __bool__(self) -> bool:
        return self._log.count > 0

    def __repr__(self) -> str:
        first = f", first: {self._build(0)}" if self else ""
        return f"<{self._log.count:,} sides refused{first}>"


def _none(number: int) -> QuoteRejected:
    raise IndexError(number)


NO_REFUSALS = Refusals(RefusalLog(), _none)


class RefusalReports:
    def __init__(self, outbox: Outbox, catalogue: Catalogue, limits: LimitBook) -> None:
        self._outbox = outbox
        self._catalogue = catalogue
        self._limits = limits
        self.count = 0
        self._kept: list[Callable[[], QuoteRejected]] = []

    def take(self) -> list[QuoteRejected]:
        """The first of those since the last call."""
        kept, self._kept = self._kept, []
        return [build() for build in kept]

    def report(self, mpid: str, log: RefusalLog) -> Refusals:
        """One event for each underlying and cause, so that a refused chain floods no stream."""
        outbox, build = self._outbox, partial(self._build, mpid, log)
        self.count += log.count
        self._kept += [partial(build, n) for n in range(min(log.count, KEPT - len(self._kept)))]
        is_heard = log.count and outbox.is_heard(QuoteRejected)
        for cause in log.causes:
            reason = cause.reason.reason if isinstance(cause.reason, Blocker) else cause.reason
            is_logged = not outbox.holds_back(reason)
            if is_heard or is_logged:
                outbox.emit(event := build(cause.first, cause.count))
            if is_logged:
                others = f" ({cause.count:,} sides in all)" if cause.count > 1 else ""
                verb = "Rejected" if isinstance(reason, Code) else "Refused"
                outbox.warn(reason, f"{verb}: {event.message}{others}")
        return Refusals(log, build)

    def _build(self, mpid: str, log: RefusalLog, number: int, count: int = 1) -> QuoteRejected:
        reason, index, price, size, found = log.read(number)
        series, side = self._catalogue.series(index >> 1), Side.ASK if index & 1 else Side.BID
        name = side.name.lower()
        what = f"the {name} for {size:,} of {series} at {to_decimal(price)}"
        if isinstance(reason, Code):
            what = what if size else f"the withdrawal of the {name} of {series}"
            message = f"The exchange rejected {what}: {reason.explanation}."
        else:
            blocker = self._limits.explain(reason, series.underlying, what, found)
            reason, message = blocker.reason, blocker.message
        return QuoteRejected(series, side, reason, to_decimal(price), size, mpid, message, count)
