"""Where this process may have liquidity, and where a dead one may have left some (promise 7)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.store import Pair
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.errors import StorageError
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.times import MS

if TYPE_CHECKING:
    from meiclient.engine.risk.leases import Leases

_NO_ANSWER = "{} is not answering, so what is being quoted cannot be put on record."


class Ownership:
    """A claim is stored before there is any liquidity, which waits for that.

    With a `[firm]` it waits for the lease too, and then for `before_quoting`. A lease outlasts the
    claim, so that a mass cancel hands nothing to a standby.
    """

    def __init__(self, context: Context, states: ProtectionStates) -> None:
        self._context = context
        self._states = states
        self.orphans: set[Pair] = set()
        self.claims: dict[ProtectionState, Future[None]] = {}  # stored, or being stored
        self._failures: dict[ProtectionState, Blocker] = {}  # until the next `retry`
        self.leases: Leases | None = None
        self.before_quoting: Callable[[ProtectionState], Future[None]] | None = None
        self.claimed: Signal[ProtectionState] = Signal()

    def load(self) -> Future[set[Pair]]:
        future = self._context.storage.ask(lambda store: store.orphans())
        future.then(lambda: self.orphans.update(() if future.error else future.value))
        return future

    def claim(self, state: ProtectionState) -> Blocker | None:
        if state not in self.claims and state not in self._failures:
            pair = state.pair
            future = self._context.storage.ask(lambda store: store.claim(pair))
            if self.leases:
                future = self._context.outbox.gather("", [self._lease(self.leases, state), future])
            self.claims[state] = future
            if not future.done:
                state.quoting.awaiting_store = True
                patience = self._context.config.session.request_timeout_ms * MS
                due = self._context.timers.now() + patience
                self._context.timers.timeout(due, partial(self._time_out, state, future))
            self.claimed.emit(state)
            future.then(partial(self._stored, state, future))
        return self._failures.get(state)

    def _lease(self, leases: Leases, state: ProtectionState) -> Future[None]:
        outbox, future, asked = self._context.outbox, Future[None](""), leases.claim([state.pair])

        def answer() -> None:
            if asked.error:
                outbox.fail(future, asked.error)
            elif asked.value:
                outbox.fail(future, leases.refusal(state.pair, asked.value[state.pair]).error())
            elif self.before_quoting:
                self.before_quoting(state).then(lambda: outbox.succeed(future, None))
            else:
                outbox.succeed(future, None)

        asked.then(answer)
        return future

    def inherit(self, state: ProtectionState) -> None:
        """Its last owner, perhaps on another host, never released it."""
        self.orphans.add(state.pair)
        for each in self._states.of(state.underlying):
            self._states.changed(each)

    def in_use(self) -> set[Pair]:
        return self.orphans | {state.pair for state in self.claims}

    def _time_out(self, state: ProtectionState, future: Future[None]) -> None:
        """The claim stays in the store's queue, and is good when it gets through."""
        if not future.done and self.claims.get(state) is future:
            text = _NO_ANSWER.format(
                "state_dir or the firm's server" if self.leases else "state_dir"
            )
            self._failures[state] = Blocker(RefusalReason.STORAGE, text)
            self._resume(state)

    def _stored(self, state: ProtectionState, future: Future[None]) -> None:
        if self.claims.get(state) is not future:
            return
        if self._failures.pop(state, None):
            self._states.changed(state)
        if future.error and not isinstance(future.error, StorageError):
            self.release(state)  # there is no lease, and `Leases.blocker` says why
        elif future.error:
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
            if self.claims.pop(state, None):
                self._failures.pop(state, None)  # that was its wait, which is over
            if state.pair in self.orphans:
                self.orphans.remove(state.pair)
                for each in self._states.of(state.underlying):
                    self._states.changed(each)
            self._states.changed(state)
            self._resume(state)
