import re

import pytest
from click.testing import CliRunner

from meiclient.cli.commands import demo
from meiclient.cli.main import main
from meiclient.ops.demo.remote_simulator import Truth

ARGUMENTS = ["demo", "--series", "120", "--seconds", "0.4"]


# At the second rate, fills and ARM trips are still coming as the demo ends, and may empty the book.
@pytest.mark.parametrize(("rate", "resting"), [(15, r"[1-9]\d+"), (400, r"\d+")])
def test_it_quotes_takes_fills_and_agrees_with_the_simulator(rate, resting, monkeypatch):
    monkeypatch.setattr(demo, "_ORDERS_PER_SECOND", rate)
    result = CliRunner().invoke(main, ARGUMENTS, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "\x1b" not in result.output
    for label in "Quotes a second", "Block fullness", "Round trip", "Fills", "Pegged", "Ticks":
        assert label in result.stdout
    assert "Gross position" in result.stdout
    assert re.search(rf"agrees on all {resting} resting quotes and \d+ positions", result.stdout)


def test_real_difference_is_listed_and_fails(monkeypatch):
    standstill = demo.standstill

    async def missed_fills(session, sim):
        """The client's engine loses the fills that come from here on."""
        await standstill(session, sim)
        monkeypatch.setattr(type(session._runtime.driver._engine.fills), "_book", lambda *_: True)
        await session.take_over("SPY")
        session.quote_many(session.series.chain("SPY"), bid=0.01, bid_size=1000)
        before = await standstill(session, sim)
        await sim.ask("flow", 400)
        while (await sim.ask("truth")).positions == before.positions:
            pass
        await sim.ask("flow", 0)
        return await standstill(session, sim)

    monkeypatch.setattr(demo, "standstill", missed_fills)
    result = CliRunner().invoke(main, ARGUMENTS, catch_exceptions=False)
    assert result.exit_code == 1
    assert re.search(r"here, .* in the simulator", result.stderr)
    assert "Differences from the simulator" in result.stderr
    assert "agrees" not in result.output


def test_one_quote_and_one_position_that_differ_are_both_named(monkeypatch):
    standstill = demo.standstill
    monkeypatch.setattr(demo, "_ORDERS_PER_SECOND", 0)

    async def one_short(session, sim):
        truth = await standstill(session, sim)
        key, (price, size) = next(iter(truth.quotes.items()))
        return Truth({**truth.quotes, key: (price, size - 1)}, {key[0]: 2})

    monkeypatch.setattr(demo, "standstill", one_short)
    result = CliRunner().invoke(main, [*ARGUMENTS[:-1], "0.01"], catch_exceptions=False)
    assert result.exit_code == 1
    assert re.search(r"50 at [\d.]+ here, 49 at [\d.]+ in the simulator", result.stderr)
    assert "position: 0 here, 2 in the simulator" in result.stderr
