"""The `[journal]` table of the config."""

from typing import Any

import attrs


def _flag(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not isinstance(value, bool):
        raise ValueError(f"{field.name} must be true or false, not {value!r}")


@attrs.frozen
class _Between:
    low: int
    high: int

    def __call__(self, _: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if type(value) is not int or not self.low <= value <= self.high:
            raise ValueError(
                f"{field.name} must be a whole number from {self.low} to {self.high}, not {value!r}"
            )


@attrs.frozen(kw_only=True)
class JournalConfig:
    """How the record of every byte on the MEI ports is kept.

    Attributes:
        enabled: Whether there is a journal at all.
        flush_ms: The longest a record waits before it is handed to the operating system.
        rotate_mb: A file that has reached this size is closed, and the next one started.
        keep_days: Journal files of days further back than this are deleted. `None` keeps all.
        warn_free_mb: A warning is logged while the disk has less room than this. 0 turns it off.
    """

    enabled: bool = attrs.field(default=True, validator=_flag)
    flush_ms: int = attrs.field(default=100, validator=_Between(1, 10_000))
    rotate_mb: int = attrs.field(default=1_000, validator=_Between(1, 1_000_000))
    keep_days: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(_Between(1, 36_500))
    )
    warn_free_mb: int = attrs.field(default=10_000, validator=_Between(0, 1_000_000_000))
