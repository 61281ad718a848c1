"""Hedges in virtual time, and a user's hedger over TCP."""

import math
import threading
from decimal import Decimal

import pytest
import trio
from click.testing import CliRunner

from meiclient import ConfigError, Fees, InvalidArgument, Profit, Strategy, backtest, run_strategy
from meiclient.cli.main import main
from meiclient.cli.strategies.loading import load_hedger
from meiclient.sim import open_simulator
from meiclient.strategy import hedgers
from meiclient.testing import Stage
from tests.strategy.test_live import until
from tests.strategy.test_results import CALL, GAP
from tests.test_docs import ROOT, blocks


class Keeper(Strategy):
    """Keeps asking for whatever it lacks of 300 shares."""

    underlyings: tuple[str, ...] = ("SPY",)
    interval: float = 0.001
    stock: str = "spy"

    def on_start(self):
        self.orders = []
        self.session.quote(self.session.series[CALL], bid=("1.00", 10))

    def on_timer(self):
        if lacking := 300 - self.accounts.shares(self.stock):
            self.orders.append(self.hedge(self.stock, lacking))


def by_hand(strategy):
    """A stage on which the test is the hedger."""
    start = strategy.on_start

    def on_start():
        strategy.accounts._hedges.send = lambda order: None
        start()

    strategy.on_start = on_start
    return Stage(strategy)


def test_a_backtest_fills_once_at_the_spot_after_the_delay_plus_the_cost():
    keeper = Keeper(interval=0.1)
    result = backtest(keeper, seconds=5, scenario=GAP, hedge_cost=0.03, hedge_delay_ms=3500)
    (fill,) = result.to_frame("hedges").itertuples()
    assert (round(fill.time, 1), fill.shares, fill.price, fill.spot) == (3.5, 300, 606.03, 606)
    assert (result.shares, result.profit.total, result.attribution.hedging) == (
        {"SPY": 300},
        -9,
        -9,
    )
    assert list(result.to_frame("samples").shares_SPY) == [0, 0, 0, 0, 300, 300]


def test_stock_in_another_underlying_counts_and_a_hedge_in_on_stop_is_filled():
    class Flat(Keeper):
        def on_stop(self):
            self.hedge("QQQ", -self.accounts.shares("QQQ"))

    result = backtest(Flat(interval=1, stock="QQQ"), seconds=4, scenario=GAP, hedge_cost=0.01)
    assert ([each.shares for each in result.hedges], result.shares) == ([300, -300], {})
    assert result.profit.realised == result.attribution.hedging == 300 * Decimal("5.18")
    assert result.underlyings["SPY"].profit == 0


def test_with_no_spot_a_simulated_hedge_is_closed_unfilled():
    stage = Stage(strategy := Strategy())
    stage.tick("SPY", math.nan)
    order = strategy.hedge("SPY", 100)
    assert stage.accounts.shares("SPY") == 100
    stage.advance()
    assert (order.filled, stage.accounts.shares("SPY")) == (0, 0)


def test_an_order_counts_until_it_is_closed_and_only_its_rest_is_asked_for_again():
    stage = by_hand(keeper := Keeper())
    (order,) = keeper.orders
    for _ in range(2):
        order.fill(100, "600.00", id="a")
    stage.advance()
    assert (keeper.orders, order.pending) == ([order], 200)
    assert stage.accounts.shares("SPY", pending=False) == 100
    order.close()
    stage.advance()
    assert [each.shares for each in keeper.orders] == [300, 200]
    order.fill(50, 600)  # it crossed the cancel
    keeper.orders[1].fill(250, 600)  # and this is too much
    stage.advance()
    assert [each.shares for each in keeper.orders] == [300, 200, -100]


def test_a_fill_that_comes_by_both_routes_counts_once_and_ends_its_order():
    stage = by_hand(keeper := Keeper(interval=60))
    assert stage.accounts.book_stock("SPY", 300, 600, id="a")
    keeper.orders[0].fill(300, 600, id="a")
    assert (stage.accounts.shares("SPY"), keeper.orders[0].pending) == (300, 0)


