"""A dead owner's last fills: says that they may be missing, and settles that from any drop."""

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.risk.completeness import Completeness
from meiclient.engine.risk.drops import Drops
from meiclient.engine.risk.protection import ProtectionState
from meiclient.engine.risk.shares import Shares
from meiclient.model.firm.items import Gap


class FirmGaps:
    """A process with a drop answers a gap once it has published all trades up to hearing of it.

    Attributes:
        made: An item to publish.
    """

    def __init__(
        self, context: Context, completeness: Completeness, shares: Shares, drops: Drops | None
    ) -> None:
        self._context = context
        self._completeness = completeness
        self._shares = shares
        self._drops = drops
        self._ours: dict[str, str | None] = {}  # by cloud, the ID of the latest once it has one
        self._open: dict[Gap, int] = {}  # with when each was heard of
        self.made: Signal[Gap] = Signal()

    def on_orphan_cancelled(self, state: ProtectionState) -> None:
        if not self._shares.had_our_ports(state):
            cloud = state.cloud.name
            self._completeness.note_gap(_text(cloud), state.cloud)
            if self._ours.get(cloud, "") is not None:  # one item does for a whole take-over
                self._ours[cloud] = None
                self._context.timers.after(0, lambda: self._ask(cloud))

    def _ask(self, cloud: str) -> None:
        id = self._ours[cloud] = self._context.storage.new_id()
        self.made.emit(Gap(id, cloud, is_settled=False))

    def add(self, gap: Gap) -> None:
        if not gap.is_settled:
            self._open[gap] = self._context.timers.now()
            return
        self._open.pop(gap._replace(is_settled=False), None)
        if self._ours.get(gap.cloud) == gap.id:
            self._completeness.close_gap(_text(gap.cloud))

    def answer(self) -> None:
        for gap, heard_at in list(self._open.items()):
            known = self._drops.read_until(gap.cloud) if self._drops else None
            if known is not None and known >= heard_at:
                self.made.emit(gap._replace(is_settled=True))


def _text(cloud: str) -> str:
    return (
        f"The last owner of quotes on cloud {cloud} died on other ports, "
        "so its last fills may be missing."
    )
