"""Hands each application message to the part of the engine that it is for."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

from meiclient.model.events import QuoteCancelled
from meiclient.model.series import Series
from meiclient.wire import mei
from meiclient.wire.codes import LiquidityType, Side
from meiclient.wire.errors import Unusable, WireError

if TYPE_CHECKING:
    from meiclient.engine.cloud import Cloud
    from meiclient.engine.engine import Engine
    from meiclient.engine.port import Port

_QUOTE_ANSWER = mei.BulkQuoteResponse.layout.code
_SERIES = mei.SeriesUpdate.layout.code
_EXECUTIONS = (mei.Execution.layout.code, mei.StockExecution.layout.code)


class Arrival:
    """Where and how one message came."""

    __slots__ = ("cloud", "history", "port", "reload", "replayed", "sequence", "session")

    def __init__(self, port: Port, sequence: int, replayed: bool) -> None:
        self.port = port
        self.cloud = port.cloud
        self.session = port.session
        self.reload = port.cloud.reload
        self.sequence = sequence
        self.replayed = replayed
        self.history = not port.has_been_up  # from before this process was there

    def stamp(self, time: int) -> dict[str, Any]:
        """The fields that every notification's event has."""
        engine = self.port.engine
        engine.clock.observe(time, replayed=self.replayed)
        return {"cloud": self.cloud.name, "time": engine.time(time), "replayed": self.replayed}

    def is_news(self, subject: Hashable, message: Any) -> bool:
        """False for a copy from another port, or one older than the last on its subject."""
        latest = self.port.engine.router.latest.setdefault(self.cloud, {})
        known = latest.get(subject)
        if known is None or message.time > known[0].time:
            latest[subject] = [message]
        elif message.time < known[0].time or message in known:
            return False
        else:
            known.append(message)
        return True


class Router:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.latest: dict[Cloud, dict[Hashable, list[Any]]] = {}
        market, protections = engine.market, engine.protections
        self._handlers: dict[type, Callable[[Any, Arrival], None]] = {
            mei.SystemState: market.on_system,
            mei.UnderlyingTradingStatus: market.on_underlying,
            mei.SeriesTradingStatus: market.on_series_status,
            mei.OpeningQuoteWidth: engine.widths.on_width,
            mei.QuoteWidthRelief: engine.widths.on_relief,
            mei.StrategyDefinition: engine.strategies.on_definition,
            mei.ArmSettings: engine.arm.on_setting,
            mei.Arm2Settings: engine.arm.on_setting,
            mei.QuoteProtectionTrigger: protections.on_trigger,
            mei.ComplexProtectionTrigger: protections.on_trigger,
            mei.SingleSideTrigger: engine.single_sides.on_trigger,
            mei.Arm2UnderlyingProtection: protections.on_arm2,
            mei.Arm2FirmProtection: protections.on_arm2,
            mei.Execution: engine.positions.on_execution,
            mei.StockExecution: engine.positions.on_execution,
            mei.CancelNotification: self._on_cancel,
            mei.EQuoteResponse: engine.equotes.on_late_answer,
            mei.ComplexEQuoteResponse: engine.equotes.on_late_answer,
        }

    def forget(self, cloud: Cloud) -> None:
        self.latest.pop(cloud, None)

    def route(self, port: Port, data: bytes, sequence: int, replayed: bool) -> None:
        """A message that makes no sense is reported and passed over (promise 13).

        Only `Unusable` says that. Any other exception is a bug here, and ends the session.
        """
        code = data[:2]
        try:
            if code == _QUOTE_ANSWER:
                _check_length(data, mei.BulkQuoteResponse)
                if not any(sender.answer(data) for sender in port.senders):
                    raise Unusable("no quote block was waiting for this answer")
            elif code == _SERIES and not port.testing:
                _check_length(data, mei.SeriesUpdate)
                self.engine.market.on_series(port, data, replayed)
            else:
                self._dispatch(self._decode(port, data), data, Arrival(port, sequence, replayed))
        except Unusable as error:
            port.on_bad(str(error), data)

    def _decode(self, port: Port, data: bytes) -> mei.Message:
        try:
            return mei.decode(data)
        except WireError as error:
            if data[:2] in _EXECUTIONS and not port.testing:
                self.engine.positions.note_loss(port)
            raise Unusable(str(error)) from None

    def _dispatch(self, message: mei.Message, data: bytes, at: Arrival) -> None:
        port, handler = at.port, self._handlers.get(type(message))
        time = getattr(message, "time", None)
        if isinstance(message, mei.Unknown):
            raise Unusable(f"the message type {message.code!r} is unknown")
        if message.route is not mei.Route.FIRM and time is None and port.answer(message):
            return
        if port.testing and time is not None and port.test_began < at.cloud.test_ended < time:
            port.testing = False  # another port saw the test end, and this one's replay lacks that
        if isinstance(message, mei.SeriesUpdate):
            if not port.testing:
                self.engine.market.on_series(port, data, at.replayed)
        elif handler is None:
            raise Unusable(f"nothing was waiting for a {type(message).__name__}")
        # What a test session sends must not touch production (MEI 4.2.1).
        elif not port.testing or isinstance(message, mei.SystemState):
            handler(message, at)

    def _on_cancel(self, message: mei.CancelNotification, at: Arrival) -> None:
        engine = self.engine
        if message.liquidity is not LiquidityType.QUOTE:
            engine.equotes.on_cancel(message, at)
            return
        series = engine.market.instrument(at.cloud, message.security_id, complex=False)
        if not isinstance(series, Series) or not message.side.known:
            raise Unusable("a cancel names a series or side that is unknown")
        side = 2 * engine.catalogue.row_of(series) + (message.side is Side.ASK)
        if quoter := engine.quoters.get(message.mpid):
            ref = 64 * message.client_message_id + min(message.quote_index, 63)
            quoter.cancel(at.port, side, ref)
        if at.is_news(("cancel", message.mpid, side), message):
            engine.outbox.emit(
                QuoteCancelled(
                    series, message.side, message.reason, message.mpid, **at.stamp(message.time)
                )
            )


def _check_length(data: bytes, kind: type[mei.Message]) -> None:
    if len(data) < kind.layout.size:
        raise Unusable(f"a message of type {kind.layout.code.decode()} has only {len(data)} bytes")
