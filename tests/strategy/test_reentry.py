import pytest

from meiclient import Reentry
from meiclient.sim import Settings
from meiclient.testing import Stage
from meiclient.wire import mei
from tests.strategy.stage import Steady, prices

UP, DOWN = (4.10, 4.20), (None, None)
ALWAYS = Reentry(after=("arm", "halt", "reconnect"), cool_down=2)


def stage_with(reentry=ALWAYS, **options):
    stage = Stage(Steady(), reentry=reentry, log_requests=999, **options)
    stage.resets = lambda: sum(
        isinstance(each, mei.QuoteProtectionReset | mei.LiquidityProtectionReset)
        for port in stage.exchange.ports
        for each in stage.exchange.requests(port)
    )
    return stage


def halt_and_reopen(exchange):
    exchange.halt("SPY")
    exchange.open("SPY")


CAUSES = {
    "arm": lambda exchange: exchange.trip_arm("SPY"),
    "halt": halt_and_reopen,
    "reconnect": lambda exchange: exchange.drop(),
}


@pytest.mark.parametrize("cause", CAUSES)
def test_it_reenters_after_the_cool_down_and_no_sooner(cause):
    stage = stage_with(Reentry(after=[cause], cool_down=2))
    CAUSES[cause](stage.exchange)
    stage.advance(1.99)
    assert (prices(stage), stage.resets()) == (DOWN, 0)
    stage.advance(2)
    assert (prices(stage), stage.resets()) == (UP, 1)


@pytest.mark.parametrize("cause", CAUSES)
def test_cause_that_was_not_opted_into_is_left_with_advice(cause, caplog):
    stage = stage_with(Reentry(after=[each for each in CAUSES if each != cause], cool_down=1))
    CAUSES[cause](stage.exchange)
    stage.advance(10)
    assert (prices(stage), stage.resets()) == (DOWN, 0)
    assert "--take-over. With --reenter arm,halt,reconnect" in caplog.text


@pytest.mark.parametrize("cause", CAUSES)
def test_it_stops_at_the_maximum_count(cause, caplog):
    stage = stage_with(Reentry(after=[cause], cool_down=0, max_count=2))
    for expected in UP, UP, DOWN:
        CAUSES[cause](stage.exchange)
        stage.advance(6)
        assert prices(stage) == expected
    assert stage.resets() == 2
    assert "max_count of 2" in caplog.text


def test_it_stays_out_for_as_long_as_a_halt_lasts():
    stage = stage_with()
    stage.exchange.halt("SPY")
    stage.advance(10)
    assert stage.resets() == 0
    stage.exchange.open("SPY", delay_ms=5000)
    stage.advance(0.5)
    assert prices(stage) == UP  # in time for the reopening


MEANT = {
    "the exchange's cancel": lambda stage: stage.exchange.purge("SPY"),
    "our own cancel": lambda stage: stage.session.mass_cancel("SPY"),
    "a hold": lambda stage: stage.session.kill("lunch", "SPY"),
    "the kill switch": lambda stage: stage.exchange.set_kill_switch(True),
}


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.parametrize("meant", MEANT)
def test_it_never_lifts_what_somebody_meant(meant, cause, first):
    stage = stage_with()
    steps = [lambda: MEANT[meant](stage), lambda: CAUSES[cause](stage.exchange)]
    for step in steps if first else reversed(steps):
        step()
        stage.advance(1)
    stage.advance(10)
    assert (prices(stage), stage.resets()) == (DOWN, 0)


def test_reset_by_a_person_lets_the_policy_work_again():
    stage = stage_with()
    stage.session.kill("lunch", "SPY")
    stage.advance(1)
    stage.session.revive("back", "SPY")
    stage.advance(1)
    stage.exchange.trip_arm("SPY")
    stage.advance(3)
    assert (prices(stage), stage.resets()) == (UP, 2)


def test_it_does_not_knock_on_arm2(caplog):
    stage = stage_with(settings=Settings(firm_arm2=(1, 1000)))
    stage.exchange.trip_arm("SPY")
    stage.advance(10)
    assert stage.resets() == 0
    assert "have MIAX Trading Operations lift it" in caplog.text


def test_halt_during_an_outage_needs_both_permissions():
    stage = stage_with(Reentry(after=["reconnect"], cool_down=1))
    stage.exchange.drop(stay_down=True)
    halt_and_reopen(stage.exchange)
    stage.advance(1)
    stage.exchange.restore()
    stage.advance(10)
    assert stage.resets() == 0


def test_one_port_of_two_dropping_is_no_reason_to_reset():
    stage = stage_with(full_ports=2)
    stage.exchange.drop("full1")
    stage.advance(10)
    assert (prices(stage), stage.resets()) == (UP, 0)


def test_losing_the_clearing_trade_drop_leaves_the_strategy_quoting():
    stage = stage_with(drops=1)
    stage.exchange.drop("drop1", stay_down=True)
    stage.advance(10)
    assert not stage.session.statistics().drops[0].up
    assert (prices(stage), stage.resets()) == (UP, 0)


def test_protection_from_before_the_run_needs_take_over(caplog):
    stage = stage_with(start=False)
    stage.trip_arm("SPY")
    stage.start()
    stage.advance(10)
    assert (prices(stage), stage.resets()) == (DOWN, 0)
    assert "restart with --take-over." in caplog.text


def test_reset_that_is_turned_down_is_not_repeated():
    stage = stage_with()
    stage.exchange.answer_next("reset", "U")
    stage.exchange.trip_arm("SPY")
    stage.advance(20)
    assert (prices(stage), stage.resets()) == (DOWN, 1)


@pytest.mark.parametrize("steps", range(8))
@pytest.mark.parametrize("cause", CAUSES)
def test_cancel_that_crosses_a_reentry_stands(cause, steps):
    """The exchange cancels at each moment from the runner's decision to the reset's answer."""
    stage = stage_with()
    CAUSES[cause](stage.exchange)
    stage.advance(1)
    stage._host.run(done=lambda: any(stage._runner.doorman._counts.values()))
    stage.advance(steps * 0.00007)
    stage.exchange.purge("SPY")
    stage.advance(10)
    assert prices(stage) == DOWN
    halt_and_reopen(stage.exchange)
    stage.advance(10)
    assert prices(stage) == DOWN


@pytest.mark.parametrize("cause", CAUSES)
def test_cancel_that_is_read_together_with_the_resets_answer_stands(cause):
    stage = stage_with()
    CAUSES[cause](stage.exchange)
    stage.advance(1)
    doorman, backlog = stage._runner.doorman, []
    stage._host.run(done=lambda: any(doorman._counts.values()))
    on_event, doorman.on_event = doorman.on_event, backlog.append
    stage.exchange.purge("SPY")
    stage.advance()
    doorman.on_event = on_event
    for event in backlog:
        on_event(event)
    stage.advance(10)
    assert prices(stage) == DOWN
