"""Each question, under each answer that the simulator can give."""

from pathlib import Path

import pytest

from meiclient.ops.certify.checklist import NAMES
from meiclient.sim import Port
from tests.ops.certify.rig import SERIES, outcomes, run, seen, simulator

PORTS = [
    Port("full1", backup=True),
    Port("priority1", "priority"),
    Port("operator1", "limited", operator=True, group="operators", purge=False),
]
# A step, the answer by default, and the settings that change it, with the answer then.
ALONE = [
    ("protocol", "MEI2.2", {"application_protocol": "MEI2.3"}, "MEI2.3"),
    ("minimum-size", "10", {"min_quote_size": 1}, "1"),
    ("maximum-price", "9999.90", {"max_price": "1999.99"}, "1999.90"),
    ("rejected-replacement", "yes", {"rejected_replacement_cancels": False}, "no"),
    ("already-cancelled", "yes", {"already_cancelled_protects": False}, "no"),
    ("clock", "yes", {"ack_clock_offset_ms": -60_000}, "no"),
    ("notice-times", "yes", {"notices_share_time": False}, "no"),
    ("purge-notice", "yes", {"notice_of_disconnect_purge": False}, "no"),
    ("unknown-symbol", "yes", {"unknown_symbol_disconnects": True}, "no"),
    ("rejected-block", "2", {"entries_in_rejected_block": False}, "0"),
    ("backup-mode", "it hangs up", {"backup_rejects_cancels": True}, "it answers"),
]
NEED_STAFF = """single-side arm-netting halt-notice opg aoc equote-id priority-rate complex-off
fill-order backup-fills session-id closed-early complex-aoc drop-ids drop-correction drop-split
drop-bust""".split()  # noqa: SIM905


async def test_a_whole_run_on_the_usual_exchange():
    async with simulator(ports=PORTS) as sim:
        report = await run(sim)
        assert len(sim.requests("priority1")) == 1
        assert not sim.executions
    found = outcomes(report)
    assert (list(found), report.stopped) == (NAMES, "")
    assert found.pop("silence").startswith("over ")
    assert found == {
        **{name: "passed" for name in NAMES if name != "silence"},
        **dict.fromkeys(NEED_STAFF, "needs MIAX"),
        **{name: usual for name, usual, _, _ in ALONE},
        **dict.fromkeys(["complex-ioc", "drop-login", "drop-replay", "drop-streams"], "not run"),
        "reserved-fields": "yes",
        "reconnect-pause": "none",
    }
    assert [each.seen.setting for each in report.findings if each.seen.setting] == []


async def test_every_other_answer_at_once_with_the_settings_that_follow():
    settings = {key: value for _, _, other, _ in ALONE for key, value in other.items()}
    async with simulator(settings | {"single_side_protection": True}, ports=PORTS) as sim:
        report = await run(sim)
    found = outcomes(report)
    assert {name: found[name] for name, *_ in ALONE} == {name: other for name, *_, other in ALONE}
    assert [each for each in report.findings if each.verdict == "FAILED"] == []
    assert found["single-side"] == "passed"
    assert [each.seen.setting for each in report.findings if each.seen.setting] == [
        'application_protocol = "MEI2.3"',
        "shared_clock = false",
        "probe_backup = false",
    ]


async def test_reserved_fields_that_are_wrong_stop_it_before_it_quotes():
    async with simulator({"reserved_spaces_disconnect": True}) as sim:
        report = await run(sim)
    assert outcomes(report) == {"protocol": "MEI2.2", "reserved-fields": "no"}
    assert "not safe to quote" in report.stopped


async def test_a_backup_that_ignores_requests():
    async with simulator({"backup_ignores_requests": True}, backups=True) as sim:
        report = await run(sim, "backup-mode", timing={"answer": 0.5})
    assert outcomes(report)["backup-mode"] == "it ignores it"


async def test_the_pause_and_the_silence_are_measured():
    def then_set(finding):
        if finding.name == "login":
            sim.configure(reconnect_pause_ms=150)
        if finding.name == "reconnect-pause":
            sim.configure(reconnect_pause_ms=0, silence_ms=400)

    session = {"backup_after_ms": 100, "stale_request_ms": 100}
    async with simulator() as sim:
        steps = "login", "reconnect-pause", "silence"
        report = await run(sim, *steps, on_finding=then_set, session=session, timing={"silence": 9})
    pause, silence = seen(report, "reconnect-pause"), seen(report, "silence")
    assert 100 <= int(pause.answer.split()[-2]) < 2000
    assert int(pause.setting.removeprefix("backup_after_ms = ")) > 150
    assert 400 <= int(silence.answer.removesuffix(" ms")) < 2000
    assert int(silence.setting.split("stale_request_ms = ")[1]) >= 400


def staff_of(sim):
    def act(request):
        match request.split():
            case ["sell", "1", *_]:
                sim.sell(SERIES, 1)
            case ["sell", size, *_]:
                sim.sell(SERIES, int(size))
                sim.buy(SERIES, int(size))
            case ["halt", *_]:
                sim.halt("SPY")
            case ["start", "an", "auction", _, _, size, *_, price]:
                sim.start_auction(SERIES, "ask", price, int(size))
            case ["switch", *_]:
                sim.configure(complex_enabled=False)
            case ["fail", _, port, *_]:
                sim.promote_backup(port)
            case ["restart", *_]:
                sim.restart(renumber=True)
            case ["close", *_]:
                sim.set_system_status("C")

    return act


@pytest.mark.parametrize(
    ("step", "usual", "other", "then"),
    [
        ("arm-netting", "no", {"arm_nets_sides": True}, "yes"),
        ("halt-notice", "no", {"halt_notice_before_fills": True}, "yes"),
        ("equote-id", "yes", {"replaced_equote_keeps_id": True}, "no"),
        ("complex-off", "yes", {"complex_off_is_unsupported": False}, "no"),
        ("fill-order", "yes", {"execution_delay_ms": 300}, "no"),
        ("backup-fills", "yes", {"backup_replays_fills": False}, "no"),
        ("session-id", "no", {"restart_keeps_session_id": True}, "yes"),
        ("closed-early", "no", {"notice_of_close": False}, "yes"),
    ],
)
async def test_with_the_exchanges_staff(step, usual, other, then):
    for settings, answer in ({}, usual), (other, then):
        async with simulator(settings, backups=True, feeds=step == "halt-notice") as sim:
            report = await run(sim, step, staff=staff_of(sim), timing={"settle": 0.05})
        assert (outcomes(report)[step], report.stopped) == (answer, ""), seen(report, step)
    if step == "fill-order":
        assert seen(report, step).setting.startswith("late_fill_ms = ")


async def test_before_the_opening_the_equotes_that_rest_need_nobody():
    async with simulator(phase="pre_open") as sim:
        found = outcomes(await run(sim, "opg", "aoc", "equote-id"))
    assert [found[name] for name in ("opg", "aoc", "equote-id")] == ["passed", "passed", "yes"]


def test_the_manual_has_every_step():
    manual = (Path(__file__).parents[3] / "docs/reference/certification.md").read_text()
    assert [name for name in NAMES if f"`{name}`" not in manual] == []
