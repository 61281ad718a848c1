"""Splits `max_position` equally among the MPIDs that have quoted an underlying today."""

from collections import defaultdict
from functools import partial

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.core.risk import RiskChecks
from meiclient.engine.risk.firm_positions import FirmPositions
from meiclient.engine.risk.ownership import Ownership
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.engine.transport.cloud import Cloud
from meiclient.model.catalogue import Catalogue
from meiclient.model.firm.items import Quoter, digest
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS

_MOST_SHARES = 100  # which keeps the core's arithmetic in range


class Shares:
    """An MPID's share is with the process that last announced that it would quote there.

    Attributes:
        shrunk: This process has less of an underlying's limit than it had.
    """

    def __init__(
        self,
        context: Context,
        catalogue: Catalogue,
        checks: RiskChecks,
        states: ProtectionStates,
        ownership: Ownership,
        positions: FirmPositions,
        lease_ms: int,
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._checks = checks
        self._states = states
        self._ownership = ownership
        self._positions = positions
        self._lease_ms = lease_ms
        self._process = context.storage.new_id()
        self._announced = 0
        self._latest: defaultdict[str, dict[str, Quoter]] = defaultdict(dict)  # by underlying, MPID
        self._others: dict[tuple[str, str], Quoter] = {}  # another process's latest, by pair
        self._quoted: set[str] = set()  # the underlyings for which this process has announced
        self._joining: set[ProtectionState] = set()
        self._ports: dict[Cloud, str] = {}
        self.shrunk: Signal[str] = Signal()

    def announcement(self, state: ProtectionState) -> Quoter | None:
        """What the firm must be told before this process quotes there, if anything."""
        latest = self._latest[state.underlying].get(state.pair[0])
        if latest and latest.process == self._process:
            return None
        self._announced += 1
        self._quoted.add(state.underlying)
        return Quoter(*state.pair, self._ports_of(state.cloud), self._process, self._announced)

    def _ports_of(self, cloud: Cloud) -> str:
        if cloud not in self._ports:
            logins = [(p.config.address, p.config.username) for p in cloud.ports if p.replay]
            self._ports[cloud] = digest(sorted(logins))
        return self._ports[cloud]

    def had_our_ports(self, state: ProtectionState) -> bool:
        """Whether the last owner's fills are replayed to this process."""
        last = self._others.get(state.pair)
        return last is not None and last.ports == self._ports_of(state.cloud)

    def add(self, quoter: Quoter) -> None:
        name = quoter.underlying
        latest = self._latest[name]
        latest[quoter.mpid] = quoter
        if quoter.process != self._process:
            self._others[quoter.mpid, name] = quoter
        if name not in self._quoted or not (ours := self._ours(name)):
            return
        number, shares = self._catalogue.groups[name], min(len(latest), _MOST_SHARES)
        had, had_of = self._checks.shares.pop(number, (1, 1))
        self._positions.set_quoted_here(name, ours)
        if len(ours) < shares:
            self._checks.shares[number] = len(ours), shares
            if len(ours) * had_of < had * shares:
                self.shrunk.emit(name)

    def _ours(self, underlying: str) -> set[str]:
        """A live claim counts, since a process that was frozen may announce itself late."""
        latest, claims = self._latest[underlying], self._ownership.claims
        return {
            mpid
            for mpid in self._context.config.mpids
            if mpid in latest
            if latest[mpid].process == self._process or self._states.get(mpid, underlying) in claims
        }

    def begin(self, state: ProtectionState) -> None:
        """Its announcement is out. If that made others' shares smaller, give them time.

        Within a lease they have either heard and made room, or lost the server and withdrawn.
        """
        last, latest = self._others.get(state.pair), self._latest[state.underlying].values()
        is_handed_over = last and all(each.process != last.process for each in latest)
        if state.number in self._checks.shares and not is_handed_over:
            self._joining.add(state)
            self._states.changed(state)
            self._context.timers.after(self._lease_ms * MS, partial(self._joined, state))

    def _joined(self, state: ProtectionState) -> None:
        self._joining.discard(state)
        self._states.changed(state)

    def blocker(self, state: ProtectionState) -> Blocker | None:
        if state not in self._joining or state.quoting.risk.max_position < 0:
            return None
        text = (
            f"{state.pair[0]} has just taken a share of max_position in {state.underlying}, and "
            f"other processes have {self._lease_ms:,} ms to make room. Try again then."
        )
        return Blocker(RefusalReason.POSITION_UNKNOWN, printable(text))
