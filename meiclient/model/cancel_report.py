"""What a mass cancel answers with, and what `CancelUnconfirmed` carries."""

from collections.abc import Iterator

from attrs import frozen

from meiclient.wire.codes import CancelStatus


@frozen
class CancelResult:
    """One cloud's answer for one MPID. With no `underlying`, the cancel was for all of them."""

    cloud: str
    mpid: str
    underlying: str | None
    confirmed: bool
    status: CancelStatus | None
    detail: str

    def __str__(self) -> str:
        what = self.underlying or "everything"
        return f"{what} for {self.mpid} on cloud {self.cloud}: {self.detail}"


@frozen
class CancelReport:
    """What came of a mass cancel: a `CancelResult` for each cloud, MPID and underlying."""

    results: tuple[CancelResult, ...]

    @property
    def confirmed(self) -> bool:
        """Whether every one of them was confirmed."""
        return all(result.confirmed for result in self.results)

    def __iter__(self) -> Iterator[CancelResult]:
        return iter(self.results)

    def __str__(self) -> str:
        return "\n".join(map(str, self.results))
