"""The report and the journal of a run, in a folder that can be sent to the exchange."""

import os
import shutil
import textwrap
from collections import Counter
from importlib.metadata import version
from pathlib import Path

from meiclient.model.config import Config
from meiclient.model.errors import InvalidArgument, StorageError
from meiclient.model.values.symbols import printable
from meiclient.ops.certify.checklist import NAMES
from meiclient.ops.certify.findings import Finding, Report, Verdict

DISCLAIMER = "This is meiclient's own checklist, not MIAX's. Passing it certifies nothing."
_MARGIN = 12
_wrap = textwrap.TextWrapper(80 - _MARGIN, break_on_hyphens=False).wrap


class Folder:
    """It is made before the run, so that a bad path costs nothing."""

    def __init__(self, path: Path, config: Config) -> None:
        self.report, self.journal = path / "report.txt", path / "journal.pcapng"
        self._journals = config.state_dir / "journal"
        self._earlier = set(self._own_journals())
        try:
            path.mkdir(parents=True, exist_ok=True)
            if self.report.exists() or self.journal.exists():
                raise InvalidArgument(printable(f"{path} has a report already. Name another."))
            self.report.touch()
        except OSError as error:
            raise InvalidArgument(printable(f"Cannot write in {path}: {error.strerror}.")) from None

    def _own_journals(self) -> list[Path]:
        return sorted(self._journals.glob(f"????-??-??-??????-{os.getpid()}-*.pcapng"))

    def write(self, report: Report) -> None:
        """The journal's files are joined, as pcapng allows."""
        try:
            self.report.write_text(_text(report), "utf-8")
            with self.journal.open("wb") as joined:
                for part in self._own_journals():
                    if part not in self._earlier:
                        with part.open("rb") as source:
                            shutil.copyfileobj(source, joined)
        except OSError as error:
            raise StorageError(
                printable(f"Cannot write {error.filename}: {error.strerror}.")
            ) from None


def describe(finding: Finding) -> str:
    seen = finding.seen
    parts = [f"{finding.title} [{finding.name}]"]
    parts.append(f"Answer: {seen.answer}. {seen.evidence}" if seen.answer else seen.evidence)
    parts += [f"Set {line}" for line in seen.setting.splitlines()]
    lines = [line for part in parts for line in _wrap(printable(part))]
    return finding.verdict.ljust(_MARGIN) + f"\n{' ' * _MARGIN}".join(lines)


def conclusion(report: Report) -> str:
    counts = Counter(each.verdict for each in report.findings)
    tally = [f"{counts[verdict]} {verdict}" for verdict in Verdict if counts[verdict]]
    if unreached := set(report.plan.only or NAMES) - {each.name for each in report.findings}:
        tally.append(f"{len(unreached)} not reached")
    lines = [f"{', '.join(tally)}."]
    if counts[Verdict.NEEDS_MIAX] and not report.plan.wait:
        lines.append("With MIAX on the line, run those that need it with --only and --wait.")
    changes = [each.seen for each in report.findings if each.seen.setting]
    lines += ["", "Put this in the config:"] * bool(changes)
    for table in dict.fromkeys(each.table for each in changes):
        lines += ["", table, *(each.setting for each in changes if each.table == table)]
    for advice in report.advice:
        lines += ["", *map(printable, advice.splitlines())]
    return "\n".join(lines)


def _text(report: Report) -> str:
    plan = report.plan
    series = " and ".join([plan.series, *plan.legs])
    head = [
        f"meiclient {version('meiclient')}: certify report, format 1",
        DISCLAIMER,
        f"Began {report.began:%Y-%m-%d %H:%M:%S} UTC, for {plan.mpid}, on {series}.",
        "journal.pcapng has every packet, with usernames and computer IDs starred out.",
    ]
    end = [f"Stopped early: {report.stopped}"] * bool(report.stopped)
    end += ["Quotes may still rest."] * report.quotes_may_rest
    parts = [
        "\n".join(map(printable, head)),
        "\n".join(map(describe, report.findings)),
        conclusion(report),
        "\n".join(map(printable, end)),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"
