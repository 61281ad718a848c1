"""All that can stop one MPID from adding liquidity on one underlying."""

from __future__ import annotations

from typing import TYPE_CHECKING

from attrs import define

from meiclient.model.errors import StorageError
from meiclient.model.refusals import Obstacle, RefusalReason
from meiclient.model.states import Protection
from meiclient.model.values.symbols import printable

if TYPE_CHECKING:
    from meiclient.engine.cancels import Cancel
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.port import Port
    from meiclient.engine.quoter import Quoter
    from meiclient.engine.resets import Reset


@define
class Notices:
    """Puts the notices of one kind, simple or complex, in order with our resets."""

    time: int = -1  # of the latest
    acted_on: bool = False  # it was taken as proof of protection, so its copies add nothing
    reset_turn: int = 0
    reset_port: Port | None = None
    cancelled_by_us: bool = False  # since that reset
    owed: bool = False  # one is to come, for a cancel of ours
    our_time: int = -1  # of the latest that did

    def expect_ours(self) -> None:
        self.cancelled_by_us = self.owed = True

    def is_after_reset(self, port: Port) -> bool:
        """Whether what a port says now must have happened after the last reset."""
        return port is self.reset_port or port.delivered >= self.reset_turn


class Guard:
    """A protection that is `None` is not known to be engaged, which is all MEI lets us say."""

    def __init__(self, quoter: Quoter, underlying: str) -> None:
        self.engine = quoter.engine
        self.quoter = quoter
        self.underlying = underlying
        self.pair = quoter.mpid, underlying
        self.group = self.engine.catalogue.groups[underlying]
        self.state = quoter.table.group(self.group)
        self.quotes: Protection | None = None
        self.equotes: Protection | None = None
        self.complex: Protection | None = None
        self.arm2 = False
        self.simple_notices = Notices()
        self.complex_notices = Notices()
        self.resets: list[Reset] = []  # requested, and not yet over
        self.wanted = False  # the user has tried to quote it
        self.claimed = False
        self.watched = False  # by the dead-man switch

    @property
    def cloud(self) -> Cloud:
        return self.engine.clouds[self.engine.catalogue.cloud_of(self.group)]

    @property
    def orphaned(self) -> bool:
        return self.pair in self.engine.orphans

    @property
    def quotes_await_reset(self) -> bool:
        return any(reset.lifts_simple for reset in self.resets)

    def cancels(self) -> list[Cancel]:
        """Those that cover it and are not yet over."""
        return self.engine.cancels.covering(self.cloud, *self.pair)

    def obstacle(self) -> Obstacle | None:
        """What stops its standard quotes. Behind a reset they wait, and are not refused."""
        if self.arm2 or self.cloud.firm_protection:
            return self._common(True) or self._protected(self.quotes, True)
        protection = None if self.quotes_await_reset else self.quotes
        return self._common(True) or (self._protected(protection) if protection else None)

    def equote_obstacle(self, *, complex: bool) -> Obstacle | None:
        protection = self.complex if complex else self.equotes
        return self._common(False) or (self._protected(protection) if protection else None)

    def _common(self, quotes: bool) -> Obstacle | None:
        return (
            self.engine.holds.obstacle(self.underlying)
            or self.cloud.obstacle(quotes=quotes)
            or self.engine.limits.obstacle(self.group)
            or self._orphans(quotes)
        )

    def _orphans(self, quotes: bool) -> Obstacle | None:
        """Another MPID's count too, since the limits sum over them all."""
        name = printable(self.underlying)
        for quoter in self.engine.quoters.values():
            guard = quoter.guard(self.underlying)
            if guard.orphaned and not (quotes and guard is self and self.quotes_await_reset):
                call = guard.call("take_over")
                text = (
                    f"A process died while it was quoting {name}, so what rests there is unknown."
                )
                return Obstacle(RefusalReason.IN_DOUBT, f"{text} Call {call}.")
        return None

    def _protected(self, protection: Protection | None, arm2: bool = False) -> Obstacle:
        name = printable(self.underlying)
        call = self.call("reset_protection")
        if arm2 or (protection and protection.needs_trading_operations):
            call = f"MIAX Trading Operations to lift it, then {call}"
        cause = "ARM²" if arm2 else protection
        text = f"{name} is under protection ({cause}). Call {call} to quote again."
        return Obstacle(RefusalReason.PROTECTION, text)

    def claim(self) -> Obstacle | None:
        """Put on record that there may be liquidity here, before there is any."""
        if not self.claimed:
            try:
                self.engine.store.claim(self.pair)
            except StorageError as error:
                self.engine.retry_storage = True
                return Obstacle(RefusalReason.STORAGE, str(error))
            self.claimed = True
            self.engine.breakers.watch(self)
        return None

    def release(self) -> None:
        """Nothing of this process rests here, and nothing of a dead one."""
        if self.claimed or self.orphaned:
            if self.orphaned:
                self.engine.orphans.remove(self.pair)
                self.engine.reconsider()
            self.claimed = False
            self.state.forget()
            self.engine.store.release(self.pair)

    def discard_quotes(self) -> None:
        """Drop those that have not been sent. A purge is to see to what they were to replace."""
        self.quoter.table.discard(self.state, False)

    def call(self, name: str) -> str:
        """A call on this underlying, as the user would write it."""
        view = f'mpid("{self.quoter.mpid}").' if len(self.engine.quoters) > 1 else ""
        return f'{view}{name}("{printable(self.underlying)}")'

    def refresh(self) -> None:
        """Let the table see a change. Quotes that waited for a reset then go, or are refused."""
        state = self.state
        state.forget()
        was_held, state.held = state.held, self.quotes_await_reset
        if was_held and not state.held:
            self.quoter.table.resume(state)
        self.engine.changed(self.cloud)
