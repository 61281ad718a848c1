"""The fewest changes that take the settings in force to those that a file describes."""

from collections.abc import Collection, Mapping

from attrs import frozen

from meiclient.model.errors import InvalidArgument
from meiclient.ops.arm.sheet import Record, Setting
from meiclient.ops.arm.values import Action

Key = tuple[str, str | None]  # an MPID, and an underlying or its default
# What each cloud has. A default is kept by every cloud, and they can differ (MEI 3.2).
InForce = Mapping[Key, Mapping[str, Setting | None]]


@frozen
class Change:
    mpid: str
    underlying: str | None
    old: Mapping[str, Setting | None]
    new: Setting | None


def check_names(records: list[Record], column: str, known: Collection[str], problem: str) -> None:
    """Raises `InvalidArgument` for the first record whose MPID, or underlying, is not known."""
    for record in records:
        name = getattr(record, column)
        if name is not None and name not in known:
            raise InvalidArgument(
                f"Cell {record.cells[column]}: {name} {problem}. Nothing was sent."
            )


def plan(records: list[Record], in_force: InForce) -> list[Change]:
    """Records count in order. Only their net effect is sent, and deletions last.

    So DeleteAll and then Set never leaves an underlying, even briefly, on a looser setting.
    """
    cleared_at = {
        record.mpid: at for at, record in enumerate(records) if record.action is Action.DELETE_ALL
    }
    wanted: dict[Key, Setting | None] = {key: None for key in in_force if key[0] in cleared_at}
    for at, record in enumerate(records):
        if at > cleared_at.get(record.mpid, -1):
            wanted[record.mpid, record.underlying] = record.setting
    changes = [
        Change(*key, in_force.get(key, {}), new)
        for key, new in wanted.items()
        if (set(in_force.get(key, {}).values()) or {None}) != {new}
    ]
    return sorted(changes, key=lambda each: (each.new is None, each.mpid, each.underlying or ""))
