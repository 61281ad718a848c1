"""Watches a backtest. It marks at the simulated market's own values, not the strategy's."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import Any

import attrs
import numpy as np

from meiclient.model import events
from meiclient.model.chain import Chain
from meiclient.model.series import Series
from meiclient.model.values.prices import SCALE
from meiclient.model.values.times import SECOND
from meiclient.sim.exchange import Exchange, pricing
from meiclient.sim.exchange.listing import Contract
from meiclient.strategy.backtesting.host import OPEN
from meiclient.strategy.backtesting.result import Interruption, Markout, Sample, UnderlyingResult
from meiclient.strategy.profit import Prices
from meiclient.strategy.runner import Runner
from meiclient.wire.codes import TriggerReason

_HORIZONS = (0, 1, 2, 5, 10, 30, 60)  # seconds

Fill = events.Execution | events.StockExecution


class Recorder:
    def __init__(self, runner: Runner, exchange: Exchange) -> None:
        self._session, self._accounts = runner.session, runner.accounts
        self._books, self._meters = runner.books, runner.meters
        self._names = runner.strategy.underlyings
        self._exchange = exchange
        self._day = runner.session.trading_date
        self._driver = runner.session._runtime.driver
        self._terms: dict[Series, tuple[Contract, int]] = {}  # with its closing time
        self._samples: list[Sample] = []
        self._engagement = 0.0
        self._traded: Counter[str] = Counter()
        self._gains = dict.fromkeys(_HORIZONS, 0.0)
        self._marked = dict.fromkeys(_HORIZONS, 0)
        self._interruptions: list[Interruption] = []
        self._out: dict[str, int] = {}  # each underlying's open interruption

    def start(self) -> None:
        """Call it after the runner's, which must count a fill towards ARM before this reads it."""
        self._session.on_event(self._on_fill, events.Execution, events.StockExecution)
        kinds = events.ProtectionTriggered, events.ProtectionReset, events.Disconnected
        self._session.on_event(self._on_protection, *kinds)

    @property
    def _now(self) -> float:
        return self._driver.timers.now() / SECOND

    def _value(self, series: Series) -> float:
        if series not in self._terms:
            time = series.closing_time
            closes = 3600 * time.hour + 60 * time.minute + time.second
            self._terms[series] = Contract.parse(series.symbol), closes
        name, (contract, closes) = series.underlying, self._terms[series]
        years = pricing.years_left(contract, self._day, OPEN / SECOND + self._now, closes)
        market = self._exchange.spot(name), self._exchange.volatility(name)
        return max(pricing.black_scholes(contract, *market, years).value, 0) / SCALE

    def _values(self, chain: Chain) -> Prices:
        return np.array([self._value(series) for series in chain])

    def _on_fill(self, fill: Fill) -> None:
        if isinstance(fill, events.Execution):
            name = fill.series.underlying
            self._traded[name] += fill.size
            if name in self._names:
                self._engagement = max(self._engagement, self._accounts.engagement(name))
        for horizon in _HORIZONS:
            self._driver.timers.after(horizon * SECOND, partial(self._mark_out, fill, horizon))

    def _mark_out(self, fill: Fill, horizon: int) -> None:
        # A stock leg counts too: the legs of a complex trade have a true price only together.
        if isinstance(fill, events.Execution):
            value, each = (
                self._value(fill.series),
                self._books.ledger(fill.series.underlying).multiplier,
            )
            self._marked[horizon] += fill.size
        else:
            value, each = self._exchange.spot(fill.underlying), 1
        self._gains[horizon] += (value - float(fill.price)) * fill.signed_size * each

    def _on_protection(self, event: events.Event) -> None:
        match event:
            case _ if self._driver.lifecycle.closing:
                pass
            case events.ProtectionTriggered(reason=TriggerReason.FIRM_CANCEL) if (
                event.underlying in self._out
            ):
                pass  # re-entry starts with a cancel
            case events.ProtectionTriggered():
                self._interrupt(event.underlying, event.reason.name.lower())
                if event.reason is TriggerReason.ARM:  # the trip has cleared the estimate
                    self._engagement = max(self._engagement, 1.0)
            case events.Disconnected():
                for name in self._names:
                    self._interrupt(name, "disconnect")
            case events.ProtectionReset():
                self._end(event.underlying)

    def _interrupt(self, underlying: str, cause: str) -> None:
        index = self._out.get(underlying)
        if underlying in self._names and (
            index is None or self._interruptions[index].cause != cause
        ):
            self._end(underlying)
            self._out[underlying] = len(self._interruptions)
            self._interruptions.append(Interruption(underlying, cause, self._now, None))

    def _end(self, underlying: str) -> None:
        if (index := self._out.pop(underlying, None)) is not None:
            self._interruptions[index] = attrs.evolve(self._interruptions[index], end=self._now)

    def sample(self) -> None:
        profit, net = self._books.profit(self._names, self._values), self._net()
        self._samples.append(
            Sample(
                time=self._now,
                profit=float(profit.total),
                realised=float(profit.realised),
                positions={name: net[name] for name in self._names},
                engagement=round(self._engagement, 4),
                two_sided=round(self._meters.quoted_now(), 4),
            )
        )
        self._engagement = 0.0

    def figures(self) -> dict[str, Any]:
        """The fields of a `BacktestResult` that tell what happened."""
        session, statistics, net = self._session, self._session.statistics(), self._net()
        return {
            "series": len(session.series),
            "profit": self._books.profit(self._names, self._values),
            "fills": len(session.executions),
            "contracts": self._traded.total(),
            "quotes_sent": statistics.quotes_sent,
            "quotes_rejected": statistics.quotes_rejected,
            "positions": {series.symbol: net for series, net in session.positions.items()},
            "shares": session.positions.stock,
            "underlyings": {name: self._underlying(name, net[name]) for name in self._names},
            "markouts": tuple(
                Markout(horizon, round(self._gains[horizon] / contracts, 4), contracts)
                for horizon, contracts in self._marked.items()
                if contracts
            ),
            "protections": tuple(self._interruptions),
            "samples": tuple(self._samples),
        }

    def _net(self) -> Counter[str]:
        driver, net = self._driver, Counter[str]()
        catalogue = driver.catalogue
        for row in driver.positions.rows():
            net[catalogue.underlyings[catalogue.group[row]]] += driver.positions.net(row)
        return net

    def _underlying(self, name: str, position: int) -> UnderlyingResult:
        compliance = self._accounts.compliance(name)
        return UnderlyingResult(
            profit=self._books.profit([name], self._values).total,
            contracts=self._traded[name],
            position=position,
            time_quoted=round(compliance.time, 4),
            series_met=round(compliance.series, 4),
            obligations_met=compliance.met,
            short={series.symbol: round(share, 4) for series, share in compliance.short.items()},
        )
