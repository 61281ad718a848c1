"""What an emergency cancel came to: the best answer for each cloud, MPID and underlying."""

import enum
from collections.abc import Iterable, Sequence

from meiclient.model.config import Config
from meiclient.model.reports import CancelReport, CancelResult, build_report
from meiclient.wire.codes import CancelStatus

_BUSY = (CancelStatus.IN_PROGRESS, CancelStatus.HALT_IN_PROGRESS)
_Key = tuple[str, str, str | None]


class Trouble(enum.Enum):
    """What can go wrong beside the cancels themselves."""

    INTERRUPTED = enum.auto()
    NO_STATE_DIR = enum.auto()
    HOLD_NOT_STORED = enum.auto()  # the detail is the error
    NOT_FIRM_WIDE = enum.auto()  # the detail is the error
    SESSION_FAILED = enum.auto()  # the detail is the error
    NO_ANSWER = enum.auto()  # the detail is the route


class Outcome:
    """`held` says that the holds are stored on this host. `troubles` each come with a detail.

    `left_out` names the clouds and MPIDs that could not be read from the config.
    """

    def __init__(
        self, config: Config, underlyings: Sequence[str | None], left_out: Sequence[str]
    ) -> None:
        self.left_out = left_out
        self.held = False
        self.has_firm = config.firm is not None
        self.is_firm_wide = False
        self.troubles: list[tuple[Trouble, str]] = []
        self._best: dict[_Key, tuple[CancelResult, str]] = {}
        unsent = [
            CancelResult(cloud.name, mpid, underlying, False, None, "not sent")
            for cloud in config.clouds
            for mpid in config.mpids
            for underlying in underlyings
            if cloud.ports
        ]
        self.add("", unsent)

    def add(self, route: str, results: Iterable[CancelResult], *, final: bool = False) -> None:
        """Results that are not `final` replace the route's earlier ones."""
        for result in results:
            key = result.cloud, result.mpid, result.underlying
            best, by = self._best.get(key, (result, ""))
            if not by or (by == route and not final) or _rank(result) > _rank(best):
                self._best[key] = result, route

    def note(self, trouble: Trouble, detail: object = "") -> None:
        self.troubles.append((trouble, str(detail)))

    def answered(self, cloud: str | None = None) -> bool:
        """Whether the cloud, or every cloud, has had its last word on everything."""
        return all(
            result.confirmed or result.status is CancelStatus.INVALID_UNDERLYING
            for result, _ in self._best.values()
            if cloud in (None, result.cloud)
        )

    @property
    def report(self) -> CancelReport:
        return build_report([result for result, _ in self._best.values()])

    @property
    def unlisted(self) -> list[str]:
        """The symbols that every cloud has said it does not list."""
        results = [] if self.left_out else self.report.results
        others = {r.underlying for r in results if r.status is not CancelStatus.INVALID_UNDERLYING}
        names = dict.fromkeys(result.underlying for result in results)
        return [name for name in names if name and name not in others]

    @property
    def unconfirmed_clouds(self) -> list[str]:
        """Those where quotes may still rest."""
        results = (r for r in self.report if r.status is not CancelStatus.INVALID_UNDERLYING)
        return list(dict.fromkeys(result.cloud for result in results if not result.confirmed))

    @property
    def confirmed(self) -> bool:
        """Whether all that was asked is known to be cancelled."""
        return not (self.left_out or self.unlisted) and all(each.confirmed for each in self.report)

    def routes(self) -> list[tuple[CancelResult, str | None]]:
        """Each result, with the route by which the exchange answered, if it did."""
        return [
            (result, None if result.status is None else route)
            for result, (_, route) in zip(self.report, self._best.values(), strict=True)
        ]


def _rank(result: CancelResult) -> tuple[bool, ...]:
    status = result.status
    return result.confirmed, status is CancelStatus.OK, status is not None, status not in _BUSY
