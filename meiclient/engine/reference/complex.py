"""The complex strategies of the day, from MEI or from a feed."""

import datetime

from meiclient.engine.base.context import Context
from meiclient.engine.base.signals import Signal
from meiclient.engine.transport.cloud import Cloud
from meiclient.engine.transport.inbound import MessageContext
from meiclient.model.catalogue import Catalogue
from meiclient.model.complex import ComplexStrategy, Leg
from meiclient.model.events import ComplexStrategyUpdated
from meiclient.wire import mei
from meiclient.wire.errors import Unusable


class ComplexListing:
    def __init__(self, context: Context, catalogue: Catalogue) -> None:
        self._outbox, self._clock = context.outbox, context.clock
        self._catalogue = catalogue
        self.deactivated: Signal[ComplexStrategy] = Signal()
        self.by_id: dict[tuple[str, int], ComplexStrategy] = {}
        self._by_legs: dict[ComplexStrategy, ComplexStrategy] = {}

    def current(self, strategy: ComplexStrategy) -> ComplexStrategy | None:
        """The strategy with these legs, as this exchange session numbers it."""
        same = self.by_id.get((strategy.cloud, strategy.strategy_id))
        return same if same == strategy else self._by_legs.get(strategy)

    def on_definition(self, message: mei.StrategyDefinition, context: MessageContext) -> None:
        if not context.accept_if_new(("strategy", message.strategy_id), message):
            return
        catalogue, legs = self._catalogue, []
        for leg in message.legs:
            row = catalogue.products(context.cloud.name).get(leg.product_id)
            if (leg.product_id and row is None) or not leg.side.known or not leg.ratio:
                raise Unusable(f"complex strategy {message.strategy_id} has a leg that is unknown")
            legs.append(Leg(None if row is None else catalogue.series(row), leg.ratio, leg.side))
        strategy = ComplexStrategy(
            message.underlying,
            tuple(legs),
            context.cloud.name,
            message.strategy_id,
            bool(message.active),
        )
        self.define(strategy, self._clock.moment(message.time), replayed=context.replayed)

    def define(self, strategy: ComplexStrategy, time: datetime.datetime, *, replayed: bool) -> None:
        key = strategy.cloud, strategy.strategy_id
        old = self.by_id.get(key)
        if old == strategy and old.active == strategy.active:
            return
        if old is not None:
            self._by_legs.pop(old, None)
        self.by_id[key] = self._by_legs[strategy] = strategy
        if not strategy.active:
            self.deactivated.emit(strategy)
        self._outbox.emit(
            ComplexStrategyUpdated(strategy, cloud=strategy.cloud, time=time, replayed=replayed)
        )

    def forget(self, cloud: Cloud) -> None:
        self.by_id = {key: each for key, each in self.by_id.items() if key[0] != cloud.name}
        self._by_legs = {each: each for each in self.by_id.values()}
