"""The meter of quoting obligations."""

import itertools

import pytest

from meiclient import Obligations, Strategy, backtest
from meiclient.sim import Flow, Listing, Scenario, Underlying
from meiclient.testing import Stage
from tests.strategy.stage import CALL, PUT, Idle, Steady, close_at


def share(expected, within=0.02):
    return pytest.approx(expected, abs=within)


def quote_all(stage, chain, width=0.5):
    stage.session.quote_many(chain, bid=1, bid_size=10, ask=1 + width, ask_size=10)


def test_two_sided_quotes_within_the_priority_width_count_while_the_underlying_is_open():
    stage = Stage(Idle(), obligations=Obligations(series=0.3, time=0.75))
    session, chain = stage.session, stage.session.series.chain("SPY")
    assert (len(chain), set(chain.priority_width)) == (10, {5})
    for n, (bid, ask) in enumerate([(1, 1.5), (2, 7), (2, 2.1), (2, 7.01)]):
        session.quote(chain[n], bid=(bid, 10), ask=(ask, 10))
    session.quote(chain[4], bid=(1, 10))
    stage.advance(4)
    assert stage.accounts.compliance("SPY").met
    session.withdraw(chain[2], "ask")
    stage.advance(4)
    stage.exchange.halt("SPY")
    stage.advance(4)
    compliance = stage.accounts.compliance("SPY")
    assert (compliance.series, compliance.time, compliance.met) == (0.2, share(0.25), False)
    assert compliance.short == {**dict.fromkeys(chain[3:], 0), chain[2]: share(0.5)}
    assert list(compliance.short)[-1] == chain[2]


@pytest.mark.parametrize(("priority", "width", "counts"), [(0, 5, 1), (0, 5.01, 0), (1, 1.01, 0)])
def test_the_limit_is_five_dollars_with_no_priority_width_whatever_the_openings_relief(
    priority, width, counts
):
    stage = Stage(Idle())
    chain = stage.session.series.chain("SPY")
    for row in chain._rows:
        chain._catalogue.priority_width[row] = priority * 10_000
    stage.exchange.grant_width_relief(2)
    quote_all(stage, chain, width)
    stage.advance(1)
    assert stage.accounts.compliance("SPY").now == counts


@pytest.mark.parametrize(("max_width", "now"), [(0.09, 0), (0.1, 0.1)])
def test_a_fixed_width_takes_the_place_of_the_exchanges(max_width, now):
    stage = Stage(Steady(), obligations=Obligations(max_width=max_width))
    stage.advance(1)
    assert stage.accounts.compliance("SPY").now == now


class HalfTheTime(Strategy):
    interval: float = 0.5

    def on_start(self):
        self.up = False

    def on_timer(self):
        self.up = not self.up
        for name in self.underlyings:
            chain, size = self.session.series.chain(name), 10 * self.up
            self.session.quote_many(chain, bid=0.01, bid_size=size, ask=0.2, ask_size=size)


def test_quoting_for_the_first_half_of_each_second_is_half_the_time_in_every_underlying():
    stage = Stage(HalfTheTime(underlyings=["SPY", "QQQ"]))
    stage.advance(5.98)
    assert [stage.accounts.compliance(u).time for u in ("SPY", "QQQ")] == [share(0.5, 0.003)] * 2


def many(count):
    """Options for an exchange that lists so many underlyings, with one series each."""
    names = ["U" + "".join(letters) for letters in itertools.product("ABCDEFGHIJ", repeat=3)]
    underlyings = [Underlying(name, 50, 0.2) for name in names[:count]]
    return {"listing": Listing.generate(count, underlyings=underlyings)}


def test_a_listing_too_large_for_one_look_favours_no_underlying():
    stage = Stage(HalfTheTime(), **many(210))
    stage.advance(7.98)
    times = [stage.accounts.compliance(name).time for name in stage.session.underlyings]
    assert times == [share(0.5, 0.04)] * 210


def test_the_meters_of_an_idle_strategy_leave_most_underlyings_alone(monkeypatch):
    stage = Stage(Strategy(), **many(500))
    quote_all(stage, stage.session.series.chain())
    stage.advance(1)
    assert stage._runner.meters.quoted_now() == 1
    queries, looks = stage.session._runtime.driver.queries, []
    status = queries.market_status
    monkeypatch.setattr(queries, "market_status", lambda name: looks.append(name) or status(name))
    stage.advance(2)
    assert len(looks) <= 200


