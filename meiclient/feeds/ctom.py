"""cToM: each complex strategy's best bid and offer, and its last sale."""

from typing import Any

from attrs import define

from meiclient.feeds.reader import Reader, moment
from meiclient.feeds.venue import Outlet, Venue
from meiclient.model.complex import ComplexStrategy
from meiclient.model.feed_config import FeedConfig
from meiclient.model.feed_state import FeedState
from meiclient.model.market_data import BestPrice, ComplexSale, ComplexTopOfMarket, LastSale
from meiclient.model.values.prices import to_decimal
from meiclient.wire import ctom
from meiclient.wire.codes import ComplexCondition
from meiclient.wire.layout import Message

# Both forms of an update have one type code.
_BIDS = {each.layout.code for each in (ctom.CompactBid, ctom.WideBid)}
_ASKS = {each.layout.code for each in (ctom.CompactAsk, ctom.WideAsk)}
_UPDATES = {each.layout.code for each in ctom.MESSAGES if issubclass(each, ctom.Update)}
_STRATEGY_AT = ctom.CompactBid.layout.offset("strategy_id")  # the same in all


@define(eq=False)
class _Top:
    """The last message about each part of a strategy's market. Objects are made on demand."""

    strategy: ComplexStrategy
    bid: ctom.Update | None = None
    ask: ctom.Update | None = None
    newest: ctom.Update | None = None
    last: ctom.Trade | None = None
    time: int = 0

    def snapshot(self, *, stale: bool) -> ComplexTopOfMarket:
        sale, last = self.last, None
        if sale:
            last = LastSale(to_decimal(sale.price), sale.size, sale.trade_id, sale.condition)
        return ComplexTopOfMarket(
            self.strategy,
            _best(self.bid, "bid"),
            _best(self.ask, "ask"),
            last,
            _condition(self.newest),
            moment(self.time),
            stale,
        )


def _field(update: ctom.Update | None, side: str, name: str) -> Any:
    """One side's field, from an update of any shape; `None` if there is no such field."""
    return getattr(update, f"{side}_{name}", getattr(update, name, None))


def _best(update: ctom.Update | None, side: str) -> BestPrice | None:
    if not (size := _field(update, side, "size")):
        return None
    cents = _field(update, side, "price_cents")
    price = to_decimal(_field(update, side, "price") if cents is None else 100 * cents)
    customer_size = _field(update, side, "customer_size") or 0
    return BestPrice(price, size, customer_size, _field(update, side, "condition"))


def _condition(update: ctom.Update | None) -> ComplexCondition | None:
    bid: ComplexCondition | None = _field(update, "bid", "condition")
    return _field(update, "ask", "condition") if bid is ComplexCondition.REGULAR else bid


class CtomReader(Reader):
    decode = staticmethod(ctom.decode)

    def __init__(
        self, name: str, cloud: str, config: FeedConfig, venue: Venue, outlet: Outlet
    ) -> None:
        super().__init__(name, cloud, config, venue, outlet)
        self._tops: dict[ComplexStrategy, _Top] = {}
        self._by_id: dict[int, _Top] = {}  # hashing a strategy's legs is too slow for each tick
        self._changed: dict[_Top, None] = {}

    def top(self, strategy: ComplexStrategy, *, stale: bool) -> ComplexTopOfMarket:
        return self._tops.get(strategy, _Top(strategy)).snapshot(stale=stale)

    def forget_books(self) -> None:
        super().forget_books()
        for top in self._tops.values():  # each is kept, since it may be pending
            self._clear(top)
        self._by_id.clear()

    def distrust(self, data: bytes) -> None:
        if data[:1] in _UPDATES and not self.testing:
            number = data[_STRATEGY_AT : _STRATEGY_AT + 4]
            if len(number) < 4:
                for each in self._tops.values():
                    self._clear(each)
            elif strategy := self.strategies.get(int.from_bytes(number, "little")):
                self._clear(self._tops.get(strategy, _Top(strategy)))

    def _clear(self, top: _Top) -> None:
        if top.newest or top.last:
            top.bid = top.ask = top.newest = top.last = None
            top.time = 0
            self._changed[top] = None

    def handle(self, message: Message, data: bytes) -> None:
        match message:
            case ctom.Update():
                top, code = self._touch(message), message.layout.code
                top.newest = message
                if code not in _ASKS:
                    top.bid = message
                if code not in _BIDS:
                    top.ask = message
            case ctom.Trade(_, _, trade_id, price, size, condition):
                top = self._touch(message)
                top.last = message
                if self.outlet.wants(ComplexSale):
                    terms = to_decimal(price), size, trade_id, condition
                    self.emit(ComplexSale(top.strategy, *terms, moment(top.time)))
            case ctom.StrategyDefinition(_, number):
                super().handle(message, data)
                self._by_id.pop(number, None)
                if known := self._tops.get(self.strategies[number]):
                    known.strategy = self.strategies[number]  # which may no longer be active
            case _:
                super().handle(message, data)

    def _touch(self, message: ctom.Update | ctom.Trade) -> _Top:
        top = self._by_id.get(message.strategy_id)
        if top is None:
            strategy = self.strategy_of(message.strategy_id)
            top = self._by_id[message.strategy_id] = self._tops.setdefault(strategy, _Top(strategy))
        top.time = self.second + message.nanoseconds
        self._changed[top] = None
        return top

    def flush(self, state: FeedState, heard: int, now: int) -> None:
        stale, changed, self._changed = state is not FeedState.LIVE, self._changed, {}
        if self.outlet.wants(ComplexTopOfMarket):
            for top in self.pending.take(changed, stale=stale):
                self.emit(top.snapshot(stale=stale))
        else:
            self.pending.clear()
