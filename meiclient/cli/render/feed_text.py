"""A feed's events and statistics as lines of text, or of JSON."""

import datetime
import enum
import json
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Any

import attrs

from meiclient.model import feed_events
from meiclient.model.auction import Auction
from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import Event
from meiclient.model.feed_state import FeedStatistics
from meiclient.model.market_data import (
    BestPrice,
    ComplexSale,
    ComplexTopOfMarket,
    Order,
    Sale,
    TopOfMarket,
)
from meiclient.model.series import Series
from meiclient.model.values.symbols import printable
from meiclient.wire.codes import ComplexCondition, QuoteCondition, Side


def as_json(event: Event) -> str:
    """One object. It is pure ASCII, so nothing in it can steer a terminal."""
    return json.dumps({"type": type(event).__name__, **_plain(event)}, separators=(",", ":"))


def _plain(value: Any) -> Any:
    match value:
        case Series():
            return value.symbol
        case enum.Enum():
            return value.name.lower()
        case Decimal():
            return str(value)
        case datetime.datetime():
            return value.isoformat(timespec="microseconds")
        case tuple():
            return [_plain(item) for item in value]
        case _ if attrs.has(type(value)):
            names = [field.name for field in attrs.fields(type(value))]
            return {name: _plain(getattr(value, name)) for name in names if name[0] != "_"}
    return value


def as_text(event: Event) -> str:
    """The exchange's time, where the event has one, the channel, and what happened."""
    time = getattr(event, "time", None)
    return printable(
        f"{f'{time:%H:%M:%S.%f}' if time else '':<15}  {_channel(event):<6} {_notifications(event)}"
    )


def _channel(event: Any) -> str:
    if isinstance(event, ComplexTopOfMarket | ComplexSale):
        return f"{event.strategy.cloud}/ctom"
    return getattr(event, "feed", None) or f"{event.series.cloud}/tom"


def _notifications(event: Event) -> str:
    match event:
        case ComplexTopOfMarket(strategy, bid, ask, _, condition, _, stale):
            market = f"{_best(bid)} / {_best(ask)}{_unusual(condition)}"
            return f"top      {strategy}  {market}{'  stale' * stale}"
        case ComplexSale(strategy, paid, size, trade_id):
            return f"sale     {strategy}  {size} at {paid}  trade {trade_id}"
        case TopOfMarket(series, bid, ask, _, _, stale):
            return f"top      {series}  {_best(bid)} / {_best(ask)}{'  stale' * stale}"
        case Sale(series, paid, size, trade_id, _, corrects, cancelled):
            note = "  cancelled" if cancelled else f"  corrects {corrects}" if corrects else ""
            return f"sale     {series}  {size} at {paid}  trade {trade_id}{note}"
        case Order():
            note = "closed" if event.closed else event.origin.name.lower().replace("_", " ")
            price = "market" if event.price is None else event.price
            terms = _terms(event.side, event.size, event.instrument, price)
            return f"order    {terms}  order {event.order_id}  {note}"
        case Auction():
            price = "no price" if event.price is None else event.price
            terms = _terms(event.agency_side, event.size, event.instrument, price)
            late = f"  recovered after {event.age:.3f} s" * event.recovered
            return f"auction  {terms}  event {event.event_id}  {event.kind.name.lower()}{late}"
    return _health(event)


def _health(event: Event) -> str:
    match event:
        case feed_events.FeedStateChanged(_, state, _, reason):
            return f"state    {state.value}: {reason}"
        case feed_events.FeedLineChanged(_, line, address, up):
            return f"line     {line} ({address}) is {'back' if up else 'silent'}"
        case feed_events.FeedGap(_, first, None):
            return f"gap      any from {first:,} on lost: the session was cut off"
        case feed_events.FeedGap(_, first, last, filled):
            return f"gap      {first:,} to {last:,} {'filled' if filled else 'lost'}"
        case feed_events.FeedSessionStarted(_, session):
            return f"session  {session}"
        case feed_events.FeedSystemStatus(_, status):
            return f"system   {status.explanation}"
        case feed_events.FeedUnderlyingStatus(_, underlying, status):
            return f"status   {underlying} {status.name.lower()}"
        case feed_events.FeedWarning(_, problem):
            return f"warning  {problem}"
    return repr(event)


def _best(side: BestPrice | None) -> str:
    if side is None:
        return "-"
    # A strategy's condition is shown once, after both sides.
    note = _unusual(side.condition) if isinstance(side.condition, QuoteCondition) else ""
    return f"{side.price} × {side.size}{note}"


def _unusual(condition: QuoteCondition | ComplexCondition | None) -> str:
    firm = (QuoteCondition.REGULAR, QuoteCondition.PUBLIC_CUSTOMER, ComplexCondition.REGULAR)
    if condition is None or condition in firm:
        return ""
    return f" ({condition.name.lower().replace('_', ' ')})"


def _terms(side: Side, size: int, instrument: Series | ComplexStrategy, price: object) -> str:
    return f"{instrument}  {'buy' if side is Side.BID else 'sell'} {size} at {price}"


def summary(statistics: Iterable[FeedStatistics]) -> Iterator[str]:
    for each in statistics:
        yield (
            f"{each.feed}: {each.state.value}; messages {each.messages:,}, recovered"
            f" {each.recovered:,}, refreshes {each.refreshes:,}, lost {each.lost:,},"
            f" skipped {each.skipped:,}"
        )
        for line in each.lines:
            yield (
                f"  {line.name} {line.address}: datagrams {line.datagrams:,}; messages first"
                f" {line.first:,}, missed {line.missed:,}"
            )
