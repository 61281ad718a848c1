"""Complex eQuotes, and the questions about the Clearing Trade Drop."""

import attrs
import pytest

from meiclient import Limits
from meiclient.ops.certify.files import conclusion
from meiclient.sim import Listing, Underlying
from meiclient.wire import mei
from tests.ops.certify.rig import SERIES, outcomes, run, seen, simulator

CALL, PUT, OTHER = "SPY   270115C00600000", "SPY   270115P00650000", "SPY   270115P00600000"
LISTING = Listing([Underlying("SPY", spot=600, volatility=0.2)], [SERIES, CALL, PUT, OTHER])


def complex_sent(sim):
    sent = [each for each in sim.requests("full1") if isinstance(each, mei.ComplexEQuote)]
    return [(each.strategy_id, each.side.name, each.price) for each in sent]


@pytest.mark.parametrize(
    ("legs", "side", "price"),
    [
        ([(SERIES, 1), (PUT, 1)], "BID", 200),
        ([(SERIES, -1), (PUT, -2)], "ASK", -300),
        ([(SERIES, 1), (CALL, -1)], "BID", -100),
        ([(SERIES, -1), (CALL, 1)], "ASK", 100),
        ([(OTHER, 1), (PUT, -1)], "ASK", 100),
    ],
)
async def test_a_complex_equote_is_of_named_legs_at_a_price_that_gives_nothing(legs, side, price):
    async with simulator({"min_quote_size": 1}, LISTING) as sim:
        sim.add_strategy([(SERIES, 1)], shares=100)
        number = sim.add_strategy(legs)
        sim.place_order(
            number,
            "ask" if side == "BID" else "bid",
            (price + (100 if side == "BID" else -100)) / 1e4,
            5,
        )
        report = await run(sim, "complex-ioc", legs=tuple(symbol for symbol, _ in legs))
        assert (complex_sent(sim), sim.executions) == ([(number, side, price)], [])
    assert outcomes(report)["complex-ioc"] == "passed"


@pytest.mark.parametrize(
    ("legs", "limits", "said"),
    [
        ((), "none", "Give --series again"),
        ((PUT,), "none", "Ask MIAX to list a straddle"),
        ((CALL,), Limits(max_quote_size=1), "max_quote_size"),
    ],
)
async def test_with_no_safe_strategy_it_says_what_it_needs(legs, limits, said):
    async with simulator({"min_quote_size": 1}, LISTING) as sim:
        sim.add_strategy([(SERIES, 1), (PUT, -1)])  # any price of this one could trade
        sim.add_strategy([(SERIES, 1), (CALL, 2)])
        report = await run(sim, "complex-ioc", legs=legs, limits=limits)
        assert not complex_sent(sim)
    assert said in seen(report, "complex-ioc").evidence


async def test_the_staff_list_a_strategy_and_start_an_auction_in_it():
    async with simulator({"min_quote_size": 1}, LISTING, feeds=["ais"]) as sim:
        listed = []

        def staff(request):
            if request.startswith("list"):
                listed.append(sim.add_strategy([(SERIES, 1), (PUT, 1)]))
            else:
                sim.start_auction(*listed, "ask", request.split()[-1], 1)

        report = await run(sim, "complex-aoc", legs=(PUT,), staff=staff)
    assert seen(report, "complex-aoc").evidence.endswith("ended as cancelled.")


def clearing_staff(sim):
    def act(request):
        match request.split()[0]:
            case "sell":
                sim.sell(SERIES, 4)
            case "correct":
                sim.correct(sim.trades[0], price="0.02")
            case "split":
                sim.correct(sim.trades[0], split=[1, 3])
            case "bust":
                sim.bust(sim.trades[-1])

    return act


_OTHER_ANSWERS = {
    "drop_protocol": "CTD1.2d",
    "drop_has_mei_ids": False,
    "execution_delay_ms": 100,
    "correction_keeps_execution_id": False,
    "correction_has_new_number": False,
    "bust_is_a_correction": True,
    "split_keeps_trade_id": True,
    "cancel_repeats_terms": False,
}
_ANSWERS = {
    "drop-login": ("CTD1.2", "CTD1.2d"),
    "drop-replay": ("passed", "passed"),
    "drop-streams": ("needs MIAX", "needs MIAX"),
    "drop-ids": ("yes", "no"),
    "drop-correction": (
        "the new number, and the same Execution ID",
        "the old number, and another Execution ID",
    ),
    "drop-split": ("yes", "no"),
    "drop-bust": (
        "type 1, the price and size, and the same Execution ID",
        "type 2, no price and size, and another Execution ID",
    ),
}


@pytest.mark.parametrize("other", [False, True])
async def test_each_question_about_the_drop_under_each_answer(other):
    async with simulator(_OTHER_ANSWERS if other else {"drop_delay_ms": 100}, drops=1) as sim:
        drops = [attrs.evolve(sim.config.drops[0], application_protocol="CTD1.2", required=True)]
        report = await run(sim, *_ANSWERS, staff=clearing_staff(sim), drops=drops)
    found = outcomes(report)
    assert {name: found.get(name) for name in _ANSWERS} == {
        name: answers[other] for name, answers in _ANSWERS.items()
    }
    assert seen(report, "drop-ids").evidence.endswith("before." if other else "after.")
    assert ('[[drops]]\napplication_protocol = "CTD1.2d"' in conclusion(report)) == other


async def test_a_drop_that_refuses_the_login_fails_its_own_steps_and_no_others():
    async with simulator(drops=1) as sim:
        drops = [attrs.evolve(sim.config.drops[0], username="WRONG")]
        report = await run(sim, "drop-login", "drop-replay", "quote", drops=drops)
    assert list(outcomes(report).values())[2:] == ["FAILED", "FAILED", "passed"]


async def test_a_replayed_record_that_cannot_be_read_fails_the_replay():
    async with simulator(drops=1) as sim:
        sim.add_trade(SERIES, "bid", "1.00", 1)
        assert "1 on drop1" in seen(await run(sim, "drop-replay"), "drop-replay").evidence
        sim.send("drop1", b"T short")
        assert outcomes(await run(sim, "drop-replay"))["drop-replay"] == "FAILED"
