"""Cancels, resets and settings. `what` names a request in its errors and in the journal."""

from collections.abc import Callable, Hashable, Sequence

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import Future
from meiclient.model.complex import ComplexStrategy
from meiclient.model.reports import CancelReport, FlushReport
from meiclient.model.series import Series
from meiclient.model.states import Scope
from meiclient.wire.codes import Side


class Commands:
    """The arguments have been checked, and the underlyings of all but a cancel are listed."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.flush: Callable[[], Future[FlushReport]] = engine.flushes.start
        self.set_spot = engine.pegs.set_spot

    def mass_cancel(
        self, what: str, mpids: Sequence[str], underlyings: Sequence[str | None], scope: Scope
    ) -> Future[CancelReport]:
        """Among `underlyings`, `None` is everything."""
        targets = [(mpid, name) for name in underlyings for mpid in mpids]
        return self._engine.cancels.start(what, targets, scope)

    def reset_protection(
        self, what: str, mpid: str, underlyings: Sequence[str], scope: Scope
    ) -> Future[None]:
        engine = self._engine
        resets = [engine.resets.start(engine.states.get(mpid, name), scope) for name in underlyings]
        for name, reset in zip(underlyings, resets, strict=True):
            engine.resets.audit(engine.states.get(mpid, name), reset, "by the program")
        return engine.outbox.gather(what, resets)

    def reset_single_side(
        self, mpid: str, instrument: Series | ComplexStrategy | None, side: Side | None
    ) -> Future[None]:
        return self._engine.single_sides.reset(mpid, instrument, side)

    def take_over(self, what: str, mpid: str, underlyings: list[str], force: bool) -> Future[None]:
        if self._engine.ownership.leases:
            return self._engine.handover.take_over(what, mpid, underlyings, force=force)
        return self._engine.resets.take_over(what, mpid, underlyings)

    def change_arm(
        self, what: str, mpid: str, underlying: str | None, values: tuple[int, int] | None
    ) -> Future[None]:
        """`what` is the name of the call, such as "set_arm2". With no values, it deletes."""
        return self._engine.arm.change(what, mpid, underlying, values)

    def set_references(self, rows: memoryview, prices: memoryview) -> None:
        self._engine.checks.set_references(rows, prices, self._engine.timers.now())

    def alive(self) -> None:
        self._engine.dead_man.alive_at = self._engine.timers.now()

    def wait_quotable(self, mpid: str, underlying: str) -> Future[None]:
        engine, future = self._engine, Future[None](f"wait_quotable {underlying}")
        state = engine.states.get(mpid, underlying)

        def check() -> bool:
            if engine.run.closing or state.cloud.has_given_up(quotes=True):
                engine.outbox.fail(future, state.cloud.outage(quotes=True).error())
            elif not (engine.permission.for_quotes(state) or state.quoting.awaiting_reset):
                engine.outbox.succeed(future, None)
            return future.done

        engine.states.watch(state, check)
        return future

    def warn(self, kind: Hashable, text: str) -> None:
        """Log a warning, unless one of its kind was logged in the last few seconds."""
        self._engine.outbox.warn(kind, text)
