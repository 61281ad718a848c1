"""What an emergency cancel came to: the best answer for each cloud, MPID and underlying."""

from collections.abc import Iterable, Sequence

from meiclient.model.config import Config
from meiclient.model.errors import CancelUnconfirmed, StorageError
from meiclient.model.reports import CancelReport, CancelResult, build_report
from meiclient.model.symbols import printable
from meiclient.wire.codes import CancelStatus

HEADINGS = "Cloud", "MPID", "Underlying", "Result", "Through"

_BUSY = (CancelStatus.IN_PROGRESS, CancelStatus.HALT_IN_PROGRESS)
_Key = tuple[str, str, str | None]


class Outcome:
    """`held` says that the holds are stored. `notes` are whatever else went wrong."""

    def __init__(self, config: Config, underlyings: Sequence[str | None]) -> None:
        self.held = False
        self.notes: list[str] = []
        self._best: dict[_Key, tuple[CancelResult, str]] = {}
        unsent = [
            CancelResult(cloud.name, mpid, underlying, False, None, "not sent")
            for cloud in config.clouds
            for mpid in config.mpids
            for underlying in underlyings
            if cloud.ports
        ]
        self.add("", unsent)

    def add(self, route: str, results: Iterable[CancelResult]) -> None:
        for result in results:
            key = result.cloud, result.mpid, result.underlying
            best, by = self._best.get(key, (result, ""))
            if by in ("", route) or _rank(result) > _rank(best):
                self._best[key] = result, route

    def answered(self, cloud: str) -> bool:
        """Whether the cloud has had its last word on everything."""
        return all(
            result.confirmed or result.status is CancelStatus.INVALID_UNDERLYING
            for result, _ in self._best.values()
            if result.cloud == cloud
        )

    @property
    def report(self) -> CancelReport:
        return build_report([result for result, _ in self._best.values()])

    @property
    def confirmed(self) -> bool:
        return self.report.confirmed

    def rows(self) -> list[tuple[bool, tuple[str, ...]]]:
        """Whether each is confirmed, and its cells under `HEADINGS`."""
        rows = []
        for result, (_, route) in zip(self.report, self._best.values(), strict=True):
            detail = result.detail if result.confirmed else f"UNCONFIRMED: {result.detail}"
            through = "" if result.status is None else route
            cells = result.cloud, result.mpid, result.underlying or "everything", detail, through
            rows.append((result.confirmed, tuple(map(printable, cells))))
        return rows

    def check(self) -> None:
        """Raises `CancelUnconfirmed` or `StorageError`."""
        report = self.report
        missing = [result for result in report if not result.confirmed]
        if not missing and self.held:
            return
        if not missing:
            raise StorageError("The cancel is confirmed, but the hold is not stored.")
        if all(result.status is CancelStatus.INVALID_UNDERLYING for result in missing):
            names = ", ".join(dict.fromkeys(str(result.underlying) for result in missing))
            raise CancelUnconfirmed(f"No cloud lists {names}. Check the spelling.", report)
        silent = [each for each in missing if each.status is not CancelStatus.INVALID_UNDERLYING]
        clouds = ", ".join(dict.fromkeys(f"cloud {result.cloud}" for result in silent))
        raise CancelUnconfirmed(
            printable(f"Cancel unconfirmed on {clouds}. Quotes may still rest there. ")
            + "Try again, or call MIAX Trading Operations.",
            report,
        )


def _rank(result: CancelResult) -> tuple[bool, ...]:
    status = result.status
    return result.confirmed, status is CancelStatus.OK, status is not None, status not in _BUSY
