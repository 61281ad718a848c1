"""Hands each application message to its handler, and knows a copy from another port."""

from collections.abc import Callable, Hashable
from typing import Any

from meiclient.engine.base.exchange_clock import ExchangeClock
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.port import Port
from meiclient.wire import mei
from meiclient.wire.errors import Unusable, WireError

_QUOTE_ANSWER = mei.BulkQuoteResponse.layout.code
_SERIES = mei.SeriesUpdate.layout.code
_EXECUTIONS = (mei.Execution.layout.code, mei.StockExecution.layout.code)

Latest = dict[Hashable, list[Any]]  # the newest messages on each subject


class MessageContext:
    """Where and how one message came."""

    def __init__(
        self, port: Port, sequence: int, replayed: bool, clock: ExchangeClock, latest: Latest
    ) -> None:
        self.port = port
        self.cloud = cloud = port.cloud
        self.session, self.reload = port.client.session, cloud.reload
        self.sequence = sequence
        self.replayed = replayed
        self.before_start = not port.has_been_up  # from before this process was there
        self._clock = clock
        self._latest = latest

    def event_fields(self, time: int) -> dict[str, Any]:
        """Those that every notification's event has."""
        self._clock.observe(time, replayed=self.replayed)
        moment = self._clock.moment(time)
        return {"cloud": self.cloud.name, "time": moment, "replayed": self.replayed}

    def note_id(self, message_id: int) -> None:
        if self.replayed and self.before_start:
            self.cloud.ids.seen(message_id)

    def accept_if_new(self, subject: Hashable, message: Any) -> bool:
        """False for a copy from another port, or one older than the last on its subject."""
        known = self._latest.get(subject)
        if known is None or message.time > known[0].time:
            self._latest[subject] = [message]
        elif message.time < known[0].time or message in known:
            return False
        else:
            known.append(message)
        return True


class Inbound:
    """`on_series` is given a series update as bytes, since a cloud sends hundreds of thousands."""

    def __init__(
        self,
        clock: ExchangeClock,
        handlers: dict[type, Callable[[Any, MessageContext], None]],
        on_series: Callable[[Port, bytes, bool], None],
    ) -> None:
        self._clock = clock
        self._handlers = handlers
        self._on_series = on_series
        self._latest: dict[Cloud, Latest] = {}

    def forget(self, cloud: Cloud) -> None:
        self._latest.pop(cloud, None)

    def route(self, port: Port, data: bytes, sequence: int, replayed: bool) -> None:
        """A message that makes no sense is reported and passed over (promise 13).

        Only `Unusable` says that. Any other exception is a bug here, and ends the session.
        """
        code = data[:2]
        try:
            if code == _QUOTE_ANSWER:  # the pipe has taken every one that was due
                _check_length(data, mei.BulkQuoteResponse)
                raise Unusable("no quote block was waiting for this answer")
            if code == _SERIES and not port.testing:
                _check_length(data, mei.SeriesUpdate)
                self._on_series(port, data, replayed)
            else:
                self._dispatch(port, data, sequence, replayed)
        except Unusable as error:
            port.on_bad(str(error), data)

    def _dispatch(self, port: Port, data: bytes, sequence: int, replayed: bool) -> None:
        try:
            message = mei.decode(data)
        except WireError as error:
            port.on_bad(str(error), data, lost=data[:2] in _EXECUTIONS and not port.testing)
            return
        handler, time = self._handlers.get(type(message)), getattr(message, "time", None)
        if isinstance(message, mei.Unknown):
            raise Unusable(f"the message type {message.code!r} is unknown")
        if time is None and message.route is not mei.Route.FIRM and port.answer(message):
            return
        if port.testing and time is not None and port.test_began < port.cloud.test_ended < time:
            port.testing = False  # another port saw the test end, and this one's replay lacks that
        if isinstance(message, mei.SeriesUpdate):
            if not port.testing:
                self._on_series(port, data, replayed)
        elif handler is None:
            raise Unusable(f"nothing was waiting for a {type(message).__name__}")
        # What a test session sends must not touch production (MEI 4.2.1).
        elif not port.testing or isinstance(message, mei.SystemState):
            latest = self._latest.setdefault(port.cloud, {})
            handler(message, MessageContext(port, sequence, replayed, self._clock, latest))


def _check_length(data: bytes, kind: type[mei.Message]) -> None:
    if len(data) < kind.layout.size:
        raise Unusable(f"a message of type {kind.layout.code.decode()} has only {len(data)} bytes")
