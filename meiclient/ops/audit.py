"""The audit log: who did what to a strategy, when and why."""

import datetime
from collections.abc import Iterator

from meiclient.engine.front.basics import AuditEntry
from meiclient.host.firm.store import open_store
from meiclient.model.config import Config
from meiclient.model.values.times import EXCHANGE_ZONE


def append(config: Config, action: str, subject: str, reason: str) -> None:
    """Put on record what this user has just done. It blocks, and logs an error if it fails."""
    entry = AuditEntry(datetime.datetime.now(EXCHANGE_ZONE), action, subject, reason)
    open_store(config).append_audit([entry])


def entries(config: Config, since: datetime.date = datetime.date.min) -> Iterator[AuditEntry]:
    """Oldest first. Raises `StorageError`."""
    return open_store(config).audit_log(since)
