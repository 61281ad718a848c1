"""Watches a backtest. It marks at the market's own values, not the strategy's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np

from meiclient.model import events
from meiclient.model.chain import Rows, take
from meiclient.model.values.prices import SCALE, to_decimal, to_units
from meiclient.model.values.times import SECOND, from_epoch
from meiclient.sim import Exchange
from meiclient.strategy.backtesting import interruptions
from meiclient.strategy.backtesting.attribution import Attributor
from meiclient.strategy.backtesting.markouts import Markouts, known
from meiclient.strategy.backtesting.records import MOST_CALLS, Records
from meiclient.strategy.backtesting.result import Attribution, HedgeFill, Sample, UnderlyingResult
from meiclient.strategy.backtesting.valuation import Valuation
from meiclient.strategy.hedges import StockFill
from meiclient.strategy.profit import Prices, Profit
from meiclient.strategy.runner import Runner
from meiclient.wire.codes import TriggerReason


class Recorder:
    """It works at each fill and each sample, and never at a tick."""

    def __init__(self, runner: Runner, exchange: Exchange) -> None:
        self._strategy, self._session = runner.strategy, runner.session
        self._accounts, self._books, self._meters = runner.accounts, runner.books, runner.meters
        self._hedges = runner.hedges
        self._names = dict.fromkeys(runner.strategy.underlyings)
        self._driver = runner.session._runtime.driver
        timers = self._driver.timers
        self._began = from_epoch(timers.wall() - timers.now())
        self._valuation = Valuation(exchange, self._driver.catalogue)
        self._samples: list[Sample] = []
        self._hedge_fills: list[HedgeFill] = []
        self._engagement = 0.0
        self._traded: Counter[str] = Counter()
        self._attributor = Attributor(self._names, self._driver.catalogue)
        self._markouts = Markouts(timers.now, exchange.market.clock)
        self._interruptions = interruptions.Interruptions(self._names, self._now)
        self._records = Records(self._now)
        vars(runner.strategy)["_on_record"] = self._records.add
        runner.books.spot = self._valuation.spot
        runner.hedges.on_fill = self._on_hedge

    def start(self) -> None:
        """Call it after the runner's, which must count a fill towards ARM before this reads it."""
        self._session.on_event(self._on_fill, events.Execution)
        self._session.on_event(self._on_stock_leg, events.StockExecution)
        self._session.on_event(self._on_protection, *interruptions.EVENTS)

    def _now(self) -> float:
        return self._driver.timers.now() / SECOND

    def _on_fill(self, fill: events.Execution) -> None:
        row, name = self._driver.catalogue.row_of(fill.series), fill.series.underlying
        multiplier, spot = self._books.ledger(name).multiplier, self._valuation.spot(name)
        value = self._markouts.follow(fill, multiplier, spot, self._valuation.valuer(row))
        self._traded[name] += fill.size
        if name in self._names:
            units = fill.signed_size * multiplier
            self._attributor.trade(name, row, units, float(fill.price), value, spot)
            self._engagement = max(self._engagement, self._accounts.engagement(name))

    def _on_stock_leg(self, fill: events.StockExecution) -> None:
        name, value = fill.underlying, partial(self._valuation.spot, fill.underlying)
        spot = self._markouts.follow(fill, 1, value(), value)
        if name in self._names:
            self._attributor.trade_stock(name, fill.signed_size, float(fill.price), spot)

    def _on_hedge(self, fill: StockFill) -> None:
        name, shares, price = fill
        spot = known(self._valuation.spot(name))
        self._hedge_fills.append(HedgeFill(self._now(), name, shares, to_decimal(price), spot))

    def _on_protection(self, event: events.Event) -> None:
        if not self._driver.lifecycle.closing:
            self._interruptions.on_event(event)
            if isinstance(event, events.ProtectionTriggered) and event.reason is TriggerReason.ARM:
                self._engagement = max(self._engagement, 1.0)  # the trip has cleared the estimate

    def sample(self) -> None:
        (profit, attribution), net = self._settle(), self._net()
        self._samples.append(
            Sample(
                time=self._now(),
                profit=float(profit.total),
                realised=float(profit.realised),
                positions={name: net[name] for name in self._names},
                engagement=round(self._engagement, 4),
                two_sided=round(self._meters.quoted_now(), 4),
                attribution=attribution,
                shares=self._shares(),
            )
        )
        self._engagement = 0.0

    def figures(self) -> dict[str, Any]:
        """The fields of a `BacktestResult` that tell what happened."""
        session, statistics, net = self._session, self._session.statistics(), self._net()
        profit, attribution = self._settle()
        return {
            "began": self._began,
            "series": len(session.series),
            "profit": profit,
            "attribution": attribution,
            "fills": len(session.executions),
            "contracts": self._traded.total(),
            "quotes_sent": statistics.quotes_sent,
            "quotes_rejected": statistics.quotes_rejected,
            "positions": {series.symbol: net for series, net in session.positions.items()},
            "shares": self._shares(),
            "underlyings": {name: self._underlying(name, net[name]) for name in self._names},
            "markouts": tuple(self._markouts.averages()),
            "protections": tuple(self._interruptions.all),
            "samples": tuple(self._samples),
            "executions": tuple(self._markouts.fills()),
            "hedges": tuple(self._hedge_fills),
            "records": tuple(self._records.kept),
            "instance": self._strategy,
        }

    def caveats(self) -> Iterator[str]:
        if dropped := self._records.dropped:
            yield f"The first {MOST_CALLS:,} calls of record() were kept, and {dropped:,} were not."

    def _settle(self) -> tuple[Profit, Attribution]:
        attributor = self._attributor

        def marks(name: str, rows: Rows) -> Prices:
            values = self._valuation.values(rows)
            attributor.hold(name, rows, self._books.ledger(name).units(rows), values)
            return values

        profit = self._books.marked(self._names, None, marks)
        attributor.settle(self._valuation.spot)
        return profit, self._attribution(profit, attributor.active, None)

    def _attribution(
        self, profit: Profit, names: Collection[str], hedged: str | None
    ) -> Attribution:
        """Each underlying's parts are rounded first, so that theirs add up to the whole's."""
        edge = sum(round(self._attributor.edge(name) * SCALE) for name in names)
        move = sum(round(self._attributor.move(name) * SCALE) for name in names)
        parts = edge, move, self._books.hedging(hedged), -to_units(profit.fees)
        return Attribution(*map(to_decimal, (*parts, to_units(profit.total) - sum(parts))))

    def _net(self) -> Counter[str]:
        catalogue, positions = self._driver.catalogue, self._driver.positions
        rows, names = np.fromiter(positions.rows(), np.int64), catalogue.underlyings
        nets = np.zeros(len(names), np.int64)
        np.add.at(nets, take(catalogue.group, rows), positions.nets(rows, None))
        return Counter(dict(zip(names, nets.tolist(), strict=True)))

    def _shares(self) -> dict[str, int]:
        shares = self._hedges.held()
        shares.update(self._session.positions.stock)
        return {name: net for name, net in shares.items() if net}

    def _underlying(self, name: str, position: int) -> UnderlyingResult:
        compliance = self._accounts.compliance(name)
        profit = self._books.marked([name], [name], lambda _, rows: self._valuation.values(rows))
        return UnderlyingResult(
            profit=profit.total,
            contracts=self._traded[name],
            position=position,
            time_quoted=round(compliance.time, 4),
            series_met=round(compliance.series, 4),
            obligations_met=compliance.met,
            short={series.symbol: round(share, 4) for series, share in compliance.short.items()},
            attribution=self._attribution(profit, [name], name),
        )
