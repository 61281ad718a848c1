"""It keeps to its series, the limits and the holds, and leaves nothing behind."""

import signal
import subprocess
import sys

import attrs
import pytest
import trio
from click.testing import CliRunner

import meiclient
from meiclient import Limits, SessionConfig
from meiclient.cli.main import main
from meiclient.host.control.hold_command import HoldCommand
from meiclient.host.firm.store import open_store
from meiclient.ops.certify.files import conclusion
from meiclient.ops.certify.findings import Plan, Report
from meiclient.ops.certify.run import certify
from meiclient.sim import Listing, Underlying
from meiclient.wire import mei
from tests.ops.certify.rig import QUICK, SERIES, outcomes, run, seen, simulator
from tests.ops.desk import SYMBOLS, until

TEST = "--this-is-a-test-system"


def sides_sent(sim):
    blocks = [each for each in sim.requests("full1") if isinstance(each, mei.BulkQuote)]
    return [quote for block in blocks for quote in block.quotes if quote.size]


def hold(sim, underlying):
    for record in HoldCommand([underlying], "a test").holds():
        open_store(sim.config).record_holds([record])


async def test_only_the_named_series_is_quoted_far_from_the_market_with_no_id_used_twice():
    async with simulator() as sim:
        await run(sim, "maximum-price", "ioc", "full-block", "rejected-replacement")
        quotes, requests = sides_sent(sim), sim.requests("full1")
        assert {each.product_id for each in quotes} == {sim.product_id(SERIES)}
    assert all(each.parameters == mei.POST_ONLY for each in quotes)
    assert all(q.price <= 100 if q.side.name == "BID" else q.price >= 11_000_000 for q in quotes)
    assert len({each.client_message_id for each in requests}) == len(requests)


async def test_the_limits_bind_the_session_and_the_raw_ports_alike():
    limits = Limits(max_position=35, max_price="2000")
    async with simulator() as sim:
        report = await run(sim, "maximum-price", "full-block", limits=limits)
        assert max(each.price for each in sides_sent(sim)) <= 20_000_000
    assert seen(report, "maximum-price").answer == "at least 2000.00"
    assert "room for 3 bids" in seen(report, "full-block").evidence


@pytest.mark.parametrize("limits", [None, Limits(max_quote_size=5), Limits(collar="0.5")])
async def test_a_bid_that_the_limits_refuse_is_sent_by_no_route(limits):
    async with simulator() as sim:
        found = outcomes(await run(sim, "ioc", "full-block", "unknown-symbol", limits=limits))
        assert all(each.size <= 5 for each in sides_sent(sim))
    assert list(found.values())[2:] == ["not run", "not run", "yes"]


@pytest.mark.parametrize("underlying", [None, "SPY"])
async def test_a_hold_stops_it_before_any_reset(underlying):
    async with simulator() as sim:
        hold(sim, underlying)
        report = await run(sim, "full-block")
        assert not any("Protection" in type(each).__name__ for each in sim.requests("full1"))
        assert not sides_sent(sim)
    assert "is on hold: a test" in report.stopped


async def test_a_hold_takes_down_a_raw_bid_that_waits_for_the_staff():
    async with simulator(ports=[meiclient.sim.Port("full1", purge=False)]) as sim:
        report = await run(sim, "fill-order", staff=lambda _: hold(sim, "SPY"))
    assert report.stopped == "SPY is on hold: a test"


def test_the_desks_limits_bind_it_and_a_change_stops_it(desk):
    def tighten(_):
        assert desk.run("limits", "--set", "max_position=5").exit_code == 0

    desk.run("limits", "--set", "max_position=20")
    only = frozenset(["full-block", "fill-order"])
    plan = Plan(series=SYMBOLS["SPY"], mpid="MM01", only=only, wait=60, timing=QUICK)
    trio.run(certify, desk.config, report := Report(plan, on_request=tighten))
    assert "room for 2 bids" in seen(report, "full-block").evidence
    assert ("was changed" in report.stopped, desk.quoted()) == (True, set())


async def test_a_series_that_is_offered_at_the_lowest_price_is_not_traded():
    async with simulator() as sim:
        sim.place_order(SERIES, "ask", "0.01", 50)
        report = await run(sim)
        assert not sim.executions
    assert "Name a series in the money" in report.stopped


