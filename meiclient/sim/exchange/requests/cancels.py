"""The two mass cancels (MEI 4.1.7 to 4.1.10)."""

from collections.abc import Sequence

from meiclient.sim.exchange.risk import protections
from meiclient.sim.exchange.state.accounts import SIMPLE, Scope
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.wire import mei
from meiclient.wire.codes import CancelStatus, SimpleCancel, TriggerReason

_SIMPLE_SCOPES = {SimpleCancel.ALL: SIMPLE, SimpleCancel.QUOTES_ONLY: (Scope.QUOTES,)}


def on_quote_cancel(cloud: Cloud, gateway: Gateway, request: mei.MassQuoteCancel) -> mei.Message:
    (status,) = _answer(cloud, gateway, request, SIMPLE)
    return mei.MassQuoteCancelResponse(request.client_message_id, request.mpid, status)


def on_liquidity_cancel(
    cloud: Cloud, gateway: Gateway, request: mei.MassLiquidityCancel
) -> mei.Message:
    halves = _SIMPLE_SCOPES.get(request.simple, ()), (Scope.COMPLEX,) if request.complex else ()
    statuses = [CancelStatus.INVALID_REQUEST] * 2
    if request.simple.known and request.complex.known and any(halves):
        statuses = _answer(cloud, gateway, request, *halves)
    return mei.MassLiquidityCancelResponse(request.client_message_id, request.mpid, *statuses)


def forbid(data: bytes) -> mei.Message | None:
    """The answer "not permitted", if this is a mass cancel."""
    status = CancelStatus.NOT_PERMITTED
    match mei.decode(data):
        case mei.MassQuoteCancel(message_id, mpid) if mpid.isascii():
            return mei.MassQuoteCancelResponse(message_id, mpid, status)
        case mei.MassLiquidityCancel(message_id, mpid) if mpid.isascii():
            return mei.MassLiquidityCancelResponse(message_id, mpid, status, status)
    return None


def _answer(
    cloud: Cloud,
    gateway: Gateway,
    request: mei.MassQuoteCancel | mei.MassLiquidityCancel,
    *halves: Sequence[Scope],
) -> list[CancelStatus]:
    scripted = cloud.market.scripted_status("cancel")

    def carry_out(scopes: Sequence[Scope]) -> CancelStatus:
        if scripted:
            return CancelStatus.from_byte(ord(scripted))
        return _cancel(cloud, gateway, request.mpid, request.underlying, scopes)

    return [carry_out(scopes) if scopes else CancelStatus.NOT_REQUESTED for scopes in halves]


def _cancel(
    cloud: Cloud, gateway: Gateway, mpid: str, symbol: str, scopes: Sequence[Scope]
) -> CancelStatus:
    market = cloud.market
    if mpid not in market.mpids:
        return CancelStatus.UNKNOWN_MPID
    # A cancel of quotes alone has no wildcard form (manual 10.11).
    if symbol not in cloud.classes and (symbol or scopes == (Scope.QUOTES,)):
        return CancelStatus.INVALID_UNDERLYING
    if market.closed:
        return CancelStatus.CLOSED
    named = [cloud.classes[symbol].accounts[mpid]] if symbol else cloud.accounts(mpid)
    accounts = [account for account in named if account.assigned]
    if mpid not in gateway.mpids or not accounts:
        return CancelStatus.NOT_PERMITTED
    if Scope.COMPLEX in scopes and market.settings.refuses_complex_halves:
        return CancelStatus.NOT_SUPPORTED

    exposed = [each for each in accounts if any(s not in each.protection for s in scopes)]
    if not market.settings.already_cancelled_protects and not any(
        each.liquidity(scope) for each in exposed for scope in scopes
    ):
        exposed = []
    for account in exposed:
        protections.engage(account, scopes, TriggerReason.FIRM_CANCEL)
    return CancelStatus.OK if exposed else CancelStatus.ALREADY_CANCELLED
