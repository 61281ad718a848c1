"""Notes each time that a backtest's strategy is out of the market."""

from collections.abc import Callable, Collection

import attrs

from meiclient.model import events
from meiclient.strategy.backtesting.result import Interruption
from meiclient.wire.codes import TriggerReason

EVENTS = events.ProtectionTriggered, events.ProtectionReset, events.Disconnected


class Interruptions:
    def __init__(self, underlyings: Collection[str], now: Callable[[], float]) -> None:
        self.all: list[Interruption] = []
        self._underlyings = underlyings
        self._now = now
        self._open: dict[str, int] = {}  # by underlying, where in `all`

    def on_event(self, event: events.Event) -> None:
        match event:
            case events.ProtectionTriggered(reason=TriggerReason.FIRM_CANCEL) if (
                event.underlying in self._open
            ):
                pass  # re-entry starts with a cancel
            case events.ProtectionTriggered():
                self._begin(event.underlying, event.reason.name.lower())
            case events.Disconnected() if event.cloud:  # a drop has none, and purges nothing
                for name in self._underlyings:
                    self._begin(name, "disconnect")
            case events.ProtectionReset():
                self._end(event.underlying)

    def _begin(self, underlying: str, cause: str) -> None:
        index = self._open.get(underlying)
        if underlying in self._underlyings and (index is None or self.all[index].cause != cause):
            self._end(underlying)
            self._open[underlying] = len(self.all)
            self.all.append(Interruption(underlying, cause, self._now(), None))

    def _end(self, underlying: str) -> None:
        if (index := self._open.pop(underlying, None)) is not None:
            self.all[index] = attrs.evolve(self.all[index], end=self._now())
