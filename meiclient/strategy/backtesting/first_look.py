"""Notices when a strategy first looks at a top of market that it never said it reads."""

from __future__ import annotations

from typing import Any

from meiclient.client.session import Session
from meiclient.client.topics import Kinds
from meiclient.client.views.market import Market
from meiclient.engine.front.basics import Callback
from meiclient.model.complex import ComplexStrategy
from meiclient.model.market_data import Sale, TopOfMarket


def before_first_look(session: Session, callback: Callback) -> None:
    """Call back once, before `session.market` gives a top or a stream opens for tops or sales."""
    runtime, waiting = session._runtime, [callback]
    assert runtime.feeds

    def look() -> None:
        if waiting:
            waiting.pop()()

    def before_stream(types: Kinds) -> None:
        if issubclass(TopOfMarket, types) or issubclass(Sale, types):
            look()

    view = _WatchedMarket(runtime.feeds.subscription)
    session._market, view.before_look, runtime.before_stream = view, look, before_stream


class _WatchedMarket(Market):
    before_look: Callback

    def top(self, which: Any, /) -> Any:
        if not isinstance(which, ComplexStrategy):  # whose top is from cToM
            self.before_look()
        return super().top(which)

    def on(self, exchange: Any) -> Market:
        self.before_look()
        return super().on(exchange)
