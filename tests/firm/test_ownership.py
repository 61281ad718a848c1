"""Promise 15, in virtual time. What rests and what was sent are read from the exchange's side."""

import pytest

from meiclient import (
    CancelUnconfirmed,
    FirmOutage,
    FirmUnreachable,
    LeaseLost,
    Limits,
    RefusalReason,
    Refused,
    StorageError,
)
from meiclient.wire import mei
from tests.firm.hosts import Firm
from tests.rig import CANCELS, MS

SPY = "MM01", "SPY"


def series(host, name="SPY"):
    return host.session.series.chain(name)[0]


def quote(host, size=10, name="SPY"):
    """Why it was refused, or `None`."""
    host.session.quote(series(host, name), bid=("0.05", size))
    return next(iter(host.wait(host.session.flush()).rejected), None)


def sizes(firm):
    return sorted(each.size for each in firm.exchange.quotes().values())


def quoting(**options):
    firm = Firm(**options)
    assert quote(firm.hosts[0]) is None
    return firm, *firm.hosts


def taken_while_frozen(a, b):
    a.frozen = True
    b.run(3100)
    b.wait(b.session.take_over("SPY"))
    assert quote(b, 17) is None
    a.written.clear()
    a.frozen = False


def test_promise_15_another_process_is_refused_with_the_owners_name():
    firm, _, b = quoting()
    refusal = quote(b, 17)
    assert (refusal.reason, "owned by a1" in refusal.message) == (RefusalReason.NOT_OWNER, True)
    for call in b.session.take_over, b.session.reset_protection:
        with pytest.raises(Refused, match="owned by a1"):
            b.wait(call("SPY"))
    with pytest.raises(Refused, match="owned by a1"):
        b.wait(b.session.equote(series(b), "bid", "0.05", 1, "ioc"))
    assert (b.sent(), sizes(firm)) == ([], [10])


def test_lease_outlasts_a_mass_cancel_and_ends_with_a_clean_exit():
    firm, a, b = quoting()
    a.wait(a.session.mass_cancel("SPY"))
    with pytest.raises(Refused, match="owned by a1"):
        b.wait(b.session.reset_protection("SPY"))
    a.wait(a.session.close())
    b.run(700)
    b.wait(b.session.reset_protection("SPY"))
    assert (quote(b, 17), sizes(firm)) == (None, [17])


def test_dead_owners_pair_needs_a_take_over_and_quotes_wait_behind_it():
    firm, a, b = quoting()
    a.kill()
    b.run(3100)
    assert quote(b).reason is RefusalReason.IN_DOUBT
    b.session.take_over("SPY")
    assert (quote(b, 17), sizes(firm)) == (None, [17])


def test_promise_15_frozen_owner_wakes_and_sends_nothing_that_would_hit_the_new_one():
    limits = Limits(max_filled_contracts=2, fill_interval_ms=60_000, dead_man_ms=2000)
    firm, a, b = quoting(limits=limits)
    a.session.withdraw(series(a))  # queued as it freezes
    a.session.quote(a.session.series.chain("SPY")[1], bid=("0.05", 13))
    taken_while_frozen(a, b)
    a.session.mass_cancel("SPY")
    closed = a.session.close()
    a.wait(closed)
    assert (a.sent(), sizes(firm)) == ([], [17])
    assert a.seen(LeaseLost) == [LeaseLost("SPY", "MM01", "b1")]


def test_breaker_of_a_former_owner_does_not_trip_on_the_new_owners_fills():
    firm, a, b = quoting(limits=Limits(max_filled_contracts=5, fill_interval_ms=60_000))
    b.engine.limits.by_underlying[:] = [Limits(max_quote_size=99)] * len(
        b.engine.limits.by_underlying
    )
    taken_while_frozen(a, b)
    firm.exchange.sell(series(b), 6)
    a.run(1000)
    assert (len(a.session.executions), a.sent(), sizes(firm)) == (1, [], [11])


def test_former_owners_cancel_of_everything_spares_what_it_lost_but_a_kill_does_not():
    firm, a, b = quoting()
    other = next(name for name in a.session.underlyings if name != "SPY")
    assert quote(a, 14, other) is None
    taken_while_frozen(a, b)
    a.session.cancel_all()
    a.run(100)
    assert sizes(firm) == [17]
    with pytest.raises(CancelUnconfirmed, match="b1 has taken it over"):
        a.wait(a.session.mass_cancel("SPY"))
    a.wait(a.session.kill("test"))
    assert sizes(firm) == []


def test_owner_that_wakes_and_still_owns_goes_on():
    firm, a, _ = quoting()
    a.frozen = True
    a.run(5000)
    a.frozen = False
    assert (quote(a, 18), sizes(firm), a.sent(*CANCELS)) == (None, [18], [])