def test_book_stock_counts_an_id_once_at_average_cost_with_fees(caplog):
    stage = Stage(Strategy(), fees=Fees(share="0.01"))
    book = stage.accounts.book_stock
    assert book("SPY", 100, "598.00", id="a")
    assert book("spy", 100, 600.00004, id=7)
    assert not book("SPY", 100, 598, id="a")
    assert not caplog.text
    assert not book("SPY", 100, 1, id="7")
    assert "other terms" in caplog.text
    assert book("SPY", -50, Decimal(603), id="c")  # 50 x 4 is realised, and 150 are held at 599
    stage.tick("SPY", 601)
    expected = Profit(200, 300, Decimal("2.50"), -119_800 + 30_150)
    assert stage.accounts.profit() == stage.accounts.profit("SPY") == expected


@pytest.mark.parametrize(
    "bad",
    [
        {"underlying": "NOPE"},
        *({"shares": each} for each in (1.5, math.nan, True, 10**10, "1")),
        *({"price": each} for each in (0, -1, math.nan, "x", None, 10**400, Decimal("sNaN"))),
        *({"id": each} for each in (None, "")),
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_a_bad_fill_is_refused_and_does_not_use_up_its_id(bad):
    accounts = Stage(Strategy(), listing=4).accounts
    good = {"underlying": "SPY", "shares": 1, "price": 600, "id": "a"}
    with pytest.raises(InvalidArgument, match=f"{next(iter(bad))}|NOPE"):
        accounts.book_stock(**good | bad)
    assert accounts.book_stock(**good)


def test_the_stock_leg_of_a_complex_trade_is_among_the_shares():
    stage = Stage(Strategy())
    number = stage.exchange.add_strategy([(CALL, -1)], shares=100)
    stage.exchange.place_order(number, "ask", "588.00", 2)
    stage.advance()
    stage.session.complex_equote(
        stage.session.complex_strategies.by_id(number), "bid", 588, 2, "ioc"
    )
    stage.advance()
    stage.accounts.book_stock("SPY", -50, 600, id="a")
    assert (stage.accounts.shares("SPY"), stage.accounts.shares("QQQ")) == (150, 0)


def test_a_fill_on_the_wrong_side_is_refused():
    by_hand(keeper := Keeper())
    with pytest.raises(InvalidArgument, match="negative"):
        keeper.orders[0].fill(-300, 600)


async def test_a_hedger_that_blocks_delays_no_hook_and_starts_from_the_days_stock():
    class Slow:
        release, orders = threading.Event(), []

        def start(self, accounts):
            accounts.book_stock("SPY", 100, 599, id="before the restart")

        def hedge(self, order):
            self.orders.append(order.shares)
            assert self.release.wait(30)
            order.fill(order.shares, 600)

    class Patient(Keeper):
        beats = 0

        def on_timer(self):
            super().on_timer()
            self.beats += bool(Slow.orders)
            if self.beats == 20:
                Slow.release.set()
            if self.accounts.shares("SPY", pending=False) == 300:
                self.session.close()

    async with open_simulator(listing=12) as sim:
        accounts = await run_strategy(Patient(), sim.config, source=sim, hedger=Slow())
    assert (Slow.orders, accounts.profit().total) == ([200], 100)


async def test_an_async_hedger_outlives_a_cancelled_run_and_is_sent_the_last_hedge():
    class Broker:
        async def run(self):
            while True:
                order = await receiver.receive()
                order.fill(order.shares, 600, id=order.id)

        async def hedge(self, order):
            await sender.send(order)

    class Flat(Keeper):
        def on_timer(self):
            super().on_timer()
            if self.orders[0].filled:
                scope.cancel()

        def on_stop(self):
            self.orders.append(self.hedge("SPY", -300))

    sender, receiver = trio.open_memory_channel(0)
    async with open_simulator(listing=12) as sim:
        with trio.CancelScope() as scope:
            await run_strategy(flat := Flat(), sim.config, hedger=Broker())
    assert [order.filled for order in flat.orders] == [300, -300]


@pytest.mark.parametrize("cancelled", [False, True])
async def test_an_exception_in_the_hedger_cancels_the_quotes_and_reaches_the_caller(
    cancelled, caplog
):
    class Broken:
        async def hedge(self, order):
            await until(sim.quotes)
            if cancelled:
                scope.cancel()
                await until(lambda: hasattr(keeper, "stopped"))
            raise KeyError("the broker's")

    class Stopping(Keeper):
        def on_stop(self):
            self.stopped = True

    async with open_simulator(listing=12) as sim:
        with pytest.raises(KeyError, match="broker"), trio.CancelScope() as scope:
            await run_strategy(keeper := Stopping(), sim.config, hedger=Broken())
        assert sim.quotes() == {}
    assert "ended with hedges in flight" in caplog.text


async def test_a_hedger_that_cannot_connect_keeps_the_strategy_from_starting():
    class Down:
        hedge = print

        async def run(self):
            raise ConnectionRefusedError

        async def start(self, accounts):
            await trio.sleep_forever()

    async with open_simulator(listing=12) as sim:
        with pytest.raises(ConnectionRefusedError):
            await run_strategy(keeper := Keeper(), sim.config, hedger=Down())
    assert not hasattr(keeper, "orders")


async def test_an_order_that_the_hedger_forgets_is_warned_of_and_never_sent_again(
    monkeypatch, caplog
):
    class Forgetful:
        def hedge(self, order):
            pass

    class Watching(Keeper):
        def on_timer(self):
            super().on_timer()
            if "buy 300 SPY" in caplog.text:
                self.session.close()

    monkeypatch.setattr(hedgers, "_OVERDUE", 0.02)
    monkeypatch.setattr(hedgers, "_GRACE", 0.02)
    async with open_simulator(listing=12) as sim:
        await run_strategy(keeper := Watching(), sim.config, hedger=Forgetful(), seconds=30)
    assert (len(keeper.orders), "For over" in caplog.text) == (1, True)


async def test_a_run_with_no_hedger_or_a_wrong_one_says_so():
    async with open_simulator(listing=12) as sim:
        with pytest.raises(ConfigError, match="--hedger"):
            await run_strategy(Keeper(), sim.config)
        for wrong in print, hedgers.SpotHedger, Keeper():
            with pytest.raises(InvalidArgument, match="not a hedger"):
                await run_strategy(Keeper(), sim.config, hedger=wrong)


@pytest.mark.parametrize("own", [True, False])
def test_the_command_takes_a_hedger_from_the_strategys_file_or_simulates_one(own, tmp_path):
    (file := tmp_path / "mine.py").write_text("""
from meiclient import Strategy
class Mine(Strategy):
    def on_start(self):
        self.hedge("SPY", 1000)
class Broker:
    def hedge(self, order):
        order.fill(order.shares, 599)
""")
    (day := tmp_path / "day.toml").write_text("listing = 12\nvolatility_ratio = 0")
    words = f"run {file} --sim --scenario {day} --seconds 0.01" + f" --hedger {file}" * own
    result = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert f"unrealised {'$1,000.00' if own else '-$5.00'}" in result.output


def test_the_manuals_strategy_hedges_once_and_its_hedger_is_the_examples():
    strategy, hedger = blocks("docs/guides/hedging.md")
    exec(strategy, names := {})
    stage = by_hand(names["Neutral"](underlyings=["SPY"], interval=0.1))
    stage.session.positions.adjust(CALL, 10, id="a")
    stage.advance(1)
    (order,) = stage._runner.hedges.in_flight()
    assert order.shares == -509
    example = ROOT / "examples/paper_hedger.py"
    assert example.read_text().endswith(hedger)
    paper = load_hedger(str(example))
    paper.start(stage.accounts)
    paper.hedge(order)
    assert stage.accounts.shares("SPY", pending=False) == -509
