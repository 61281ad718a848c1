"""Puts changed limits in force, and withdraws what no longer fits."""

from collections.abc import Sequence

from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.control.desk.records import Follower
from meiclient.engine.control.desk.unfit import Unfit
from meiclient.engine.risk.limits import LimitBook
from meiclient.model.catalogue import Catalogue
from meiclient.model.desk.limits import RECORD, LimitChange, LimitsInForce, Name, changes_in
from meiclient.model.values.symbols import near_match


class LimitChanges:
    """`withdrawn` is how many sides and eQuotes the latest change took down."""

    def __init__(
        self, context: Context, catalogue: Catalogue, limits: LimitBook, unfit: Unfit
    ) -> None:
        self._context = context
        self._catalogue = catalogue
        self._limits = limits
        self._unfit = unfit
        self._stored: dict[Name, LimitChange] = {}
        self._unstored: dict[Name, LimitChange] = {}  # this process's own, which bind it meanwhile
        self._obeyed: dict[Name, LimitChange] = {}
        self._applying = context.outbox.succeed(Future[None](""), None)
        self.followers = [Follower(RECORD, changes_in, self._obey)]
        self.withdrawn = 0
        self.changed: Signal[str] = Signal()  # an underlying's limits

    def _obey(self, stored: Sequence[LimitChange]) -> Future[None]:
        """A later word on a limit, from anyone, ends what this process could not store."""
        before, self._stored = self._stored, {each.name: each for each in stored}
        for name, ours in list(self._unstored.items()):
            theirs = self._stored.get(name)
            if theirs != before.get(name) and not (theirs and theirs.moment < ours.moment):
                del self._unstored[name]
        return self._apply()

    def bind(self, changes: Sequence[LimitChange], cleared: Sequence[Name]) -> None:
        """Obey this process's changes now, so that a tighter limit does not wait for the disk."""
        for name in cleared:
            self._unstored.pop(name, None)
        self._unstored |= {each.name: each for each in changes}
        self._apply()

    def release(self, changes: Sequence[LimitChange]) -> None:
        """They have been stored, so the store now says whether they stand."""
        self._unstored = {
            name: each for name, each in self._unstored.items() if each not in changes
        }
        self._apply()

    def report_unused(self) -> None:
        listed = self._catalogue.groups
        for name in self._limits.in_force.changes:
            if name is not None and name not in listed:
                hint = f" Did you mean {near}?" if (near := near_match(name, listed)) else ""
                text = f"Limits were changed for {name}, which this session does not list.{hint}"
                self._context.outbox.warn("unused limit change", text)
                return

    def _apply(self) -> Future[None]:
        context, before = self._context, self._obeyed
        self._obeyed = after = self._stored | self._unstored
        names = [name for name in before | after if before.get(name) != after.get(name)]
        if not names:
            return self._applying
        self._limits.in_force = LimitsInForce(context.config.limits, after.values())
        words = (str(after.get(name) or f"no longer {before[name]}") for name in names[:100])
        context.outbox.note(f"Limits changed: {', '.join(words)}")

        scopes, listed = dict.fromkeys(scope for scope, _ in names), self._catalogue.groups
        underlyings = list(listed) if None in scopes else [s for s in scopes if s in listed]
        collar = any(key.startswith(("collar", "reference")) for _, key in names)
        changed: list[str] = []
        done, count = Future[None](""), self._unfit.count

        def load(part: Sequence[str]) -> None:
            for name in filter(self._limits.reload, part):
                changed.append(name)
                self.changed.emit(name)
            context.work.invalidate_permissions()

        def finish() -> None:
            self.withdrawn = self._unfit.count - count
            context.outbox.succeed(done, None)

        context.in_slices(underlyings, load).then(
            lambda: self._unfit.withdraw(self._unfit.rows_of(changed), collar=collar).then(finish)
        )
        self._applying = context.outbox.gather("", [self._applying, done])
        return self._applying