async def test_a_fill_that_nobody_asked_for_stops_it():
    async with simulator() as sim:

        def hit(finding):
            if finding.name == "cancel-all":
                sim.sell(SERIES, 1)

        report = await run(sim, "cancel-all", "heartbeats", "reconnect", "clock", on_finding=hit)
    assert ("Its quote traded" in report.stopped, "clock" in outcomes(report)) == (True, False)


@pytest.mark.parametrize("step", ["arm-netting", "fill-order"])
async def test_an_interruption_takes_the_quotes_down_and_puts_arm_back(step):
    async with simulator(ports=[meiclient.sim.Port("full1", purge=False)]) as sim:
        sim.set_arm("SPY", (120, 500))
        plan = Plan(series=SERIES, mpid="MM01", only=frozenset([step]), wait=60, timing=QUICK)
        with trio.CancelScope() as scope:
            report = Report(plan, on_request=lambda _: sim.quotes() and scope.cancel())
            await certify(sim.config, report)
        assert (scope.cancelled_caught, sim.quotes(), report.quotes_may_rest) == (True, {}, False)
        async with meiclient.open_session(sim.config) as session:
            assert session.underlyings["SPY"].arm.percent == 120
            assert not session.quotes[session.series[SERIES]].bid_in_doubt


async def test_a_cancel_that_is_not_confirmed_is_reported():
    async with simulator() as sim:
        timing = attrs.evolve(QUICK, answer=0.5)
        plan = Plan(
            series=SERIES, mpid="MM01", only=frozenset(["fill-order"]), wait=0.01, timing=timing
        )
        report = Report(plan, on_request=lambda _: sim.answer_next("cancel", "Z", 99))
        await certify(sim.config, report)
    assert (report.quotes_may_rest, report.stopped) == (True, "Its cancel was not confirmed.")


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["--series", SYMBOLS["SPY"]], TEST),
        (["--series", "SPY", TEST], "not an OCC symbol"),
        (["--series", SYMBOLS["SPY"], TEST, "--only", "clok"], "There is no step 'clok'"),
        (["--series", SYMBOLS["SPY"], TEST, "--only", ""], "There is no step ''"),
        (["--series", SYMBOLS["SPY"], TEST, "--mpid", "XX"], "not one of the config's mpids"),
        (["--series", SYMBOLS["SPY"], TEST, "--out", "/dev/null/x"], "Cannot write in"),
    ],
)
def test_bad_input_sends_nothing(desk, words, error):
    result = desk.run("certify", *words)
    assert (result.exit_code > 0, error in result.output) == (True, True), result.output
    assert not desk.sim.requests("full1")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_leaves_nothing_resting_and_a_report_to_send(make_desk, tmp_path, number):
    desk = make_desk(ports=[meiclient.sim.Port("full1", purge=False)])
    words = ["--series", "spy270115c00600000", TEST, "--only", "fill-order", "--wait", "60"]
    command = [sys.executable, "-m", "meiclient", "certify", desk.path, *words, "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert any(line.startswith(b"Waiting: ask MIAX to sell 1") for line in child.stdout)
        until(desk.quoted)
        child.send_signal(number)
        _, err = child.communicate(timeout=60)
    assert (child.returncode, err, desk.quoted()) == (
        1,
        b"Stopped early: It was interrupted.\n",
        set(),
    )
    report = (tmp_path / "report.txt").read_text()
    assert "own checklist, not MIAX's" in report
    assert "Answer: MEI2.2." in report
    decoded = CliRunner().invoke(main, ["decode", str(tmp_path / "journal.pcapng")])
    assert (decoded.exit_code, decoded.stdout.count("LoginRequest")) == (0, 3)
    assert "certify fill-order" in decoded.stdout
    port = desk.config.clouds[0].ports[0]
    assert port.computer_id.encode() not in (tmp_path / "journal.pcapng").read_bytes()
    assert "has a report already" in desk.run("certify", *words, "--out", str(tmp_path)).output


@pytest.mark.parametrize("keeps_id", [False, True])
@pytest.mark.parametrize("after", ["quote", "unknown-symbol"])
async def test_a_restart_that_renumbers_the_series_gets_no_quote_in_another(after, keeps_id):
    async with simulator({"restart_keeps_session_id": keeps_id}) as sim:
        before = []

        def restart(finding):
            if finding.name == after:
                sim.restart(renumber=True)
                before.extend(sides_sent(sim))

        steps = "quote", "unknown-symbol", "rejected-block", "fill-order"
        await run(sim, *steps, on_finding=restart, staff=lambda _: sim.sell(SERIES, 1), wait=0.5)
        later = {each.product_id for each in sides_sent(sim)[len(before) :]}
        assert later <= {sim.product_id(SERIES)}


@pytest.mark.parametrize("step", ["ioc", "iso", "full-block"])
async def test_an_offer_at_the_lowest_price_that_comes_later_is_not_traded(step):
    async with simulator() as sim:

        def offer(finding):
            if finding.name == "quote":
                sim.place_order(SERIES, "ask", "0.01", 50)

        report = await run(sim, "quote", step, on_finding=offer)
        assert not sim.executions
    assert "Name a series in the money" in report.stopped


async def test_a_call_that_is_worth_many_times_its_strike_is_not_offered_under_its_value():
    listing = Listing([Underlying("SPY", spot=5000, volatility=0.2)], [SERIES])
    async with simulator(listing=listing) as sim:
        report = await run(sim, "maximum-price")
        assert min(q.price for q in sides_sent(sim) if q.side.name == "ASK") > 5000 * 10_000
    assert seen(report, "maximum-price").answer == "9999.90"


async def test_nothing_is_reset_or_bid_once_a_hold_is_stored():
    async with simulator() as sim:
        sent = []

        def put_on_hold(finding):
            if finding.name == "full-block":
                hold(sim, "SPY")
                sent.extend(sim.requests("full1"))

        report = await run(sim, "full-block", "clock", on_finding=put_on_hold)
        later = {type(each) for each in sim.requests("full1")[len(sent) :]}
    assert (later - {mei.MassLiquidityCancel}, report.stopped) == (set(), "SPY is on hold: a test")


async def test_waiting_for_the_rate_limit_does_not_trip_the_dead_man_switch():
    limits = Limits(dead_man_ms=700, max_messages_per_second=14)
    async with simulator({"min_quote_size": 1}) as sim:
        report = await run(sim, "maximum-price", limits=limits)
    assert (report.stopped, outcomes(report)["maximum-price"]) == ("", "9999.90")


@pytest.mark.parametrize("stay_down", [False, True])
async def test_arm_is_put_back_after_a_lost_connection_or_the_run_says_how(stay_down):
    async with simulator({"reconnect_pause_ms": 0}) as sim:
        sim.set_arm("SPY", (120, 500))
        config = attrs.evolve(sim.config, session=SessionConfig(cancel_timeout_ms=200))
        timing = attrs.evolve(QUICK, login=1)
        only = frozenset(["arm-netting"])
        plan = Plan(series=SERIES, mpid="MM01", only=only, wait=0.02, timing=timing)
        report = Report(plan, on_request=lambda _: sim.drop(stay_down=stay_down))
        await certify(config, report)
        sim.restore()
        async with meiclient.open_session(sim.config) as session:
            assert session.underlyings["SPY"].arm.percent == (150 if stay_down else 120)
    assert ("Put back 120% in 500 ms" in conclusion(report)) == stay_down


async def test_under_the_configs_collar_it_says_what_to_take_out():
    async with simulator() as sim:
        report = await run(sim, "quote", "maximum-price", limits=Limits(collar_percent=10))
    assert conclusion(report).count("a copy of the config with no collar_percent in [limits]") == 1


def test_under_the_desks_collar_the_command_that_it_gives_lets_it_quote(desk):
    desk.run("limits", "--set", "collar=0.5")
    plan = Plan(series=SYMBOLS["SPY"], mpid="MM01", only=frozenset(["quote"]), timing=QUICK)
    trio.run(certify, desk.config, report := Report(plan))
    assert "`meiclient limits CONFIG --clear collar`" in conclusion(report)
    desk.run("limits", "--clear", "collar")
    trio.run(certify, desk.config, report := Report(plan))
    assert outcomes(report)["quote"] == "passed"
