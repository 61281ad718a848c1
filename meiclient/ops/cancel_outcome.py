"""What an emergency cancel came to: the best answer for each cloud, MPID and underlying."""

from collections.abc import Callable, Collection, Iterable, Sequence

from meiclient.model.config import Config
from meiclient.model.errors import CancelUnconfirmed, StorageError
from meiclient.model.reports import CancelReport, CancelResult, build_report
from meiclient.model.values.symbols import printable
from meiclient.ops.symbol_lists import join_symbols, suggest
from meiclient.wire.codes import CancelStatus

HEADINGS = "Cloud", "MPID", "Underlying", "Result", "Through"

_BUSY = (CancelStatus.IN_PROGRESS, CancelStatus.HALT_IN_PROGRESS)
_Key = tuple[str, str, str | None]


class Outcome:
    """`held` says that the holds are stored. `notes` are whatever else went wrong.

    `left_out` names the clouds and MPIDs that could not be read from the config.
    """

    def __init__(
        self, config: Config, underlyings: Sequence[str | None], left_out: Sequence[str]
    ) -> None:
        self.left_out = left_out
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

    def rows(self) -> list[tuple[bool, tuple[str, ...]]]:
        """Whether each is confirmed, and its cells under `HEADINGS`."""
        rows = []
        for result, (_, route) in zip(self.report, self._best.values(), strict=True):
            detail = result.detail if result.confirmed else f"UNCONFIRMED: {result.detail}"
            through = "" if result.status is None else route
            cells = result.cloud, result.mpid, result.underlying or "everything", detail, through
            rows.append((result.confirmed, tuple(map(printable, cells))))
        return rows

    def check(self, listed: Callable[[], Collection[str]], for_everything: str) -> None:
        """Raises `CancelUnconfirmed` or `StorageError`, with all that went wrong.

        `listed` finds the symbols to suggest. `for_everything` is how to ask for that.
        """
        report, unlisted, problems = self.report, self.unlisted, []
        missing = [r for r in report if not r.confirmed and r.underlying not in unlisted]
        if self.left_out:
            problems.append(
                f"The cancel is NOT complete: {', '.join(self.left_out[:20])} could not be read "
                "from the config, and quotes may still rest. Mend it, and cancel again."
            )
        if silent := [r for r in missing if r.status is not CancelStatus.INVALID_UNDERLYING]:
            clouds = ", ".join(dict.fromkeys(f"cloud {result.cloud}" for result in silent))
            problems.append(
                f"Cancel unconfirmed on {clouds}. Quotes may still rest there. "
                "Try again, or call MIAX Trading Operations."
            )
        if unlisted:
            only = all(result.underlying in unlisted for result in report)
            problems.append(
                f"No cloud lists {join_symbols(unlisted)}. "
                f"Nothing was cancelled{'' if only else ' under that name'}. "
                + suggest(unlisted, listed(), for_everything)
            )
        if problems or missing:
            text = " ".join(problems) or "Cancel unconfirmed. Quotes may still rest."
            raise CancelUnconfirmed(printable(text), report)
        if not self.held:
            raise StorageError("The cancel is confirmed, but the hold is not stored.")

    def remarks(self, for_everything: str) -> list[str]:
        """The notes, and a word for anyone who typed "all" where that is an underlying."""
        if any(each.underlying == "ALL" and each.confirmed for each in self.report):
            return [
                *self.notes,
                f"Only the underlying ALL is cancelled. For everything, use {for_everything}.",
            ]
        return self.notes


def _rank(result: CancelResult) -> tuple[bool, ...]:
    status = result.status
    return result.confirmed, status is CancelStatus.OK, status is not None, status not in _BUSY
