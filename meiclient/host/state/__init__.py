"""`state_dir`: what processes on one host share, and what outlasts them. See docs/storage.md."""

import datetime
import os
from pathlib import Path

from meiclient.host.state.claims import ClaimFiles
from meiclient.host.state.holds import HoldFiles
from meiclient.host.state.ids import IdFiles


class StateFolder:
    """The engine's `Store`, on disk. Making one touches nothing, and cannot fail."""

    def __init__(self, folder: Path, day: datetime.date) -> None:
        holds, claims = HoldFiles(folder / "holds"), ClaimFiles(folder / "claims", day)
        self.reserve_ids = IdFiles(folder / "ids", day).reserve
        self.holds, self.save_hold = holds.read, holds.save
        self.orphans, self.claim, self.release = claims.orphans, claims.claim, claims.release
        self.close, self.abandon = claims.close, claims.abandon

    def new_id(self) -> str:
        return os.urandom(8).hex()
