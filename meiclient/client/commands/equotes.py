"""The user's handle on an eQuote."""

from __future__ import annotations

from decimal import Decimal

from meiclient.client.requests import Request
from meiclient.client.runtime import Runtime
from meiclient.engine.front.equotes import EQuoteHandle, Progress
from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import Execution, StockExecution
from meiclient.model.series import Series
from meiclient.model.states import EQuoteState
from meiclient.model.values.prices import (
    Price,
    to_decimal,
)
from meiclient.wire.codes import EQuoteKind, Side


class EQuote(Request[None]):
    """One eQuote, live. As a `Request` it is answered by the exchange's acknowledgement."""

    def __init__(self, runtime: Runtime, handle: EQuoteHandle) -> None:
        super().__init__(runtime, handle.acknowledged)
        self._handle = handle

    @property
    def _progress(self) -> Progress:
        with self._runtime.driver.lock:
            return self._handle.progress()

    @property
    def instrument(self) -> Series | ComplexStrategy:
        return self._handle.instrument

    @property
    def side(self) -> Side:
        return self._handle.side

    @property
    def kind(self) -> EQuoteKind:
        return self._handle.kind

    @property
    def tag(self) -> object:
        """What was passed as `tag`, which its executions carry too."""
        return self._handle.tag

    @property
    def state(self) -> EQuoteState:
        return self._progress.state

    @property
    def price(self) -> Decimal:
        return to_decimal(self._progress.price)

    @property
    def open_size(self) -> int:
        """What may yet be filled, in contracts or in units of the complex strategy."""
        return self._progress.open_size

    @property
    def equote_id(self) -> int | None:
        """The exchange's ID for it, once it has one."""
        return self._progress.equote_id

    @property
    def fills(self) -> tuple[Execution | StockExecution, ...]:
        """Its executions so far: for a complex eQuote, one for each leg of each trade."""
        with self._runtime.driver.lock:
            return self._handle.fills()

    def finished(self) -> Request[EQuoteState]:
        """Answers with the final state, once nothing of it can be open."""
        return Request(self._runtime, self._handle.finished)

    def replace(
        self, price: Price, open_size: int, *, event_id: int | None = None
    ) -> Request[None]:
        """A new price, and the size to be open from now on: fills are not taken off it.

        With `event_id`, it also moves to that event (MEI 4.1.3).

        Raises:
            InvalidArgument: An argument is malformed.
        """
        with self._runtime:
            return Request(self._runtime, self._handle.replace(price, open_size, event_id))

    def cancel(self) -> Request[None]:
        """Answers when it is no longer open, whether by this cancel or because it had ended."""
        with self._runtime:
            return Request(self._runtime, self._handle.cancel())

    def __repr__(self) -> str:
        what = f"{self.kind.name} {self.side.name.lower()} {self.instrument} at {self.price}"
        return f"<EQuote {what}: {self.state.value}, {self.open_size} open>"
