import datetime

import pytest

from meiclient import ConfigError, MeiError, NotListed, NotSent, RequestFailed, Strategy
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT, Idle, Steady, prices


class Diary(Steady):
    def on_start(self):
        self.seen = []

    def on_execution(self, execution):
        self.seen.append(("execution", self.session.positions[execution.series]))

    def on_protection(self, protection):
        self.seen.append(("protection", protection.reason.name))

    def on_market(self, top):
        if top.series.symbol != CALL:
            self.seen.append(("market", top.series.symbol))

    def on_auction(self, auction):
        self.seen.append(("auction", auction.instrument.symbol))

    def on_event(self, event):
        self.seen.append(("event", type(event).__name__))


def test_each_event_reaches_its_own_hook_and_market_data_only_for_its_underlyings():
    stage = Stage(strategy := Diary())
    exchange, other = stage.exchange, "QQQ   270115C00520000"
    for happen in (
        lambda: exchange.buy(CALL, 3),
        lambda: [exchange.place_order(each, "bid", "1.00", 1) for each in (PUT, other)],
        lambda: [exchange.start_auction(each, "bid", "2.00", 5) for each in (PUT, other)],
        lambda: exchange.grant_width_relief(2),
        lambda: exchange.trip_arm("SPY"),
    ):
        happen()
        stage.advance()
    assert strategy.seen == [
        ("execution", -3),
        ("market", PUT),
        ("auction", PUT),
        ("event", "WidthReliefChanged"),
        ("protection", "ARM"),
    ]


def test_timer_keeps_its_beat_on_the_exchanges_clock():
    class Ticking(Idle):
        def on_start(self):
            self.times = []
            self.clock.after(0.7, lambda: self.times.append("alarm"))

        def on_timer(self):
            self.times.append(round(self.clock.elapsed, 6))

    stage = Stage(strategy := Ticking(interval=0.3))
    stage.advance(1)
    assert strategy.times == [0, 0.3, 0.6, "alarm", 0.9]
    assert strategy.clock.now.replace(microsecond=0, tzinfo=None) == datetime.datetime(
        2026, 12, 14, 9, 30, 1
    )


def test_interval_zero_waits_for_the_exchanges_answer():
    class Eager(Idle):
        def on_start(self):
            self.rested = []

        def on_timer(self):
            call = self.session.series[CALL]
            self.rested.append(self.session.quotes[call].bid)
            self.session.quote(call, bid=("4.10", 10 + len(self.rested)))

    Stage(strategy := Eager(interval=0), latency_ms=3).advance(0.05)
    sizes = [level.size for level in strategy.rested[1:]]
    assert sizes == list(range(11, 11 + len(sizes)))
    assert len(sizes) == 12  # 74 ms of round trips of 6 ms


def test_event_that_a_hook_causes_waits_until_the_hook_returns():
    class Nested(Idle):
        def on_start(self):
            self.order = []
            self.session.equote(self.session.series[CALL], "bid", "1.00", 20_000, "ioc")
            self.order.append("returned")

        def on_event(self, event):
            self.order.append(type(event))

    Stage(strategy := Nested())
    assert strategy.order == ["returned", RequestFailed]


def test_requote_after_a_fill_is_written_before_the_loop_turns():
    class Quick(Steady):
        def on_execution(self, execution):
            self.session.quote(execution.series, ask=("4.50", 10))
            self.sent = self.session.statistics().quotes_sent

    stage = Stage(strategy := Quick())
    counts = []
    stage.session.on_event(lambda _: counts.append(stage.session.statistics().quotes_sent))
    stage.exchange.buy(CALL, 1)
    stage.advance()
    assert counts == [strategy.sent + 1]


@pytest.mark.parametrize("hook", ["on_timer", "on_execution", "on_protection", "on_market"])
def test_exception_in_any_hook_cancels_the_quotes_and_ends_the_hooks(hook):
    calls = []

    def fail(self, *_):
        if calls:
            calls.append(hook)
            raise ZeroDivisionError

    def start(self):
        Steady.on_timer(self)

    stage = Stage(type("Failing", (Idle,), {"on_start": start, hook: fail})(interval=0.1))
    assert prices(stage) == (4.10, 4.20)
    calls.append("armed")
    stage.exchange.buy(CALL, 1)
    stage.exchange.trip_arm("QQQ")
    with pytest.raises(ZeroDivisionError):
        stage.advance(0.5)
    assert calls == ["armed", hook]
    assert prices(stage) == (None, None)
    assert stage.session.close().result() is None  # which it is only if the cancel was confirmed


def test_waiting_inside_a_hook_is_an_error_and_no_deadlock():
    class Waiting(Steady):
        def on_timer(self):
            super().on_timer()
            self.session.flush().result()

    with pytest.raises(MeiError, match="would block"):
        Stage(Waiting())


def test_missing_feed_or_underlying_stops_it_before_it_starts():
    with pytest.raises(ConfigError, match="Diary reads the feed 'ais'"):
        Stage(Diary(), feeds=["tom"])
    with pytest.raises(NotListed, match="NOPE"):
        Stage(Idle(underlyings=["nope"]))


def test_no_underlyings_means_all_that_are_listed():
    Stage(strategy := Strategy())
    assert strategy.underlyings == ("SPY", "QQQ", "IWM", "AAPL", "MSFT", "ACME")


def test_run_ends_with_the_exchanges_session_and_fails_if_its_login_is_refused_for_good():
    stage = Stage(Steady())
    stage.exchange.end_session()
    stage.advance(5)
    assert "closed" in repr(stage.session)
    assert stage.session.close().result() is None

    stage = Stage(Steady())
    stage.exchange.configure(application_protocol="MEI9.9")
    stage.exchange.drop()
    with pytest.raises(NotSent, match="No port is left"):
        stage.advance(5)


@pytest.mark.parametrize("full_ports", [0, 1])
def test_it_says_so_if_no_port_can_take_quotes(full_ports, caplog):
    Stage(Idle(), full_ports=full_ports, limited_ports=1)
    assert ('Cloud 1 has no "full" port' in caplog.text) == (not full_ports)
