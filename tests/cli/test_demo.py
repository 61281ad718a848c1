import re

import attrs
import pytest
from click.testing import CliRunner

from meiclient.cli.commands import demo
from meiclient.cli.main import main

ARGUMENTS = ["demo", "--series", "120", "--seconds", "0.4"]


@pytest.fixture(autouse=True)
def busy(monkeypatch):
    """Fills, and with them ARM, are still coming as the demo ends."""
    monkeypatch.setattr(demo, "_ORDERS_PER_SECOND", 400)


def test_it_quotes_takes_fills_and_agrees_with_the_simulator():
    result = CliRunner().invoke(main, ARGUMENTS, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "\x1b" not in result.output
    for label in "Quotes a second", "Block fullness", "Round trip", "Fills", "Gross position":
        assert label in result.stdout
    assert re.search(r"agrees on all [\d,]+ resting quotes and \d+ positions", result.stdout)


def test_real_difference_is_listed_and_fails(monkeypatch):
    standstill = demo._standstill

    async def missed_fills(runner, sim):
        """The client's engine loses the fills that come from here on."""
        await standstill(runner, sim)
        engine = runner.session._hub.engine
        monkeypatch.setattr(type(engine.positions), "_book", lambda *_: True)
        runner.strategy.accounts._engagement._fills.clear()
        await runner.session.take_over("SPY")
        runner.strategy.requote("SPY")
        before = await standstill(runner, sim)
        await sim.ask("flow", 400)
        while (await sim.ask("truth")).positions == before.positions:
            pass
        return await standstill(runner, sim)

    monkeypatch.setattr(demo, "_standstill", missed_fills)
    result = CliRunner().invoke(main, ARGUMENTS, catch_exceptions=False)
    assert result.exit_code == 1
    assert re.search(r"position: -?\d+ here, -?\d+ in the simulator", result.stderr)
    assert "Differences from the simulator" in result.stderr
    assert "agrees" not in result.output


def test_quote_that_differs_alone_fails_too(monkeypatch):
    standstill = demo._standstill
    monkeypatch.setattr(demo, "_ORDERS_PER_SECOND", 0)

    async def one_short(runner, sim):
        truth = await standstill(runner, sim)
        key, (price, size) = next(iter(truth.quotes.items()))
        return attrs.evolve(truth, quotes={**truth.quotes, key: (price, size - 1)})

    monkeypatch.setattr(demo, "_standstill", one_short)
    result = CliRunner().invoke(main, [*ARGUMENTS[:-1], "0.01"], catch_exceptions=False)
    assert result.exit_code == 1
    assert re.search(r"50 at [\d.]+ here, 49 at [\d.]+ in the simulator", result.stderr)
