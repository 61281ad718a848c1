"""The two resets of an underlying's protection (MEI 4.1.11 to 4.1.14)."""

from collections.abc import Sequence

from meiclient.sim.exchange import protections
from meiclient.sim.exchange.accounts import SIMPLE, Scope
from meiclient.sim.exchange.gateway import Gateway
from meiclient.wire import mei
from meiclient.wire.codes import ResetStatus

_Request = mei.QuoteProtectionReset | mei.LiquidityProtectionReset


def on_quote_reset(gateway: Gateway, request: mei.QuoteProtectionReset) -> mei.Message:
    status = _obstacle(gateway, request) or _lift(gateway, request, SIMPLE)
    return mei.QuoteProtectionResetResponse(request.client_message_id, request.mpid, status)


def on_liquidity_reset(gateway: Gateway, request: mei.LiquidityProtectionReset) -> mei.Message:
    halves = (request.simple, SIMPLE), (request.complex, (Scope.COMPLEX,))
    statuses = [ResetStatus.INVALID_REQUEST] * 2
    if request.simple.known and request.complex.known and (request.simple or request.complex):
        obstacle = _obstacle(gateway, request)
        statuses = [
            (obstacle or _lift(gateway, request, scopes)) if wanted else ResetStatus.NOT_REQUESTED
            for wanted, scopes in halves
        ]
    return mei.LiquidityProtectionResetResponse(request.client_message_id, request.mpid, *statuses)


def _obstacle(gateway: Gateway, request: _Request) -> ResetStatus | None:
    market = gateway.cloud.market
    if scripted := market.scripted_status("reset"):
        return ResetStatus.from_byte(ord(scripted))
    if request.mpid not in market.mpids:
        return ResetStatus.UNKNOWN_MPID
    if (option_class := gateway.cloud.classes.get(request.underlying)) is None:
        return ResetStatus.INVALID_UNDERLYING
    if market.closed:
        return ResetStatus.CLOSED
    account = option_class.accounts[request.mpid]
    if request.mpid not in gateway.mpids or not account.assigned:
        return ResetStatus.NOT_PERMITTED
    return protections.lock(account)


def _lift(gateway: Gateway, request: _Request, scopes: Sequence[Scope]) -> ResetStatus:
    if Scope.COMPLEX in scopes and not gateway.cloud.market.settings.complex_enabled:
        return ResetStatus.NOT_SUPPORTED
    account = gateway.cloud.classes[request.underlying].accounts[request.mpid]
    for scope in scopes:
        account.protection.pop(scope, None)
    return ResetStatus.OK
