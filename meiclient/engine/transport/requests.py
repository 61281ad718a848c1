"""Requests that are sent once, and the errors of those that a connection takes with it."""

from collections.abc import Callable
from typing import Any

from meiclient.engine.base.futures import Future
from meiclient.engine.base.outbox import Outbox
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.port import Port, PortRequest
from meiclient.model.errors import NotSent, OutcomeUnknown, Rejected
from meiclient.wire import mei


class PlainRequest(PortRequest):
    """One whose answer is one status."""

    def __init__(
        self,
        outbox: Outbox,
        what: str,
        build: Callable[[int], mei.Message],
        answer: type[mei.Message],
    ) -> None:
        self.future: Future[None] = Future("")
        self.answers = (answer,)
        self._outbox = outbox
        self._what = what
        self._build = build

    def send(self, cloud: Cloud) -> Future[None]:
        if port := cloud.least_loaded_port():
            cloud.submit(self, port)
        else:
            self._outbox.fail(self.future, cloud.outage().error())
        return self.future

    def build(self, port: Port, message_id: int) -> mei.Message | None:
        return self._build(message_id)

    def on_answer(self, port: Port, answer: Any) -> None:
        if answer.status.ok:
            self._outbox.succeed(self.future, None)
        else:
            text = f"The exchange rejected {self._what}: {answer.status.explanation}."
            self._outbox.fail(self.future, Rejected(text, answer.status))

    def on_lost(self, port: Port) -> None:
        self._outbox.fail(self.future, unanswered(port, self._what, "Send it again."))

    def on_unsent(self, port: Port) -> None:
        self._outbox.fail(self.future, unsent(port, self._what))


def unanswered(port: Port, what: str, advice: str) -> OutcomeUnknown:
    return OutcomeUnknown(f"Port {port.name} went down before it answered {what}. {advice}")


def unsent(port: Port, what: str) -> NotSent:
    return NotSent(f"Port {port.name} went down before {what} was sent. Try again when it is back.")