@pytest.mark.parametrize("fault", ["is_cut", "server_delay"])
def test_owner_that_wakes_and_cannot_find_out_cancels(fault):
    firm, a, _ = quoting()
    a.frozen = True
    a.run(5000)
    a.frozen, a.link.is_cut = False, fault == "is_cut"
    a.server_delay = 60_000 * MS if fault == "server_delay" else MS
    a.run(1300)
    assert sizes(firm) == []


@pytest.mark.parametrize("frozen", [False, True])
def test_force_takes_a_live_lease_once_its_owner_has_stopped(frozen):
    firm, a, b = quoting()
    a.frozen, began = frozen, firm.now
    b.wait(b.session.take_over("SPY", force=True))
    assert (firm.now - began < 700 * MS) == (not frozen)
    assert quote(b, 17) is None
    a.frozen = False
    a.run(10)
    assert "owned by b1" in quote(a, 19).message
    a.wait(a.session.close())
    assert sizes(firm) == [17]


def test_standby_takes_all_or_nothing_in_one_request():
    firm, a, b = quoting()
    pairs = [("MM01", name) for name in b.session.underlyings]
    taken = b.ask(lambda firm: firm.stand_by(pairs, for_ever=True))
    b.run(10_000)
    assert (taken.done(), list(firm.server.owners)) == (False, [SPY])
    a.kill()
    b.run(3300, until=taken.done)
    assert (taken.result(), sorted(b.driver.firm.owned())) == (None, sorted(pairs))


def test_promise_15_outage_withdraws_before_the_lease_ends_and_clears_by_itself():
    firm, a, _ = quoting()
    firm.server.is_up = False
    a.run(10_000, until=lambda: not sizes(firm))
    assert firm.now < firm.server.leases[a.link] - 1000 * MS
    assert quote(a).reason is RefusalReason.FIRM_OUTAGE
    a.run(5000)
    firm.server.is_up = True
    a.run(300)
    assert (quote(a, 18), sizes(firm)) == (None, [18])
    assert [each.active for each in a.seen(FirmOutage)] == [True, False]


@pytest.mark.parametrize("cause", ["arm before", "halt during", "cancel during", "hold elsewhere"])
def test_end_of_an_outage_lifts_no_other_protection(cause):
    firm, a, b = quoting()
    if cause == "arm before":
        firm.exchange.trip_arm("SPY")
    a.link.is_cut = True
    a.run(4000)
    if cause == "halt during":
        firm.exchange.halt("SPY")
        firm.exchange.open("SPY")
    elif cause == "cancel during":
        a.wait(a.session.mass_cancel("SPY"))
    elif cause == "hold elsewhere":
        b.wait(b.session.kill("test"))
    a.link.is_cut = False
    a.run(500)
    assert quote(a).reason in (RefusalReason.PROTECTION, RefusalReason.HOLD)
    assert not [m for m in a.sent(mei.LiquidityProtectionReset) if m.simple.letter == "Y"]


def test_continue_quotes_through_an_outage_even_on_a_new_underlying():
    firm, a, _ = quoting(on_outage="continue")
    firm.server.is_up = False
    a.run(10_000)
    other = next(name for name in a.session.underlyings if name != "SPY")
    assert (quote(a, 18), quote(a, 14, other), sizes(firm)) == (None, None, [14, 18])
    firm.server.restart()
    firm.server.is_up = True
    a.run(500)
    assert (len(firm.server.owners), a.sent(*CANCELS), a.driver.firm.outage) == (2, [], None)


def test_empty_restart_makes_no_second_owner_and_stops_no_quote():
    firm, a, b = quoting()
    taken = b.ask(lambda firm: firm.stand_by([SPY], for_ever=True))
    firm.server.restart()
    a.run(10_000)
    assert (taken.done(), sizes(firm), a.seen(FirmOutage)) == (False, [10], [])


def test_former_owner_that_wakes_first_after_an_empty_restart_gets_nothing_back():
    firm, a, b = quoting()
    taken_while_frozen(a, b)
    firm.server.restart()
    a.run(5000)
    assert (a.sent(), sizes(firm), a.driver.firm.owned()) == ([], [17], [])


def test_promise_15_hold_binds_every_host_in_time_and_a_lift_frees_them():
    firm, a, b = quoting()
    b.hold("1/b")  # so that only the store can carry it
    b.session.kill("test", "SPY")
    a.run(250)
    assert (sizes(firm), quote(a).reason) == ([], RefusalReason.HOLD)
    b.release()
    b.wait(b.session.revive("test", "SPY"))
    a.run(250)
    assert quote(a) is None


def test_hold_placed_in_an_outage_cancels_at_once_and_reaches_the_firm_later():
    firm, a, b = quoting()
    b.link.is_cut = True
    killed = b.session.kill("test")
    b.run(1)
    assert sizes(firm) == []
    with pytest.raises(FirmUnreachable, match="not yet firm-wide"):
        b.wait(killed)
    with pytest.raises(StorageError, match="not lifted"):
        b.wait(b.session.revive("test"))
    b.link.is_cut = False
    a.run(250)
    assert quote(a).reason is RefusalReason.HOLD


