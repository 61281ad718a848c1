"""The resets of an underlying's protection, and of a single side's (MEI 4.1.11 to 4.1.15)."""

from collections.abc import Sequence

from meiclient.sim.exchange.risk import protections
from meiclient.sim.exchange.state.accounts import SIMPLE, Scope
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.wire import mei
from meiclient.wire.codes import ResetSide, ResetStatus, SecurityScope, SingleSideResetStatus

_Request = mei.QuoteProtectionReset | mei.LiquidityProtectionReset


def on_quote_reset(
    cloud: Cloud, gateway: Gateway, request: mei.QuoteProtectionReset
) -> mei.Message:
    status = _refusal(cloud, gateway, request) or _lift(cloud, request, SIMPLE)
    return mei.QuoteProtectionResetResponse(request.client_message_id, request.mpid, status)


def on_liquidity_reset(
    cloud: Cloud, gateway: Gateway, request: mei.LiquidityProtectionReset
) -> mei.Message:
    halves = (request.simple, SIMPLE), (request.complex, (Scope.COMPLEX,))
    statuses = [ResetStatus.INVALID_REQUEST] * 2
    if request.simple.known and request.complex.known and (request.simple or request.complex):
        refusal = _refusal(cloud, gateway, request)
        statuses = [
            (refusal or _lift(cloud, request, scopes)) if wanted else ResetStatus.NOT_REQUESTED
            for wanted, scopes in halves
        ]
    return mei.LiquidityProtectionResetResponse(request.client_message_id, request.mpid, *statuses)


def _refusal(cloud: Cloud, gateway: Gateway, request: _Request) -> ResetStatus | None:
    market = cloud.market
    if scripted := market.scripted_status("reset"):
        return ResetStatus.from_byte(ord(scripted))
    if request.mpid not in market.mpids:
        return ResetStatus.UNKNOWN_MPID
    if (option_class := cloud.classes.get(request.underlying)) is None:
        return ResetStatus.INVALID_UNDERLYING
    if market.closed:
        return ResetStatus.CLOSED
    account = option_class.accounts[request.mpid]
    if request.mpid not in gateway.mpids or not account.assigned:
        return ResetStatus.NOT_PERMITTED
    return protections.lock(account)


def _lift(cloud: Cloud, request: _Request, scopes: Sequence[Scope]) -> ResetStatus:
    if Scope.COMPLEX in scopes and cloud.market.settings.refuses_complex_halves:
        return ResetStatus.NOT_SUPPORTED
    account = cloud.classes[request.underlying].accounts[request.mpid]
    for scope in scopes:
        account.protection.pop(scope, None)
    return ResetStatus.OK


def on_single_side_reset(
    cloud: Cloud, gateway: Gateway, request: mei.SingleSideReset
) -> mei.Message:
    status = _lift_single_side(cloud, gateway, request)
    return mei.SingleSideResetResponse(request.client_message_id, request.mpid, status)


def _lift_single_side(
    cloud: Cloud, gateway: Gateway, request: mei.SingleSideReset
) -> SingleSideResetStatus:
    if request.mpid not in gateway.mpids:
        return SingleSideResetStatus.UNKNOWN_MPID
    if not cloud.market.settings.protects_single_sides(request.mpid):
        return SingleSideResetStatus.NOT_ENABLED
    if not request.scope.known:
        return SingleSideResetStatus.INVALID_SCOPE
    if not request.side.known or (request.side is ResetSide.BOTH) != (request.security_id == 0):
        return SingleSideResetStatus.INVALID_SIDE
    if request.security_id == 0:
        for account in cloud.accounts(request.mpid):
            kept = [key for key in account.single_sides if key[0].scope is not request.scope]
            account.single_sides = dict.fromkeys(kept)
        return SingleSideResetStatus.OK
    find = cloud.series if request.scope is SecurityScope.SERIES else cloud.strategies.get
    if (book := find(request.security_id)) is None:
        return SingleSideResetStatus.INVALID_SECURITY
    account = book.option_class.accounts[request.mpid]
    account.single_sides.pop((book, request.side is ResetSide.BID), None)
    return SingleSideResetStatus.OK
