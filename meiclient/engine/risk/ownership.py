"""Where this process may have liquidity, and where a dead one may have left some (promise 7)."""

from functools import partial

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.store import Pair
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.times import MS

_NO_ANSWER = "state_dir is not answering, so what is being quoted cannot be put on record."


class Ownership:
    """A claim is stored before there is any liquidity, which waits for that."""

    def __init__(self, context: Context, states: ProtectionStates) -> None:
        self._context = context
        self._states = states
        self.orphans: set[Pair] = set()
        self.claims: dict[ProtectionState, Future[None]] = {}  # stored, or being stored
        self._failures: dict[ProtectionState, Blocker] = {}  # until the next `retry`
        self.claimed: Signal[ProtectionState] = Signal()

    def load(self) -> Future[set[Pair]]:
        future = self._context.storage.ask(lambda store: store.orphans())
        future.then(lambda: self.orphans.update(() if future.error else future.value))
        return future

    def claim(self, state: ProtectionState) -> Blocker | None:
        if state not in self.claims and state not in self._failures:
            pair = state.pair
            future = self.claims[state] = self._context.storage.ask(lambda store: store.claim(pair))
            if not future.done:
                state.quoting.awaiting_store = True
                patience = self._context.config.session.request_timeout_ms * MS
                due = self._context.timers.now() + patience
                self._context.timers.timeout(due, partial(self._time_out, state, future))
            self.claimed.emit(state)
            future.then(partial(self._stored, state, future))
        return self._failures.get(state)

    def _time_out(self, state: ProtectionState, future: Future[None]) -> None:
        """The claim stays in the store's queue, and is good when it gets through."""
        if not future.done and self.claims.get(state) is future:
            self._failures[state] = Blocker(RefusalReason.STORAGE, _NO_ANSWER)
            self._resume(state)

    def _stored(self, state: ProtectionState, future: Future[None]) -> None:
        if self.claims.get(state) is not future:
            return
        if self._failures.pop(state, None):
            self._states.changed(state)
        if future.error:
            del self.claims[state]
            self._failures[state] = Blocker(RefusalReason.STORAGE, str(future.error))
        self._resume(state)

    def _resume(self, state: ProtectionState) -> None:
        if state.quoting.awaiting_store:
            state.quoting.awaiting_store = False
            self._states.changed(state)
            state.table.resume(state.quoting)

    def retry(self) -> None:
        """Let the claims that failed be tried again, in case the disk has been mended."""
        for state in [each for each in self._failures if each not in self.claims]:
            del self._failures[state]
            self._states.changed(state)

    def release(self, *states: ProtectionState) -> None:
        """Nothing of this process rests on these, and nothing of a dead one."""
        held = [each for each in states if each in self.claims or each.pair in self.orphans]
        if pairs := [state.pair for state in held]:
            self._context.storage.ask(lambda store: list(map(store.release, pairs)))
        for state in held:
            self.claims.pop(state, None)
            if state.pair in self.orphans:
                self.orphans.remove(state.pair)
                for each in self._states.of(state.underlying):
                    self._states.changed(each)
            self._states.changed(state)
            self._resume(state)
