"""The plain types that the engine shares with the layers above it."""

from collections.abc import Callable

from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import log
from meiclient.engine.base.storage import Job
from meiclient.engine.base.store import (
    UNREADABLE,
    AuditEntry,
    DeskRecord,
    Edit,
    HoldRecord,
    MemoryStore,
    Pair,
    Store,
    commit,
    merged,
    next_ids,
    next_record,
    next_revision,
)
from meiclient.engine.base.timers import NEVER, Timers
from meiclient.engine.core import is_compiled

__all__ = [
    "NEVER",
    "UNREADABLE",
    "AuditEntry",
    "Callback",
    "DeskRecord",
    "Edit",
    "Future",
    "HoldRecord",
    "Job",
    "MemoryStore",
    "Pair",
    "Store",
    "Timers",
    "commit",
    "is_compiled",
    "log",
    "merged",
    "next_ids",
    "next_record",
    "next_revision",
    "run_all",
]

Callback = Callable[[], object]


def run_all(callbacks: list[Callback]) -> None:
    for callback in callbacks:
        try:
            callback()
        except Exception:
            log.exception("A callback raised. The session carries on.")
