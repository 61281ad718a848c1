"""What requests answer with, and what `statistics()` returns."""

from attrs import evolve, frozen

# Pickles may name these two by this module.
from meiclient.model.cancel_report import CancelReport as CancelReport
from meiclient.model.cancel_report import CancelResult as CancelResult
from meiclient.model.errors import CancelUnconfirmed
from meiclient.model.events import QuoteRejected
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.wire.codes import CancelStatus


@frozen
class FlushReport:
    """What became of the sides settled since the previous flush.

    Attributes:
        accepted: Quotes and withdrawals that the exchange took.
        test: Those that it only checked, before the live quote window.
        unknown: Those cut off by a disconnect, and withdrawals that are waiting for a port.
        discarded: Quotes dropped unsent by a cancel or a protection.
        rejected: Rejections and local refusals: the first 1,000.
        rejected_count: How many of those there were in all.
    """

    accepted: int
    test: int
    unknown: int
    discarded: int
    rejected: list[QuoteRejected]
    rejected_count: int


def build_report(results: list[CancelResult]) -> CancelReport:
    """A symbol whose cloud is unknown goes to them all, and it is enough that one lists it."""
    found = {(each.mpid, each.underlying) for each in results if each.confirmed}
    return CancelReport(
        tuple(
            evolve(each, confirmed=True, detail="not listed here")
            if each.status is CancelStatus.INVALID_UNDERLYING
            and (each.mpid, each.underlying) in found
            else each
            for each in results
        )
    )


def unconfirmed(report: CancelReport) -> CancelUnconfirmed:
    missing = [str(each) for each in report if not each.confirmed]
    more = f"; and {len(missing) - 5} more" if len(missing) > 5 else ""
    text = (
        f"Cancel unconfirmed: {'; '.join(missing[:5])}{more}. Quotes may still rest there. "
        "Cancel by another route, or call MIAX Trading Operations."
    )
    return CancelUnconfirmed(text, report)


@frozen
class PortStatistics:
    """`problem` is why the port last went down, if it has not come up since."""

    name: str
    cloud: str
    kind: str
    address: str
    up: bool
    problem: str | None
    in_flight: int
    disconnects: int


@defaults_when_unpickled
@frozen
class Statistics:
    """Counts since the session opened. A quote is one side, withdrawals included.

    Round trips are in seconds, over the latest 4,096 samples, and `None` before the first.
    `worst_stall` is the latest that a timer has ever run, in seconds. Each of `drops` has the
    `kind` "drop", and an empty `cloud`.
    """

    quotes_sent: int
    quotes_accepted: int
    quotes_rejected: int
    blocks_sent: int
    requests_sent: int
    executions: int
    round_trip_p50: float | None
    round_trip_p99: float | None
    worst_stall: float
    ports: tuple[PortStatistics, ...]
    drops: tuple[PortStatistics, ...] = ()

    @property
    def block_fullness(self) -> float:
        """Quotes per block, as a share of the 50 that fit."""
        return self.quotes_sent / (50 * self.blocks_sent) if self.blocks_sent else 0.0
