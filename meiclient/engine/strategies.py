"""The complex strategies of the day, from MEI or from a feed."""

from __future__ import annotations

import datetime
from typing import TYPE_CHECKING

from meiclient.model.complex import ComplexStrategy, Leg
from meiclient.model.events import ComplexStrategyUpdated
from meiclient.wire import mei
from meiclient.wire.errors import Unusable

if TYPE_CHECKING:
    from meiclient.engine.engine import Engine
    from meiclient.engine.router import Arrival


class Strategies:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.by_id: dict[tuple[str, int], ComplexStrategy] = {}
        self._by_legs: dict[ComplexStrategy, ComplexStrategy] = {}

    def current(self, strategy: ComplexStrategy) -> ComplexStrategy | None:
        """The strategy with these legs, as this exchange session numbers it."""
        same = self.by_id.get((strategy.cloud, strategy.strategy_id))
        return same if same == strategy else self._by_legs.get(strategy)

    def on_definition(self, message: mei.StrategyDefinition, at: Arrival) -> None:
        if not at.is_news(("strategy", message.strategy_id), message):
            return
        catalogue, legs = self.engine.catalogue, []
        for leg in message.legs:
            row = catalogue.products(at.cloud.name).get(leg.product_id)
            if (leg.product_id and row is None) or not leg.side.known or not leg.ratio:
                raise Unusable(f"complex strategy {message.strategy_id} has a leg that is unknown")
            legs.append(Leg(None if row is None else catalogue.series(row), leg.ratio, leg.side))
        strategy = ComplexStrategy(
            message.underlying,
            tuple(legs),
            at.cloud.name,
            message.strategy_id,
            bool(message.active),
        )
        self.define(strategy, self.engine.time(message.time), replayed=at.replayed)

    def define(self, strategy: ComplexStrategy, time: datetime.datetime, *, replayed: bool) -> None:
        key = strategy.cloud, strategy.strategy_id
        old = self.by_id.get(key)
        if old == strategy and old.active == strategy.active:
            return
        if old is not None:
            self._by_legs.pop(old, None)
        self.by_id[key] = self._by_legs[strategy] = strategy
        if not strategy.active:
            self.engine.equotes.purge_strategy(strategy)
        self.engine.outbox.emit(
            ComplexStrategyUpdated(strategy, cloud=strategy.cloud, time=time, replayed=replayed)
        )

    def forget(self, cloud: str) -> None:
        self.by_id = {key: each for key, each in self.by_id.items() if key[0] != cloud}
        self._by_legs = {each: each for each in self.by_id.values()}
