"""Changes of owner: taking pairs over, standing by for them, and letting them go."""

from collections.abc import Sequence
from functools import partial

from meiclient.engine.base.context import Context
from meiclient.engine.base.firm import Want
from meiclient.engine.base.futures import Future
from meiclient.engine.base.store import Pair
from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets
from meiclient.engine.control.rollover import Rollover
from meiclient.engine.risk.holds import Holds
from meiclient.engine.risk.leases import Leases, Refusals
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.engine.transport.port import Port
from meiclient.model.errors import NotSent
from meiclient.model.states import Scope


class Handover:
    def __init__(
        self,
        context: Context,
        ports: list[Port],
        states: ProtectionStates,
        holds: Holds,
        leases: Leases,
        cancels: MassCancels,
        resets: Resets,
        rollover: Rollover,
    ) -> None:
        self._context = context
        self._ports = ports
        self._states = states
        self._holds = holds
        self._leases = leases
        self._cancels = cancels
        self._resets = resets
        self._rollover = rollover
        self._in_flight: list[ProtectionState] = []  # lost, with quotes still unanswered

    # Taking.

    def take_over(
        self, what: str, mpid: str, underlyings: Sequence[str], *audit: str, force: bool
    ) -> Future[None]:
        """Its cancels wait for the lease, and its resets and any quotes wait behind those."""
        outbox, future, leases = self._context.outbox, Future[None](what), self._leases
        pairs = [(mpid, name) for name in underlyings]
        asked = leases.ask(pairs, Want.FORCE if force else Want.TAKE)
        if asked.error:
            return outbox.fail(future, asked.error)
        delay = 0 if asked.done else 2 * leases.length
        taken = self._resets.take_over(what, mpid, underlyings, *audit, delay=delay)
        taken.what = ""

        def go_on() -> None:
            error = asked.error or self._first_refusal(asked.value)
            refused = [pair for pair in pairs if not (leases.owns(pair) or leases.taking[pair])]
            for state in [self._states.get(*pair) for pair in refused]:
                self._resets.drop_unsent(state, Scope.ALL, "another process's lease")
                for cancel in self._cancels.covering(state):
                    if cancel.takes_over and not cancel.ports:
                        cancel.finish("not sent, for want of the lease")
            self._cancels.on_lease_news()
            taken.then(lambda: outbox.finish(future, error or taken.error))

        asked.then(go_on)
        return future

    def check_owner(self, state: ProtectionState) -> Future[None]:
        """It fails if another process owns the pair, or may."""
        outbox, future, leases = self._context.outbox, Future[None](""), self._leases

        def check() -> None:
            if leases.owns(state.pair):
                outbox.succeed(future, None)
            else:
                asked = leases.ask([state.pair], Want.WATCH)
                asked.then(partial(answer, asked))

        def answer(asked: Future[Refusals]) -> None:
            outbox.finish(future, asked.error or self._first_refusal(_live(asked.value)))

        if leases.owns(state.pair):
            leases.when_sure(future, check)
        else:
            check()
        return future

    def _first_refusal(self, refusals: Refusals) -> Exception | None:
        return next((self._leases.refusal(*each).error() for each in refusals.items()), None)

    def stand_by(self, pairs: Sequence[Pair], patience: int) -> Future[None]:
        """Lease them all, once none has a live owner. It fails with one that outlasts `patience`.

        Taking those that are free before then would keep them from an owner that is well.
        """
        context, leases, future = self._context, self._leases, Future[None]("")
        deadline = context.timers.now() + patience

        def ask(some: Sequence[Pair], want: Want) -> None:
            asked = leases.ask(some, want)
            asked.then(lambda: follow(some, want, asked))

        def follow(some: Sequence[Pair], want: Want, asked: Future[Refusals]) -> None:
            live = {} if asked.error else _live(asked.value)
            error = asked.error or self._first_refusal(live)
            if error and (context.run.closing or context.timers.now() >= deadline):
                context.outbox.fail(future, error)
            elif error:  # one that is owned is enough to watch
                context.timers.after(leases.step, partial(ask, [*(live or some)][:1], Want.WATCH))
            elif want is Want.WATCH:
                ask(pairs, Want.TAKE if some is pairs else Want.WATCH)
            else:  # what is on hold gets no take-over, but must not stay in doubt
                if held := [pair for pair in pairs if self._holds.covering(pair[1])]:
                    self._cancels.start("cancel what is on hold", held, Scope.ALL)
                for pair in held:
                    self._states.get(*pair).wanted = True  # so that a lift resets it
                context.outbox.succeed(future, None)

        def fail_if_closed() -> bool:
            if context.run.closed:
                context.outbox.fail(future, NotSent("The session has closed."))
            return future.done

        context.work.watchers.append(fail_if_closed)
        ask(pairs, Want.WATCH)
        return future

    # Letting go.

    def on_asked_for(self, pairs: list[Pair]) -> None:
        """They are still this process's to cancel, so that no quote outlives its lease."""
        cancel = self._cancels.start("cancel for a new owner", pairs, Scope.ALL)
        cancel.what = ""
        cancel.then(lambda: self._leases.give_up([] if cancel.error else pairs))

    def on_lost(self, state: ProtectionState, owner: str) -> None:
        """The new owner's cancel has ended what rested. Whatever is unsent would hit its quotes."""
        for cancel in [each for each in self._cancels.covering(state) if each.leases]:
            cancel.confirmed = cancel.underlying is not None
            cancel.finish(f"{state.underlying} was taken over by {owner}")
            if cancel.underlying is None:
                self._cancels.start("cancel the rest", [(state.mpid, None)], cancel.scope)
        state.wanted = False
        self._forget(state)
        if state.quoting.in_flight:
            if not self._in_flight:
                self._context.timers.after(self._leases.step, self._await_answers)
            self._in_flight.append(state)

    def _forget(self, state: ProtectionState) -> None:
        self._rollover.forget(state, "a change of owner")

    def _await_answers(self) -> None:
        """Until a quote is answered it counts as standing, and so might be withdrawn."""
        for state in self._in_flight:
            if state.pair not in self._leases.held:
                self._forget(state)
        self._in_flight = [state for state in self._in_flight if state.quoting.in_flight]
        if self._in_flight:
            self._context.timers.after(self._leases.step, self._await_answers)
        self.move_fence(self._leases.fence)

    def move_fence(self, fence: int) -> None:
        for port in self._ports:
            port.pipe.fence = 0 if self._in_flight else fence
        self._context.work.dirty = True


def _live(refusals: Refusals) -> Refusals:
    return {pair: owner for pair, owner in refusals.items() if owner.is_live}
