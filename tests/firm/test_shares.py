"""Position limits across hosts, in virtual time."""

import logging
import random

import attrs
import pytest

from meiclient import Limits, RefusalReason
from meiclient.engine.risk.shares import Shares
from meiclient.host.firm.replica import Replica
from meiclient.model.firm.items import Fill, digest
from meiclient.sim import Port, Settings
from tests.engine.storm_firm import try_seed
from tests.firm.hosts import Firm
from tests.rig import MS

LEASE_MS = 500
MISSING = "last fills may be missing"


def open_firm(names="ab", **market):
    """Each host hears only the fills of its own quotes."""
    market |= {"ports": [Port(name, purge=False) for name in names], "listing": 12}
    market["settings"] = Settings(arm=None, silence_ms=60_000)
    limits = Limits(max_position=20, dead_man_ms="none")
    return Firm(names, lease_ms=LEASE_MS, market=market, shares_fills=True, limits=limits)


def two_mpids():
    return open_firm(mpids=["MM01", "MM02"])


def call(host, underlying="SPY"):
    return host.session.series.chain(underlying)[0]


def offer(host, size, mpid="MM01", underlying="SPY"):
    """The refusal, or `None` once the ask rests."""
    host.session.mpid(mpid).quote(call(host, underlying), ask=("1.20", size))
    report = host.wait(host.session.flush())
    return None if report.accepted else report.rejected[0]


def restart(host, **changes):
    host.kill()
    host.run(10)
    host.config = attrs.evolve(host.config, **changes)
    host.start()


def fail_over(firm, *, unheard=0):
    """The primary sells 10, and dies offering 10 more."""
    primary, standby = firm.hosts[:2]
    assert offer(primary, 20) is None
    firm.exchange.buy(call(primary), 10)
    firm.run(5)
    primary.kill()
    if unheard:
        firm.exchange.buy(call(primary), unheard)
    firm.run(2 * LEASE_MS)
    standby.wait(standby.session.take_over("SPY"))
    return standby


def test_standby_on_its_own_port_cannot_reach_30_and_says_what_it_may_lack():
    firm = open_firm()
    standby = fail_over(firm)
    assert standby.session.positions[call(standby)] == -10
    assert MISSING in standby.session.positions.caveats[0]
    assert offer(standby, 20).reason is RefusalReason.MAX_POSITION
    assert offer(standby, 10) is None
    assert firm.exchange.buy(call(standby), 100) == 10


def test_first_quote_waits_for_fills_that_the_host_had_yet_to_read():
    firm = open_firm()
    first, second = firm.hosts
    second.queues["fills"].clear()  # it makes no round until it is asked to
    assert offer(first, 20) is None
    firm.exchange.buy(call(first), 10)
    first.wait(first.session.close())
    firm.run(20)
    second.wait(second.session.reset_protection("SPY"))
    assert second.session.positions[call(second)] == 0
    assert offer(second, 20).reason is RefusalReason.MAX_POSITION
    assert second.session.positions.complete


def test_next_process_on_the_same_ports_has_the_last_fills_and_no_caveat():
    firm = open_firm()
    host = firm.hosts[0]
    assert offer(host, 20) is None
    host.kill()
    firm.exchange.buy(call(host), 7)
    firm.run(2 * LEASE_MS)
    host.start()
    host.wait(host.session.take_over("SPY"))
    assert (host.session.positions[call(host)], host.session.positions.caveats) == (-7, [])


def test_fills_that_turn_up_late_take_down_a_quote_that_no_longer_fits():
    firm = open_firm()
    standby = fail_over(firm, unheard=5)
    assert offer(standby, 10) is None
    firm.hosts[0].start()
    firm.run(200)
    assert (standby.session.positions[call(standby)], firm.exchange.quotes()) == (-15, {})


def test_drop_on_a_third_host_brings_the_last_fills_and_ends_the_caveat():
    firm = open_firm("abc", drops=1)
    for host in firm.hosts[:2]:
        restart(host, drops=())
    positions = (standby := fail_over(firm, unheard=5)).session.positions
    assert (positions[call(standby)], positions.complete) == (-15, False)
    firm.run(4000)
    assert not positions.complete
    firm.run(4000)
    assert positions.complete


def test_mpids_on_different_underlyings_or_in_one_process_have_the_whole_limit():
    a, b = two_mpids().hosts
    assert [offer(a, 20), offer(b, 20, "MM02", "QQQ")] == [None, None]
    a.session.mpid("MM01").withdraw(call(a))
    a.run(5000)
    assert offer(a, 20, "MM02") is None


def furthest_position(seed):
    """Two hosts with one config quote an MPID each, and hear of each other late."""
    r, firm = random.Random(seed), two_mpids()
    series, furthest = call(firm.hosts[0]), 0
    for step in range(150):
        host, mpid = r.choice(list(zip(firm.hosts, ["MM01", "MM02"], strict=True)))
        host.server_delay = r.choice([1, 40, 100]) * MS
        sizes = r.choice([10, 10, 15, 20]), r.choice([10, 10, 15, 20])
        host.session.mpid(mpid).quote(call(host), bid=("1.10", sizes[0]), ask=("1.20", sizes[1]))
        firm.run(r.choice([1, 5, 60]))
        if step > 30 and r.random() < 0.3:
            r.choice([firm.exchange.buy, firm.exchange.sell])(series, r.choice([5, 100]))
        nets = [firm.exchange.positions(each).get(series.symbol, 0) for each in ("MM01", "MM02")]
        furthest = max(furthest, abs(sum(nets)))
    return furthest


def test_two_mpids_stay_within_the_limit_and_would_not_without_shares(monkeypatch, caplog):
    caplog.set_level(logging.ERROR)
    assert max(map(furthest_position, range(4))) == 20
    monkeypatch.setattr(Shares, "add", lambda *_: None)
    assert max(map(furthest_position, range(4))) > 20


@pytest.mark.parametrize("on_outage", ["withdraw", "continue"])
def test_position_limit_refuses_while_the_stream_alone_is_out_of_reach(on_outage):
    host = open_firm().hosts[0]
    restart(host, firm=attrs.evolve(host.config.firm, on_outage=on_outage))
    host.queues["fills"].clear()
    host.driver.firm_fills.wake = lambda: None
    host.driver.firm_fills.end_round("It is down.")
    refusal = offer(host, 10)
    expected = RefusalReason.POSITION_UNKNOWN if on_outage == "withdraw" else None
    assert (refusal and refusal.reason, host.session.positions.complete) == (expected, False)


def _forgets(replica, read=Replica.read):
    replica._known.clear()
    return read(replica)


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [(Replica, "read", _forgets), (Fill, "key", property(lambda fill: digest(id(fill))))],
    ids=["a refill", "the key of a fill"],
)
def test_fault_test_notices_when_this_is_broken(monkeypatch, caplog, owner, name, broken):
    caplog.set_level(logging.ERROR)
    monkeypatch.setattr(owner, name, broken)
    problems = (try_seed(seed) or "" for seed in range(20))
    assert any("positions of" in problem for problem in problems)


def test_mpid_taken_from_a_process_that_keeps_another_waits_for_it_to_make_room():
    a, b = two_mpids().hosts
    assert offer(a, 20) is None
    a.session.mpid("MM02").quote(call(a), bid=("1.00", 10))
    a.run(100)
    a.queues["fills"].clear()  # so that it is slow to hear
    b.wait(b.session.mpid("MM02").take_over("SPY", force=True))
    assert offer(b, 10, "MM02").reason is RefusalReason.POSITION_UNKNOWN
    b.run(LEASE_MS)
    assert offer(b, 10, "MM02") is None
