"""Which pairs of MPID and underlying this process owns, among all of a firm's (promise 15).

The exchange checks no token, so an owner fences itself. It counts its lease from when it asked,
and gives up a tenth early. From then on it sends nothing until it has asked the server again.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial

from attrs import define

from meiclient.engine.base.blocker import Blocker
from meiclient.engine.base.context import Context
from meiclient.engine.base.firm import Owner, Renewal, Renewed, Want
from meiclient.engine.base.futures import Future
from meiclient.engine.base.signals import Signal
from meiclient.engine.base.store import Pair
from meiclient.engine.base.timers import NEVER
from meiclient.engine.risk.protection import ProtectionState, ProtectionStates
from meiclient.model.errors import NotSent
from meiclient.model.events import FirmOutage, LeaseLost
from meiclient.model.firm_config import FirmConfig
from meiclient.model.refusals import RefusalReason
from meiclient.model.values.symbols import printable
from meiclient.model.values.times import MS, SECOND

Refusals = dict[Pair, Owner]

_FIRST_ANSWER = 2 * SECOND  # it includes importing the client, and connecting


@define(eq=False)
class _Ask:
    pairs: list[Pair]
    want: Want
    future: Future[Refusals]


class Leases:
    """One request is on its way at a time, with all that has been wanted since the last.

    Attributes:
        held: Each pair that it owns, with its fencing token: 0 if taken during an outage.
        taken: Those that it owned and has lost, while they are another's.
        taking: Those that it is waiting to take over, each with how many calls are.
        outage: Why it cannot renew, or `None`.
        fence: The time from which nothing but an operator's cancel may be sent.
        ready: Settles once the server grants leases, or is known to be out of reach.
    """

    def __init__(self, context: Context, states: ProtectionStates, config: FirmConfig) -> None:
        self._context = context
        self._states = states
        self._now = context.timers.now
        self.length = config.lease_ms * MS
        self.step = min(self.length // 10, 100 * MS)
        self.continues = config.on_outage == "continue"
        self.held: dict[Pair, int] = {}
        self.taken: set[Pair] = set()
        self.outage: str | None = None
        self.fence = NEVER
        self.ready: Future[None] = Future("")
        self._others: Refusals = {}  # where it has been refused, or has lost
        self._yielding: dict[Pair, tuple[str, int]] = {}  # to whom, and by when
        self._asks: list[_Ask] = []
        self.taking = Counter[Pair]()
        self._unsure: set[Pair] = set()  # asked for in a request that had no answer
        self._releases: set[Pair] = set()
        self._when_sure: dict[object, Callable[[], object]] = {}
        self._number = 0
        self._is_asking = self._is_due = self._has_failed = False
        self._renewed_at = -NEVER  # when it made the last request that was confirmed
        self._asked_at = self._ticked_at = 0
        self._waited = 0  # for an answer, while this process was running
        self._blind_until = 0  # it has just failed to find out, and may act on that until then
        self.problem = ""  # with the latest request

        self.fence_moved: Signal[int] = Signal()
        self.inherited: Signal[ProtectionState] = Signal()
        self.asked_for: Signal[list[Pair]] = Signal()  # by force. Answer with `give_up`.
        self.lost: Signal[ProtectionState, str] = Signal()
        self.outage_began: Signal[[]] = Signal()
        self.reachable: Signal[[]] = Signal()  # during an outage. Answer with `end_outage`.

    # What may be done.

    def blocker(self, state: ProtectionState, *, quotes: bool) -> Blocker | None:
        pair = state.pair
        if self._context.run.closing:
            return None
        if self.outage and not self.continues:
            return self._outage_blocker()
        if pair in self._yielding:
            return self.refusal(pair, Owner(self._yielding[pair][0], True))
        if pair in self._others and not (quotes and self.taking[pair]):
            return self.refusal(pair, self._others[pair])
        return None

    def _outage_blocker(self) -> Blocker:
        text = f"{self.outage} Quoting can go on when it is back."
        return Blocker(RefusalReason.FIRM_OUTAGE, text)

    def refusal(self, pair: Pair, owner: Owner) -> Blocker:
        what, call = f"{pair[1]} for {pair[0]}", self._states.call("take_over", self._state(pair))
        if owner.is_live:
            text = f"{what} is owned by {owner.name}. Stop that, or call {call[:-1]}, force=True)."
            return Blocker(RefusalReason.NOT_OWNER, printable(text))
        text = f"{owner.name} stopped while it owned {what}, so what rests there is unknown."
        return Blocker(RefusalReason.IN_DOUBT, printable(f"{text} Call {call}."))

    def owns(self, pair: Pair) -> bool:
        return pair in self.held and pair not in self._yielding

    def is_abandoned(self, pair: Pair) -> bool:
        return pair in self._others and not self._others[pair].is_live

    def must_ask_first(self, mpid: str, underlying: str | None, takes_over: bool) -> bool:
        """Whether a cancel there might hit an owner that this process has yet to hear of."""
        if takes_over and self.taking[mpid, underlying or ""]:
            return True
        return self._now() >= self.fence and (underlying is None or (mpid, underlying) in self.held)

    def taken_by(self, mpid: str, underlying: str | None) -> str | None:
        """The live owner of a pair that this process has lost."""
        pair = mpid, underlying or ""
        return self._state(pair).other_owner if pair in self.taken else None

    def as_owner(self, underlying: str, action: Callable[[], object]) -> None:
        """Act if it owns the underlying for any MPID, as soon as that can be known."""

        def act() -> None:
            if any((mpid, underlying) in self.held for mpid in self._context.config.mpids):
                action()

        self.when_sure(underlying, act)

    def when_sure(self, key: object, action: Callable[[], object]) -> None:
        """Only a cancel may go blind. Of the actions that wait under one key, the first is kept."""
        is_blind = self.held and not self.continues and self._now() >= self._ends
        if is_blind or self._now() >= self.fence:
            self._when_sure.setdefault(key, action)
        else:
            action()

    # Asking.

    def start(self) -> None:
        self._ticked_at = self._now()
        self._renew()
        self._context.timers.after(self.step, self._tick)

    def ask(self, pairs: Iterable[Pair], want: Want) -> Future[Refusals]:
        """It answers with the owners of those that this process does not then own."""
        ask = _Ask([pair for pair in pairs if not self.owns(pair)], want, Future(""))
        if self._context.run.closed:
            return self._context.outbox.fail(ask.future, NotSent("The session has closed."))
        if self.outage and not self.continues:
            return self._context.outbox.fail(ask.future, self._outage_blocker().error())
        if not ask.pairs:
            return self._context.outbox.succeed(ask.future, {})
        self._asks.append(ask)
        if want >= Want.TAKE:
            self.taking.update(ask.pairs)
            ask.future.then(partial(self.taking.subtract, ask.pairs))
        self._renew_soon()
        return ask.future

    def claim(self, pairs: Iterable[Pair]) -> Future[Refusals]:
        return self.ask(pairs, Want.CLAIM)

    def _renew_soon(self) -> None:
        if not self._is_due:
            self._is_due = True
            self._context.timers.after(0, self._renew)

    def _renew(self) -> None:
        if self._is_asking or self._context.run.closed:
            return
        asks, wants = self._asks.copy(), dict.fromkeys([*self._others, *self._unsure], Want.WATCH)
        for ask in sorted(asks, key=lambda each: each.want):
            wants.update(dict.fromkeys(ask.pairs, ask.want))
        self._unsure.update(pair for pair, want in wants.items() if want)
        self._is_asking, self._is_due, self._asked_at = True, False, self._now()
        request = self._request(wants)
        future = self._context.storage.ask_firm(lambda firm: firm.server.renew(request), "lease")
        future.then(partial(self._answered, request, asks, future))

    def _request(self, wants: dict[Pair, Want], *, is_last: bool = False) -> Renewal:
        self._number += 1
        return Renewal(
            number=self._number,
            held=self.held.copy(),
            is_current=self.continues or self._now() < self._ends,
            wants=wants,
            releases=sorted(self._releases),
            is_last=is_last,
        )

    @property
    def _ends(self) -> int:
        return self._renewed_at + self.length * 9 // 10

    @property
    def _is_overdue(self) -> bool:
        """What is left of the lease is for withdrawing."""
        return self._now() >= self._renewed_at + self.length * 6 // 10

    def _tick(self) -> None:
        if self._context.run.closed:
            return
        now = self._now()
        self._context.timers.after(self.step, self._tick)
        if now - self._ticked_at > self.length // 3:  # its own stall says nothing of the server
            self._waited = self._blind_until = 0
        elif self._is_asking or self._waited:
            self._waited += self.step
        self._ticked_at = now
        self.give_up([pair for pair, (_, due) in self._yielding.items() if now >= due])
        is_first = self._renewed_at == -NEVER
        if self._waited >= max(self.length // 3, _FIRST_ANSWER * is_first):
            self._failed("The firm's server is not answering.")
        elif self.held and self._is_overdue and now < self._ends:
            self._begin_outage()
        is_waiting = self._asks or self._releases or self._waited or not self.ready.done
        if is_waiting or self.outage or now >= self._renewed_at + self.length // 6:
            self._renew()

    # Answers.

    def _answered(self, request: Renewal, asks: list[_Ask], future: Future[Renewed]) -> None:
        self._is_asking = False
        if self._context.run.closed:
            return
        if future.error is None:
            self._releases.difference_update(request.releases)
            self._apply(request, asks, future.value)
        elif self._has_failed or self._now() - self._asked_at < self.length // 2:
            self._failed(str(future.error))  # one late failure may mean only that it slept
        self._has_failed = future.error is not None
        if self._is_due:
            self._context.timers.after(0, self._renew)

    def _apply(self, request: Renewal, asks: list[_Ask], answer: Renewed) -> None:
        ends = self._ends
        for pair, owner in answer.owners.items():
            if pair in request.held and pair in self.held:
                self._lose(pair, owner)
        self.held.update({p: token for p, token in answer.granted.items() if p in self.held})
        asked = [pair for pair in answer.heirs if self.owns(pair)]
        self._yielding.update({pair: (answer.heirs[pair], ends) for pair in asked})
        # The server took its word that its lease was current, which it may no longer have been.
        is_late = request.is_current and not self.continues and self._now() >= ends
        if answer.is_confirmed and not (is_late and request.held):
            self._renewed_at, self._waited, self.problem = self._asked_at, 0, ""
            self._blind_until = 0
        else:
            self._waited = self._waited or 1
        if answer.is_granting:
            self._note_owners(request, answer)
        self._move_fence()
        if asked:
            self._context.work.invalidate_permissions()
            self.asked_for.emit(asked)
        if answer.is_granting:
            self._settle(asks, answer.owners)
            self._context.outbox.succeed(self.ready, None)
        if self.outage and not self._is_overdue:
            self.reachable.emit()

    def _note_owners(self, request: Renewal, answer: Renewed) -> None:
        self._unsure.difference_update(request.wants)
        for pair, want in request.wants.items():
            if pair in request.held:
                continue
            if pair in answer.granted:
                self._hold(pair, answer.granted[pair])
                if pair in answer.inherited:
                    self.inherited.emit(self._state(pair))
            elif want or pair in self._others:
                self._set_owner(pair, answer.owners.get(pair))
        if answer.granted:
            token = max(answer.granted.values())
            self._context.outbox.note(f"Leased {len(answer.granted):,} with the token {token}")

    def _hold(self, pair: Pair, token: int) -> None:
        self.held[pair] = token
        self._releases.discard(pair)
        self._set_owner(pair, None)

    def _set_owner(self, pair: Pair, owner: Owner | None) -> None:
        if owner != self._others.get(pair):
            self._states.changed(state := self._state(pair))
            state.other_owner = owner.name if owner and owner.is_live else None
            if owner:
                self._others[pair] = owner
            else:
                del self._others[pair]
                self.taken.discard(pair)

    def _settle(self, asks: list[_Ask], owners: Refusals) -> None:
        answered = []
        for ask in asks:
            refused = {pair: owners[pair] for pair in ask.pairs if pair in owners}
            if not (refused and ask.want is Want.FORCE):
                answered.append((ask, refused))
        over = {ask for ask, _ in answered}
        self._asks = [ask for ask in self._asks if ask not in over]
        for ask, refused in answered:
            self._context.outbox.succeed(ask.future, refused)

    # Losing pairs.

    def give_up(self, pairs: Iterable[Pair]) -> None:
        """Let whoever asked for them by force have them."""
        if pairs := [pair for pair in pairs if pair in self._yielding]:
            self._releases.update(pairs)
            for pair in pairs:
                self._lose(pair, Owner(self._yielding[pair][0], True))
            self._move_fence()
            self._renew_soon()

    def _lose(self, pair: Pair, owner: Owner) -> None:
        outbox = self._context.outbox
        self._yielding.pop(pair, None)
        self._set_owner(pair, owner)
        self.taken.add(pair)
        self.lost.emit(self._state(pair), owner.name)
        del self.held[pair]
        text = f"{pair[1]} for {pair[0]} is now owned by {owner.name}."
        outbox.emit(LeaseLost(pair[1], pair[0], owner.name))
        outbox.note(text)
        outbox.warn("lease lost", text)

    def end(self, in_use: set[Pair]) -> None:
        """The session has closed. Whoever wants what is still in use must take it over."""
        self._fail_asks(NotSent("The session has closed."))
        if self._number:
            self._releases.update(self.held.keys() - in_use)
            request = self._request({}, is_last=True)
            self._context.storage.ask_firm(lambda firm: firm.server.renew(request), "lease")

    # Outages.

    def _failed(self, problem: str) -> None:
        """It cannot find out who owns what."""
        self.problem = problem
        if self.continues or self._now() >= self._ends:
            self._blind_until = self._now() + self.length // 2
        if self._is_overdue:
            self._begin_outage()
        if self.continues:
            self._grant_unasked()
        self._move_fence()
        self._context.outbox.succeed(self.ready, None)

    def _grant_unasked(self) -> None:
        for ask in self._asks:
            for pair in ask.pairs if ask.want else ():
                owner = self._others.get(pair)
                if not owner or ask.want >= (Want.FORCE if owner.is_live else Want.TAKE):
                    self._hold(pair, self.held.get(pair, 0))
        self._settle(self._asks, self._others)

    def _begin_outage(self) -> None:
        if not self.outage:
            self.outage = self.problem or "The lease could not be renewed in time."
            then = (
                "Quoting goes on." if self.continues else "Quotes are withdrawn until it is back."
            )
            self._announce(f"{self.outage} {then}")
            self.outage_began.emit()
            if not self.continues:
                self._fail_asks(self._outage_blocker().error())

    def end_outage(self) -> bool:
        """False if the lease is in danger again."""
        if self.outage and not self._is_overdue:
            self.outage = None
            self._announce("The firm's server is back.")
        return not self.outage

    def _announce(self, text: str) -> None:
        outbox = self._context.outbox
        outbox.emit(FirmOutage(self.outage is not None, text))
        outbox.note(text)
        outbox.warn(("firm", self.outage is None), text)
        self._context.work.invalidate_permissions()

    def _fail_asks(self, error: Exception) -> None:
        asks, self._asks = self._asks, []
        for ask in asks:
            self._context.outbox.fail(ask.future, error)

    def _move_fence(self) -> None:
        owned = max(self._ends, self._blind_until) if self.held else NEVER
        self.fence = min([owned, *(due for _, due in self._yielding.values())])
        self.fence_moved.emit(self.fence)
        actions, self._when_sure = self._when_sure, {}
        for key, action in actions.items():
            self.when_sure(key, action)

    def _state(self, pair: Pair) -> ProtectionState:
        return self._states.get(*pair)
