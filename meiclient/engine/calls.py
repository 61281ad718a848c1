"""A request other than a quote block, as a port sees it."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from meiclient.engine.outbox import Outbox, Ticket
from meiclient.model.errors import NotSent, OutcomeUnknown, Rejected
from meiclient.wire import mei

if TYPE_CHECKING:
    from meiclient.engine.port import Port


class Call(abc.ABC):
    """Exactly one of `answered`, `cut_off` and `stranded` ends it, unless `request` does."""

    answers: tuple[type[mei.Message], ...]
    windowed = True

    @abc.abstractmethod
    def request(self, port: Port, message_id: int) -> mei.Message | None:
        """The message, built as it is written. `None` if it is no longer to be sent."""

    @abc.abstractmethod
    def answered(self, port: Port, answer: Any) -> None: ...

    @abc.abstractmethod
    def cut_off(self, port: Port) -> None:
        """It was written, and the connection ended with no answer."""

    @abc.abstractmethod
    def stranded(self, port: Port) -> None:
        """The connection ended while it queued."""


class PlainCall(Call):
    """One that is sent once, and whose answer is one status."""

    def __init__(
        self,
        outbox: Outbox,
        what: str,
        build: Callable[[int], mei.Message],
        answer: type[mei.Message],
    ) -> None:
        self.ticket: Ticket[None] = Ticket("")
        self.answers = (answer,)
        self._outbox = outbox
        self._what = what
        self._build = build

    def request(self, port: Port, message_id: int) -> mei.Message | None:
        return self._build(message_id)

    def answered(self, port: Port, answer: Any) -> None:
        if answer.status.ok:
            self._outbox.succeed(self.ticket, None)
        else:
            text = f"The exchange rejected {self._what}: {answer.status.explanation}."
            self._outbox.fail(self.ticket, Rejected(text, answer.status))

    def cut_off(self, port: Port) -> None:
        self._outbox.fail(self.ticket, unanswered(port, self._what, "Send it again."))

    def stranded(self, port: Port) -> None:
        self._outbox.fail(self.ticket, unsent(port, self._what))


def unanswered(port: Port, what: str, advice: str) -> OutcomeUnknown:
    return OutcomeUnknown(f"Port {port.name} went down before it answered {what}. {advice}")


def unsent(port: Port, what: str) -> NotSent:
    return NotSent(f"Port {port.name} went down before {what} was sent. Try again when it is back.")
