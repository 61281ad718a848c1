"""Checks that an application message is legal on its port, and hands it to its rule."""

from collections.abc import Callable
from typing import Any

from meiclient.model.values.prices import brief
from meiclient.sim.exchange.clock import SECOND
from meiclient.sim.exchange.requests import arm_updates, cancels, equotes, resets
from meiclient.sim.exchange.requests.quotes import Block
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.wire import WireError, mei
from meiclient.wire.codes import BlockStatus

_RULES: dict[type[mei.Message], Callable[[Cloud, Gateway, Any], mei.Message]] = {
    mei.EQuote: equotes.on_simple,
    mei.ComplexEQuote: equotes.on_complex,
    mei.MassQuoteCancel: cancels.on_quote_cancel,
    mei.MassLiquidityCancel: cancels.on_liquidity_cancel,
    mei.QuoteProtectionReset: resets.on_quote_reset,
    mei.LiquidityProtectionReset: resets.on_liquidity_reset,
    mei.SingleSideReset: resets.on_single_side_reset,
    mei.ArmUpdate: arm_updates.on_arm,
    mei.Arm2Update: arm_updates.on_arm2,
}
_TYPES = {kind.layout.code: kind for kind in mei.MESSAGES if kind.route is mei.Route.FIRM}
_END_IN_TEXT = (  # that is reserved
    mei.ComplexEQuote,
    mei.MassLiquidityCancel,
    mei.LiquidityProtectionReset,
    mei.SingleSideReset,
)
_LIQUIDITY = mei.BulkQuote, mei.EQuote, mei.ComplexEQuote
_CANCELS = mei.MassQuoteCancel, mei.MassLiquidityCancel


class Illegal(Exception):
    """The firm broke the protocol, and is to be told why in a GoodBye (MEI 2)."""


def handle(cloud: Cloud, gateway: Gateway, data: bytes) -> None:
    """Carry out one request and answer it. Raises `Illegal`."""
    kind = _TYPES.get(data[:2])
    if kind is None:
        raise Illegal(f"{brief(data[:2].decode('latin-1'))} is not a request")
    _check_port(cloud, gateway, kind)
    size, is_block = kind.layout.size, kind is mei.BulkQuote
    if len(data) < size if is_block else len(data) != size:
        raise Illegal(f"{kind.__name__} takes {size} bytes, not {len(data)}")
    if kind in _LIQUIDITY:
        cloud.market.before_liquidity()
    if is_block:
        _handle_block(cloud, gateway, Block(cloud, gateway, data))
    elif cloud.market.settings.reserved_spaces_disconnect and kind in _END_IN_TEXT and data[-1]:
        raise Illegal("A reserved field must hold zeros")
    else:
        _handle_message(cloud, gateway, kind.decode(data))


def _handle_message(cloud: Cloud, gateway: Gateway, request: mei.Message) -> None:
    try:
        request.encode()
    except WireError as error:  # text that is not ASCII, which the answer could not repeat
        raise Illegal(str(error)) from None
    symbol = request.underlying if isinstance(request, _CANCELS) else ""
    if symbol and symbol not in cloud.classes and cloud.market.settings.unknown_symbol_disconnects:
        raise Illegal(f"There is no underlying {symbol}")
    gateway.hold()
    response = _RULES[type(request)](cloud, gateway, request)
    gateway.answer(response.encode(), sequenced=response.route is mei.Route.SEQUENCED)


def _handle_block(cloud: Cloud, gateway: Gateway, block: Block) -> None:
    if fault := block.fault:
        gateway.answer(block.reject(BlockStatus.INVALID_BLOCK.byte), sequenced=False)
        raise Illegal(fault)
    scripted = cloud.market.scripted_status("quotes")
    gateway.hold()
    gateway.answer(block.reject(ord(scripted)) if scripted else block.enter(), sequenced=False)


def _check_port(cloud: Cloud, gateway: Gateway, kind: type[mei.Message]) -> None:
    market = cloud.market
    if market.status is None:
        raise Illegal("A request came before system status S")  # MEI 4.2.1
    if gateway.port.kind == "limited" and kind is mei.BulkQuote:
        raise Illegal("A limited service port does not take bulk quotes")
    if gateway.port.kind != "priority":
        return
    if kind is not mei.MassLiquidityCancel:
        raise Illegal("A priority port takes only Mass Liquidity Cancel requests")
    recent, now = gateway.recent_cancels, market.clock.now
    while recent and now - recent[0] >= SECOND:
        recent.popleft()
    if len(recent) >= market.settings.priority_cancels_per_second:
        raise Illegal("Too many mass cancels on a priority port")  # MEI Appendix E
    recent.append(now)
