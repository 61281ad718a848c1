"""Engages a protection: purges what it covers, blocks more, and says so (MEI 4.1.11, 4.2.7)."""

from collections.abc import Sequence

from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.state.accounts import EVERYTHING, Account, Scope
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.wire import mei
from meiclient.wire.codes import CancelReason, ResetStatus, TriggerReason


def engage(account: Account, scopes: Sequence[Scope], reason: TriggerReason) -> None:
    purge(account, scopes, reason)
    announce(account, scopes, reason)


def purge(account: Account, scopes: Sequence[Scope], reason: TriggerReason) -> None:
    for scope in scopes:
        account.protection[scope] = reason
        for interest in account.liquidity(scope):
            # MEI 4.1.8 promises a notice for each eQuote, and 4.2.13 says that there is none.
            if interest.kind and account.cloud.market.settings.equote_cancels_on_purge:
                notices.cancel(interest, CancelReason.UNEXECUTED)
            else:
                interest.remove()
    if Scope.QUOTES in scopes:
        account.engagement.clear()


def announce(account: Account, scopes: Sequence[Scope], reason: TriggerReason) -> None:
    cloud = account.cloud
    stamp, subject = cloud.market.clock.stamp, (account.mpid, account.option_class.symbol, reason)
    if Scope.QUOTES in scopes:
        cloud.publish(mei.QuoteProtectionTrigger(stamp(), *subject), account.mpid)
    if Scope.COMPLEX in scopes:
        cloud.publish(mei.ComplexProtectionTrigger(stamp(), *subject), account.mpid)


def lock(account: Account) -> ResetStatus | None:
    """What only Trading Operations can lift, as the status that a reset would get."""
    market = account.cloud.market
    if account.mpid in market.killed:
        return ResetStatus.KILL_SWITCH
    if market.firm_lock:
        return ResetStatus.ARM2_FIRM
    return ResetStatus.ARM2_UNDERLYING if account.arm2_lock else None


def on_disconnect(cloud: Cloud, gateway: Gateway) -> None:
    """Purge a group's MPIDs once the last of its ports has gone (MEI 1.4, Appendix D)."""
    group = [
        each
        for each in cloud.gateways
        if each.port.group == gateway.port.group and each.port.kind != "priority"
    ]
    if gateway not in group or any(each.active.connection for each in group):
        return
    if any(each.port.purge for each in group):
        for account in cloud.accounts():
            if any(account.mpid in each.mpids for each in group):
                purge(account, EVERYTHING, TriggerReason.EXCHANGE_CANCEL)
                if cloud.market.settings.notice_of_disconnect_purge:
                    announce(account, EVERYTHING, TriggerReason.EXCHANGE_CANCEL)
