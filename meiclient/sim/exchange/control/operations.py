"""What MIAX Trading Operations does."""

from typing import Any

import attrs

from meiclient.model.errors import ConfigError
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import parse_code
from meiclient.sim.exchange.clock import parse_duration
from meiclient.sim.exchange.control.access import (
    Access,
    find_account,
    find_accounts,
    find_class,
    find_classes,
    find_mpid,
)
from meiclient.sim.exchange.risk import arm, arm_settings, protections
from meiclient.sim.exchange.settings import Settings
from meiclient.sim.exchange.state.accounts import EVERYTHING, Scope
from meiclient.sim.exchange.trading import day
from meiclient.wire.codes import (
    Arm2State,
    ArmAction,
    ArmSource,
    EventReason,
    SystemStatus,
    TriggerReason,
)


class Operations(Access):
    def configure(self, **changes: Any) -> None:
        """Change fields of the `Settings` from now on."""
        if unknown := changes.keys() - attrs.fields_dict(Settings).keys():
            raise ConfigError(f"{brief(min(unknown))} is not a setting of the simulator.")
        with self._access() as market:
            before = market.settings.arm
            market.apply(attrs.evolve(market.settings, **changes))
            after = market.settings.arm
            if after != before and (setting := after or before):
                action = ArmAction.SET if after else ArmAction.DELETE
                arm_settings.announce(market.clouds, "", "", setting, action)

    def set_system_status(self, status: SystemStatus | str) -> None:
        """Announce a system state, by name or by its letter: S, P, L, X, C, 1 or 2 (MEI 4.2.1)."""
        with self._access() as market:
            day.set_system_status(market, parse_code(SystemStatus, status))

    def open(self, underlying: str | None = None, *, delay_ms: int = 0) -> None:
        """Announce the opening or reopening of an underlying, or of all that are not open."""
        with self._access() as market:
            delay = parse_duration(delay_ms, "delay_ms")
            for option_class in find_classes(market, underlying):
                if not option_class.is_open:
                    day.announce_opening(option_class, delay)

    def halt(self, underlying: str, *, manual: bool = False) -> None:
        """Stop trading, purge every MPID and put it under protection. `open` ends the halt."""
        with self._access() as market:
            reason = EventReason.MANUAL if manual else EventReason.AUTOMATIC
            day.halt(find_class(market, underlying), reason)

    def purge(
        self, underlying: str | None = None, mpid: str | None = None, *, quotes_only: bool = False
    ) -> None:
        """Make the exchange's own mass cancel, by default of every underlying and MPID."""
        with self._access() as market:
            scopes = [Scope.QUOTES] if quotes_only else EVERYTHING
            for account in find_accounts(market, underlying, mpid):
                protections.engage(account, scopes, TriggerReason.EXCHANGE_CANCEL)

    def trip_arm(self, underlying: str, mpid: str | None = None) -> None:
        """Trip ARM as trades would. It counts towards ARM²."""
        with self._access() as market:
            arm.trip(find_account(market, underlying, mpid))

    def set_arm(
        self, underlying: str | None, setting: tuple[int, int] | None, mpid: str | None = None
    ) -> None:
        """Set (percent, period_ms) for the firm, or delete it. No underlying is the default."""
        Settings(arm=setting)  # checks the ranges
        with self._access() as market:
            mpid = find_mpid(market, mpid)
            option_class = None if underlying is None else find_class(market, underlying)
            symbol = option_class.symbol if option_class else ""
            for cloud in [option_class.cloud] if option_class else market.clouds:
                arm_settings.change(cloud, mpid, symbol, setting, ArmSource.EXCHANGE)

    def lift_arm2(self, underlying: str | None = None, mpid: str | None = None) -> None:
        """Lift ARM² in one underlying, or everywhere and for the firm. A reset is still needed."""
        with self._access() as market:
            for account in find_accounts(market, underlying, mpid):
                arm.announce_underlying(account, Arm2State.RESET)
                account.arm2_lock = None
                account.arm_trips.clear()
            if underlying is None:
                arm.announce_firm(market, market.clouds, Arm2State.RESET)
                market.firm_lock = None
                market.last_arm_trip.clear()

    def set_kill_switch(self, on: bool, mpid: str | None = None) -> None:
        """Purge an MPID, or all, and refuse its resets until the switch is off again."""
        with self._access() as market:
            for account in find_accounts(market, None, mpid):
                if on:
                    market.killed[account.mpid] = None
                    protections.engage(account, EVERYTHING, TriggerReason.KILL_SWITCH)
                else:
                    market.killed.pop(account.mpid, None)

    def set_assigned(self, underlying: str, assigned: bool, mpid: str | None = None) -> None:
        """Give or take the right to quote. What rests is removed with no notice (MEI 4.2.13)."""
        with self._access() as market:
            account = find_account(market, underlying, mpid)
            account.assigned = bool(assigned)
            for interest in () if assigned else (*account.quotes, *account.equotes.values()):
                interest.remove()
