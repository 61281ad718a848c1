"""Settings and changes, as lines for a terminal."""

from collections.abc import Mapping, Sequence

from meiclient.model.values.symbols import printable
from meiclient.ops.arm.plan import Change, InForce
from meiclient.ops.arm.sheet import Setting, Sheet
from meiclient.ops.arm.values import Action


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def name(mpid: str, underlying: str | None) -> tuple[str, str]:
    return mpid or "(exchange)", underlying or "(default)"


def settings_table(in_force: InForce) -> str:
    rows = [(*name(*key), _on_clouds(clouds)) for key, clouds in in_force.items()]
    return _table(("MPID", "Underlying", "Setting"), rows) if rows else "No setting is in force."


def changes_table(changes: list[Change]) -> str:
    rows = [(*name(c.mpid, c.underlying), _on_clouds(c.old), _setting(c.new)) for c in changes]
    return _table(("MPID", "Underlying", "Now", "New"), rows)


def sheet_table(sheet: Sheet) -> str:
    rows = [
        (
            record.mpid,
            record.action.value,
            "(all)" if record.action is Action.DELETE_ALL else record.underlying or "(default)",
            _setting(record.setting) if record.setting else "",
        )
        for record in sheet.records
    ]
    title = f"{counted(len(rows), 'record')}, {f'for {sheet.date}' if sheet.date else 'undated'}."
    return (
        f"{title}\n{_table(('MPID', 'Action', 'Underlying', 'Setting'), rows)}" if rows else title
    )


def _setting(setting: Setting | None) -> str:
    return f"{setting[0]}% in {setting[1]} ms" if setting else "none"


def _on_clouds(clouds: Mapping[str, Setting | None]) -> str:
    if len(set(clouds.values())) > 1:
        return "; ".join(f"cloud {cloud}: {_setting(each)}" for cloud, each in clouds.items())
    return _setting(next(iter(clouds.values()), None))


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
