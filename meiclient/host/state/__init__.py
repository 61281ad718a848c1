"""`state_dir`: what processes on one host share, and what outlasts them. See docs/storage.md."""

import datetime
import random
import time
from pathlib import Path

from meiclient.engine.front.basics import Store
from meiclient.host.state.audit import AuditFiles
from meiclient.host.state.claims import ClaimFiles
from meiclient.host.state.holds import HoldFiles
from meiclient.host.state.ids import IdFiles
from meiclient.host.state.records import RecordFiles
from meiclient.model.config import Config
from meiclient.model.values.times import from_epoch


class StateFolder:
    """The engine's `Store`, on disk. Making one touches nothing, and cannot fail."""

    def __init__(self, folder: Path, day: datetime.date) -> None:
        audit, records = AuditFiles(folder / "audit"), RecordFiles(folder / "desk")
        holds = HoldFiles(folder / "holds", lambda record: audit.append([record.audit_entry()]))
        claims = ClaimFiles(folder / "claims", day)
        self._random = random.Random()
        self.reserve_ids = IdFiles(folder / "ids", day).reserve
        self.holds, self.record_hold = holds.read, holds.save
        self.desk_record, self.edit_desk_record = records.read, records.update
        self.append_audit, self.audit_log = audit.append, audit.read
        self.orphans, self.claim, self.release = claims.orphans, claims.claim, claims.release
        self.close, self.abandon = claims.close, claims.abandon

    def new_id(self) -> str:
        """With no system call, since the loop asks for it."""
        return self._random.randbytes(8).hex()


def open_store(config: Config) -> Store:
    """The store of a config's processes, for a command that runs no session."""
    return StateFolder(config.state_dir, config.trading_date or from_epoch(time.time_ns()).date())
