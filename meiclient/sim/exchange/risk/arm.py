"""Trips ARM and ARM² (MEI 3.2, 3.4; manual 10.05, 10.06)."""

import math
from collections.abc import Iterable

from meiclient.sim.exchange.clock import MS
from meiclient.sim.exchange.risk import protections
from meiclient.sim.exchange.state.accounts import Account, Scope
from meiclient.sim.exchange.state.book import Interest
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.market import MarketState
from meiclient.wire import mei
from meiclient.wire.codes import Arm2State, TriggerReason

_LONGEST_PERIOD = 15_000 * MS


def in_force(account: Account) -> tuple[int, int] | None:
    """The underlying's setting, else the MPID's, else the exchange's."""
    cloud = account.cloud
    own = cloud.arm.get((account.mpid, account.option_class.symbol))
    return own or cloud.arm.get((account.mpid, "")) or cloud.market.settings.arm


def on_trade(interest: Interest, size: int) -> None:
    account = interest.account
    if account is None or not interest.is_quote or Scope.QUOTES in account.protection:
        return
    if (setting := in_force(account)) is None:
        return
    percent, period_ms = setting
    market = account.cloud.market
    now = market.clock.now
    interest.engaged = True
    trade = now, size, interest.quoted_size
    account.engagement.setdefault((interest.book, interest.is_bid), []).append(trade)
    traded, whole = _engagement(account, now, period_ms * MS)
    if traded * 100 >= percent * whole:
        trip(account)


def _engagement(account: Account, now: int, period: int) -> tuple[int, int]:
    """As an exact fraction."""
    nets_sides = account.cloud.market.settings.arm_nets_sides
    traded, whole = 0, 1
    for key, trades in list(account.engagement.items()):
        # Older trades are kept for a while, because the firm may lengthen its period.
        while trades and now - trades[0][0] >= _LONGEST_PERIOD:
            del trades[0]
        if not trades:
            del account.engagement[key]
        for time, size, quoted in trades:
            if now - time < period:
                common = math.lcm(whole, quoted)
                part = size * (common // quoted) * (-1 if nets_sides and key[1] else 1)
                traded, whole = traded * (common // whole) + part, common
    return abs(traded), whole


def trip(account: Account) -> None:
    protections.engage(account, [Scope.QUOTES], TriggerReason.ARM)
    market, symbol = account.cloud.market, account.option_class.symbol
    now = market.clock.now
    account.arm_trips.append(now)
    market.last_arm_trip[symbol] = now

    own = account.cloud.arm2.get((account.mpid, symbol))
    if own and _reached(own, account.arm_trips, now) and not account.arm2_lock:
        account.arm2_lock = own
        announce_underlying(account, Arm2State.TRIGGERED)

    firm = market.settings.firm_arm2
    if firm and _reached(firm, market.last_arm_trip.values(), now) and not market.firm_lock:
        market.firm_lock = firm
        announce_firm(market, market.clouds, Arm2State.TRIGGERED)
        for each in market.accounts():
            protections.engage(each, [Scope.QUOTES], TriggerReason.ARM2_FIRM)


def _reached(setting: tuple[int, int], times: Iterable[int], now: int) -> bool:
    threshold, period_ms = setting
    return sum(now - time < period_ms * MS for time in times) >= threshold


def announce_underlying(account: Account, state: Arm2State) -> None:
    if account.arm2_lock:
        time, symbol = account.cloud.market.clock.stamp(), account.option_class.symbol
        notice = mei.Arm2UnderlyingProtection(time, account.mpid, symbol, state, *account.arm2_lock)
        account.cloud.publish(notice, account.mpid)


def announce_firm(market: MarketState, clouds: Iterable[Cloud], state: Arm2State) -> None:
    if market.firm_lock:
        notice = mei.Arm2FirmProtection(market.clock.stamp(), *market.firm_lock, state)
        for cloud in clouds:
            cloud.publish(notice)