@pytest.mark.parametrize("change", ["close", "reopen", "withdraw", "cancel"])
def test_an_idle_meter_on_a_large_listing_sees_a_change_within_a_fifth_of_a_second(change):
    stage = Stage(Strategy(), **many(500))
    chain = stage.session.series.chain()
    series, name = chain[250], chain[250].underlying
    if change == "close":
        close_at(stage, series.symbol, 9 * 3600 + 30 * 60 + 2)
    elif change == "reopen":
        stage.exchange.halt(name)
        stage.exchange.open(name, delay_ms=2000)
        stage.advance()
        stage.session.reset_protection(name)
        stage.advance()
    quote_all(stage, chain)
    stage.advance(1.6)
    before = stage.accounts.compliance(name).now
    if change == "withdraw":
        stage.session.withdraw(series)
    elif change == "cancel":
        stage.session.mass_cancel(name)
    stage.advance(0.6 if change in ("close", "reopen") else 0.2)
    assert (before, stage.accounts.compliance(name).now) == (
        (0, 1) if change == "reopen" else (1, 0)
    )


def test_nothing_is_due_between_the_notice_of_a_reopening_and_the_reopening():
    stage = Stage(Idle())
    quote_all(stage, stage.session.series.chain("SPY"))
    stage.advance(4)
    stage.exchange.halt("SPY")
    stage.exchange.open("SPY", delay_ms=5000)
    stage.advance(9)
    assert stage.accounts.compliance("SPY").time == share(4 / 8)


def test_nothing_is_due_after_a_series_closes_or_after_the_run():
    stage = Stage(Idle())
    close_at(stage, CALL, 9 * 3600 + 30 * 60 + 4)
    quote_all(stage, stage.session.series.chain("SPY"))
    stage.advance(4)
    stage.session.withdraw(stage.session.series[CALL])
    stage.advance(4)
    stage.session.close()
    stage.advance(4)
    compliance = stage.accounts.compliance("SPY")
    assert (compliance.short, compliance.time) == ({}, share(1))


def test_adjusted_series_and_those_added_since_the_start_are_left_out():
    classes = {"BRK.B": ("BRKB", "BRKB1"), "SPX": ("SPX", "SPXW"), "MDU": ("MDU1",)}
    listing = Listing(
        [Underlying(name, 50, 0.2, roots=roots) for name, roots in classes.items()],
        [f"{root} 270115C00050000" for roots in classes.values() for root in roots],
    )
    stage = Stage(Strategy(), listing=listing)
    stage.exchange.add_series("SPX 270115C00090000")
    stage.advance(1)
    short = {name: [s.root for s in stage.accounts.compliance(name).short] for name in classes}
    assert short == {"BRK.B": ["BRKB"], "SPX": ["SPX", "SPXW"], "MDU": []}


def test_long_term_series_can_be_left_out():
    listing = Listing([Underlying("SPY", 600, 0.2)], [PUT, "SPY 280121C00600000"])
    stage = Stage(Idle(), listing=listing, obligations=Obligations(long_term=False))
    stage.advance(1)
    assert [series.symbol for series in stage.accounts.compliance("SPY").short] == [PUT]


def test_a_backtest_reports_a_half_dollar_market_as_meeting_its_obligations():
    class Wide(Idle):
        def on_start(self):
            self.session.quote(self.session.series[CALL], bid=("11.15", 10), ask=("11.65", 10))

    quiet = Flow(customers=0, resting=0, informed=0, prime=0, complex=0)
    scenario = Scenario(listing=6, volatility_ratio=0, flow=quiet)
    spy = backtest(Wide(), seconds=2, scenario=scenario).underlyings["SPY"]
    assert (spy.time_quoted, spy.obligations_met) == (share(1, 0.005), True)


def test_a_backtest_counts_each_underlyings_time_between_its_own_quotes_and_withdrawals():
    class Flickering(Strategy):
        interval: float = 0.1

        def on_start(self):
            self.beats = itertools.count()

        def on_timer(self):
            beat = next(self.beats)
            for name, period in ("SPY", 2), ("QQQ", 5):
                size = 10 * (beat % period == 0)
                chain = self.session.series.chain(name)
                self.session.quote_many(chain, bid=0.01, bid_size=size, ask=999, ask_size=size)

    quiet = Flow(customers=0, resting=0, informed=0, prime=0, complex=0)
    scenario = Scenario(listing=12, volatility_ratio=0, flow=quiet)
    result = backtest(
        Flickering(), seconds=6, scenario=scenario, obligations=Obligations(max_width=1000)
    )
    quoted = {name: each.time_quoted for name, each in result.underlyings.items()}
    assert (quoted.pop("SPY"), quoted.pop("QQQ")) == (share(0.5, 0.01), share(0.2, 0.01))
    assert set(quoted.values()) == {0}


def test_a_backtest_sees_a_withdrawal_that_no_hook_made():
    class Brief(Strategy):
        """It quotes for a fifth of each second."""

        def on_timer(self):
            chain, timers = self.session.series.chain("SPY"), self.session._runtime.driver.timers
            self.session.quote_many(chain, bid=0.01, bid_size=10, ask=999, ask_size=10)
            timers.after(200_000_000, lambda: self.session.withdraw(chain))

    result = backtest(
        Brief(), seconds=10, scenario=Scenario(listing=12), obligations=Obligations(max_width=1000)
    )
    assert result.underlyings["SPY"].time_quoted == share(0.2, 0.01)
