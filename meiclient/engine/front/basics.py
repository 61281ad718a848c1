"""The plain types that the engine shares with the layers above it."""

from collections.abc import Callable

from meiclient.engine.core import is_compiled
from meiclient.engine.outbox import Ticket as Future
from meiclient.engine.outbox import log
from meiclient.engine.store import HoldRecord, MemoryStore, Pair, Store, next_ids, next_record
from meiclient.engine.timers import NEVER, Timers

__all__ = [
    "NEVER",
    "Callback",
    "Future",
    "HoldRecord",
    "MemoryStore",
    "Pair",
    "Store",
    "Timers",
    "is_compiled",
    "log",
    "next_ids",
    "next_record",
    "run_all",
]

Callback = Callable[[], object]


def run_all(callbacks: list[Callback]) -> None:
    for callback in callbacks:
        try:
            callback()
        except Exception:
            log.exception("A callback raised. The session carries on.")
