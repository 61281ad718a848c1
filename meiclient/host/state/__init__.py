"""`state_dir`: what one host's processes share and keep. See docs/reference/storage.md."""

import datetime
import random
import time
from pathlib import Path

from meiclient.engine.front.basics import DeskRecord, Edit, HoldRecord, merged, next_revision
from meiclient.host.state.audit import AuditFiles
from meiclient.host.state.claims import ClaimFiles
from meiclient.host.state.holds import HoldFiles
from meiclient.host.state.ids import IdFiles
from meiclient.host.state.records import RecordFiles
from meiclient.model.config import Config
from meiclient.model.desk import withdrawals
from meiclient.model.desk.change import Content
from meiclient.model.states import Hold
from meiclient.model.values.times import from_epoch


class StateFolder:
    """The engine's `Store`, on disk. Making one touches nothing, and cannot fail."""

    def __init__(self, folder: Path, day: datetime.date) -> None:
        audit, records = AuditFiles(folder / "audit"), RecordFiles(folder / "desk")
        holds = HoldFiles(
            folder / "holds", lambda new: audit.append([each.audit_entry() for each in new])
        )
        claims = ClaimFiles(folder / "claims", day)
        self._random = random.Random()
        self.reserve_ids = IdFiles(folder / "ids", day).reserve
        self.holds, self.record_holds = holds.read, holds.save
        self.copy_holds = HoldFiles(folder / "holds", rule=merged).save
        self.desk_record, self._update, self._stand_in = (
            records.read,
            records.update,
            holds.stand_in,
        )
        self.append_audit, self.audit_log = audit.append, audit.read
        self.orphans, self.claim, self.release = claims.orphans, claims.claim, claims.release
        self.close, self.abandon = claims.close, claims.abandon

    def edit_desk_record(self, name: str, edit: Edit) -> bool:
        def with_stand_ins(before: Content) -> Content:
            return self._with_stand_ins(name, edit(before))

        return self._update(name, lambda stored: next_revision(stored, with_stand_ins))

    def copy_desk_record(self, name: str, record: DeskRecord) -> None:
        def if_later(stored: DeskRecord | None) -> DeskRecord | None:
            if stored and stored.revision >= record.revision:
                return None
            self._with_stand_ins(name, record.content)
            return record

        self._update(name, if_later)

    def _with_stand_ins(self, name: str, content: Content) -> Content:
        if name == withdrawals.RECORD:
            found = withdrawals.withdrawals_in(content)
            self._stand_in({each.underlying: self._as_hold(each) for each in found})
        return content

    def _as_hold(self, withdrawal: withdrawals.Withdrawal) -> HoldRecord:
        reason = f"part of it is withdrawn, which this release cannot do: {withdrawal.reason}"
        since = datetime.datetime.fromisoformat(withdrawal.time)
        return HoldRecord(self.new_id(), Hold(withdrawal.underlying, reason, since), lifted=False)

    def new_id(self) -> str:
        """With no system call, since the loop asks for it."""
        return self._random.randbytes(8).hex()


def trading_day(config: Config) -> datetime.date:
    return config.trading_date or from_epoch(time.time_ns()).date()


def open_folder(config: Config) -> StateFolder:
    """This host's store alone, even with a `[firm]`."""
    return StateFolder(config.state_dir, trading_day(config))