def test_former_owner_sends_no_equote_and_cancels_none():
    firm, a, b = quoting()
    event = firm.exchange.start_auction(series(a), "ask", "0.04", 25, duration_ms=60_000)
    a.wait(equote := a.session.equote(series(a), "bid", "0.05", 10, "aoc", event))
    equote.cancel()  # these are queued as it freezes
    a.session.equote(series(a), "bid", "0.05", 10, "ioc")
    taken_while_frozen(a, b)
    a.wait(a.session.close())
    assert (a.sent(), sizes(firm)) == ([], [17])


def test_limit_changed_on_one_host_binds_the_others_in_time():
    firm, a, b = quoting(limits=Limits(max_quote_size=50))
    assert quote(a, 40) is None
    b.session.set_limits(reason="test", max_quote_size=20)
    a.run(250)
    assert (sizes(firm), quote(a, 40).reason) == ([], RefusalReason.MAX_QUOTE_SIZE)


def test_owner_that_keeps_stalling_still_withdraws_when_the_server_is_frozen():
    firm, a, _ = quoting()
    a.link.is_cut, a.server_delay = True, 1000 * MS
    for _ in range(4):
        a.frozen = True
        a.run(1600)
        a.frozen = False
        a.run(5)
    assert (sizes(firm), a.driver.firm.outage) == ([], "The firm's server is down.")


@pytest.mark.parametrize("is_replaced", [True, False])
def test_breaker_of_an_owner_that_is_cut_off_waits_to_learn_whose_the_fills_were(is_replaced):
    firm, a, b = quoting(limits=Limits(max_filled_contracts=5, fill_interval_ms=60_000))
    limits = b.engine.limits.by_underlying
    limits[:] = [Limits(max_quote_size=99)] * len(limits)
    a.link.is_cut = True
    if is_replaced:
        b.run(3200)
        b.wait(b.session.take_over("SPY"))
        assert quote(b, 17) is None
    else:
        a.frozen = True
        a.run(5000)
    firm.exchange.sell(series(b), 6)
    a.frozen = False
    for a.link.is_cut in True, False:
        a.run(2000)
        assert sizes(firm) == [11] * is_replaced
    assert quote(a).reason is (RefusalReason.NOT_OWNER if is_replaced else RefusalReason.HOLD)


def test_mass_cancel_does_not_wait_behind_a_take_over():
    firm, a, b = quoting()
    a.frozen = True
    b.session.take_over("SPY", force=True)
    b.session.mass_cancel("SPY")
    b.run(5)
    assert sizes(firm) == []


def test_refused_take_over_does_not_spoil_a_forced_one():
    firm, _, b = quoting()
    b.session.take_over("SPY")
    b.wait(b.session.take_over("SPY", force=True))
    assert (quote(b, 17), sizes(firm)) == (None, [17])


def test_former_owner_lifts_no_single_side_protection():
    _, a, b = quoting()
    taken_while_frozen(a, b)
    a.run(100)
    for what in series(a), None:
        with pytest.raises(Refused, match="owned by b1"):
            a.wait(a.session.reset_single_side(what))
    assert a.sent() == []


@pytest.mark.parametrize("frozen", [True, False])
def test_former_owner_that_reconnects_does_not_clean_up_what_was_in_flight(frozen):
    firm, a, b = quoting()
    a.hold("1/a")
    a.session.quote(series(a), bid=("0.05", 12))
    a.run(5)
    a.frozen = frozen
    b.run(3100 * frozen)
    b.wait(b.session.take_over("SPY", force=True))
    assert quote(b, 17) is None
    a.frozen = False
    a.cut("1/a", lose_requests=True)
    a.release()
    a.run(5000)
    a.wait(a.session.close())
    assert sizes(firm) == [17]


def test_owner_that_is_cut_off_does_not_reset_the_next_owners_protection():
    firm, a, b = quoting()
    a.link.is_cut = True
    b.run(3200)
    b.wait(b.session.take_over("SPY"))
    firm.exchange.trip_arm("SPY")
    a.written.clear()
    reset = a.session.reset_protection("SPY")
    a.run(500)
    a.link.is_cut = False
    with pytest.raises(Refused):
        a.wait(reset)
    assert a.sent() == []


def test_slow_first_answer_is_no_outage():
    firm = Firm("a", lease_ms=500)
    (a,) = firm.hosts
    a.kill()
    a.run(600)
    a.server_delay = 400 * MS  # as when the client is imported on a busy host
    a.start(opened=False)
    a.server_delay = MS
    a.wait(a.opened)
    assert (a.seen(FirmOutage), quote(a)) == ([], None)
