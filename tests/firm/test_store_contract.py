"""What every store must do, and what a firm's must do besides. Each call of `host` is another."""

import contextlib
import datetime
import itertools
import json
import time

import attrs
import pytest

from meiclient import CloudConfig, Config, FirmUnreachable, Hold, PortConfig, StorageError
from meiclient.engine.front.basics import AuditEntry, HoldRecord, MemoryStore
from meiclient.engine.front.firm import FirmStore, Owner, Renewal, Want
from meiclient.host.firm.store import firm_store, open_store
from meiclient.model.values.times import EXCHANGE_ZONE
from tests.firm.memory import MemoryLink, MemoryServer

NOW = datetime.datetime.now(EXCHANGE_ZONE)
ALL_IDS = range(1, 1 << 31)
SPY, QQQ = ("MM01", "SPY"), ("MM01", "QQQ")
LEASE_MS = 60_000

every_store = pytest.mark.parametrize("world", ["file", "memory", "firm", "redis"], indirect=True)
firm_stores = pytest.mark.parametrize("world", ["firm", "redis"], indirect=True)
redis_only = pytest.mark.parametrize("world", ["redis"], indirect=True)


def config_in(folder, firm=None):
    port = PortConfig(address="127.0.0.1:1", username="U", computer_id="C")
    clouds = [CloudConfig(name="1", ports=[port])]
    return Config(mpids=["MM01"], clouds=clouds, state_dir=folder, firm=firm)


class InMemory:
    def __init__(self):
        self.ahead = 0
        self.server = MemoryServer(lambda: self.ahead, LEASE_MS)
        self.empty = self.server.restart

    def host(self):
        local = MemoryStore()
        return FirmStore(local, MemoryLink(self.server, "process", local), time.time_ns)

    def stop(self):
        self.server.is_up = False

    def start(self):
        self.server.restart()
        self.server.is_up = True

    def wait(self, ms):
        self.ahead += ms * 1_000_000


class OnRedis:
    def __init__(self, server, folder):
        self.server, self.client = server, server.client()
        self.folders = (folder / str(n) for n in itertools.count())
        self.stop, self.start, self.empty = server.stop, server.start, self.client.flushall

    def host(self, **firm):
        firm = self.server.config(lease_ms=LEASE_MS, **firm)
        return firm_store(config_in(next(self.folders), firm))

    def wait(self, ms):
        """Its clock cannot be moved on, so the times that it has stored are moved back."""
        if self.client.exists("test:epoch"):
            self.client.hincrby("test:epoch", "since", -ms)
        for key in [*self.client.keys("test:leases:*"), *self.client.keys("test:owners:*")]:
            for field, text in self.client.hgetall(key).items():
                if "ends" in (entry := json.loads(text)):
                    self.client.hset(key, field, json.dumps(entry | {"ends": entry["ends"] - ms}))


@attrs.frozen
class OneHost:
    host: object


@pytest.fixture
def world(request, tmp_path):
    match request.param:
        case "file":
            return OneHost(lambda: open_store(config_in(tmp_path)))
        case "memory":
            return OneHost(itertools.repeat(MemoryStore()).__next__)
        case "firm":
            return InMemory()
    return OnRedis(request.getfixturevalue("firm_server"), tmp_path)


def hold(id, underlying="SPY", seconds=0):
    return HoldRecord(id, Hold(underlying, id, NOW + datetime.timedelta(seconds=seconds)), False)


def lift(*ids, seconds=1):
    record = hold(f"lift {ids}", seconds=seconds)
    return attrs.evolve(record, lifted=True, lifts=frozenset(ids))


def held(store):
    return {each.hold.underlying: each.ids for each in store.holds() if not each.lifted}


def add(number):
    return lambda content: {"entries": [*content.get("entries", []), number]}


@every_store
def test_hold_binds_others_until_a_lift_names_it(world):
    a, b = world.host(), world.host()
    a.record_holds([hold("one"), hold("all", None)])
    assert held(b) == {"SPY": {"one"}, None: {"all"}}
    assert b.record_holds([lift("one")])[0].lifted
    assert held(a) == {None: {"all"}}


@every_store
def test_older_lift_does_not_end_a_newer_hold_whatever_the_clocks_say(world):
    a, b = world.host(), world.host()
    a.record_holds([hold("one")])
    b.record_holds([hold("two", seconds=-60)])
    assert not a.record_holds([lift("one", seconds=60)])[0].lifted
    assert "two" in held(world.host())["SPY"]


@every_store
def test_hold_that_comes_again_after_its_lift_stays_lifted(world):
    a, b = world.host(), world.host()
    a.record_holds([hold("one")])
    a.record_holds([lift("one")])
    b.record_holds([hold("one")])
    assert held(a) == held(b) == {}


@every_store
def test_check_calls_a_lift_off(world):
    def refuse():
        raise StorageError("too late")

    (a := world.host()).record_holds([hold("one")])
    with pytest.raises(StorageError, match="too late"):
        a.record_holds([lift("one")], refuse)
    assert held(world.host()) == {"SPY": {"one"}}


@every_store
def test_edits_build_on_each_other(world):
    a, b = world.host(), world.host()
    assert a.desk_record("limits") is None
    assert a.edit_desk_record("limits", add(1))
    first = b.desk_record("limits").revision
    assert b.edit_desk_record("limits", add(2))
    assert not a.edit_desk_record("limits", lambda content: content)
    assert a.desk_record("limits").content == {"entries": [1, 2]}
    assert a.desk_record("limits").revision > first


@every_store
def test_ids_are_never_given_twice(world):
    a, b = world.host(), world.host()
    blocks = [each.reserve_ids("1", 100, ALL_IDS) for each in (a, b, a)]
    assert len({id for block in blocks for id in block}) == 300


@every_store
def test_audit_log_has_each_hosts_entries_once_and_in_order(world):
    a, b = world.host(), world.host()
    a.record_holds([hold("one")])
    assert held(b)
    b.record_holds([lift("one")])
    a.append_audit([AuditEntry(NOW + datetime.timedelta(seconds=2), "set", "size=1", "why")])
    for each in a, b:
        assert [e.action for e in each.audit_log(NOW.date())] == ["hold", "resume", "set"]


@firm_stores
def test_edit_that_loses_a_race_is_made_again_on_the_winners(world):
    a, b, raced = world.host(), world.host(), []

    def edit(content):
        if not raced:
            raced.append(b.edit_desk_record("limits", add(1)))
        return add(2)(content)

    a.edit_desk_record("limits", edit)
    assert b.desk_record("limits").content == {"entries": [1, 2]}


@firm_stores
def test_empty_server_lifts_nothing_and_is_filled_again(world):
    a, b = world.host(), world.host()
    a.record_holds([hold("one")])
    a.edit_desk_record("limits", add(1))
    assert (bool(held(b)), bool(b.desk_record("limits"))) == (True, True)
    world.empty()
    b.fetch(["limits"])
    b.copy()
    new = world.host()
    assert (held(new), new.desk_record("limits").content) == ({"SPY": {"one"}}, {"entries": [1]})


@firm_stores
def test_host_that_was_away_brings_back_no_lifted_hold_and_loses_none_of_its_own(world):
    a, away = world.host(), world.host()
    a.record_holds([hold("one"), hold("other", "QQQ")])
    assert held(away)
    for record in lift("one"), hold("two", seconds=2), lift("two", seconds=3):
        a.record_holds([record])
    assert held(away) == held(a) == {"QQQ": {"other"}}


@firm_stores
def test_in_an_outage_a_hold_is_kept_for_later_and_a_lift_or_edit_is_refused(world):
    a, b = world.host(), world.host()
    world.stop()
    with pytest.raises(FirmUnreachable):
        a.record_holds([hold("one")])
    with pytest.raises(FirmUnreachable):
        a.record_holds([lift("one")])
    with pytest.raises(FirmUnreachable):
        a.edit_desk_record("limits", add(1))
    assert held(a) == {"SPY": {"one"}}
    world.start()
    b.record_holds([hold("two", seconds=5)])
    b.record_holds([lift("two", seconds=6)])
    a.fetch()
    assert held(b) == {"SPY": {"one"}}


@redis_only
def test_ids_do_not_repeat_for_a_new_host_after_the_server_loses_its_last_writes(world):
    first = world.host().reserve_ids("1", 1000, ALL_IDS)
    world.client.save()
    lost = world.host().reserve_ids("1", 1000, ALL_IDS)
    world.server.restart()
    assert world.client.keys("test:ids:*")
    assert first.stop <= lost.start < lost.stop <= world.host().reserve_ids("1", 9, ALL_IDS).start


@redis_only
def test_only_continue_has_ids_in_an_outage(world):
    a = world.host(on_outage="continue")
    before = a.reserve_ids("1", 100, ALL_IDS)
    world.stop()
    assert a.reserve_ids("1", 100, ALL_IDS).start >= before.stop
    with pytest.raises(FirmUnreachable):
        world.host().reserve_ids("1", 100, ALL_IDS)


@redis_only
@pytest.mark.parametrize("damage", [b"\xff", b'{"version":2}', b'{"version":1}', b" " * 99_999])
def test_damaged_hold_is_a_hold_and_a_damaged_record_is_an_error(world, damage):
    a = world.host()
    world.client.hset("test:holds", mapping={"SPY": damage, "../x\x1b": damage})
    (ids,) = held(a).values()
    a.record_holds([lift(*ids)])
    assert held(world.host()) == {}
    if damage != b'{"version":1}':
        world.client.hset("test:desk:limits", mapping={"revision": 5, "content": damage})
        with pytest.raises(StorageError, match="test:desk:limits"):
            a.desk_record("limits")


class Process:
    def __init__(self, world):
        self.server, self.numbers, self.held = world.host().server, itertools.count(1), {}

    def renew(self, wants=(), *, is_current=True, **more):
        terms = {"held": dict(self.held), "wants": dict(wants), "is_current": is_current}
        answer = self.server.renew(Renewal(number=next(self.numbers), **terms, **more))
        self.held = {
            p: t for p, t in (self.held | answer.granted).items() if p not in answer.owners
        }
        return answer

    def is_refused(self, want, *, live):
        answer = self.renew({SPY: want})
        return not answer.granted and answer.owners[SPY].is_live is live


@pytest.fixture
def processes(world):
    """The first owns SPY."""
    a, b = Process(world), Process(world)
    a.renew()
    world.wait(2 * LEASE_MS)
    assert a.renew({SPY: Want.CLAIM}).granted.keys() == {SPY}
    return a, b


@firm_stores
def test_lease_is_taken_only_once_it_has_ended_and_with_a_higher_token(world, processes):
    a, b = processes
    assert b.is_refused(Want.TAKE, live=True)
    world.wait(LEASE_MS)
    assert b.is_refused(Want.CLAIM, live=False)
    answer = b.renew({SPY: Want.TAKE, QQQ: Want.TAKE})
    assert (answer.inherited, answer.granted[SPY] > a.held[SPY]) == ({SPY}, True)
    (owner,) = a.renew(is_current=False).owners.values()
    assert owner == Owner(owner.name, True)


@firm_stores
@pytest.mark.parametrize("gives_up", [True, False])
def test_force_waits_for_the_owner_or_for_the_end_of_the_lease_it_had(world, processes, gives_up):
    a, b = processes
    a.renew()
    assert b.is_refused(Want.FORCE, live=True)
    world.wait(LEASE_MS // 2)
    assert a.renew().heirs.keys() == {SPY}
    assert b.is_refused(Want.FORCE, live=True)
    _ = a.renew(releases=[SPY]) if gives_up else world.wait(LEASE_MS // 2)
    assert Process(world).is_refused(Want.TAKE, live=True)
    assert b.renew({SPY: Want.FORCE}).inherited == {SPY}


@firm_stores
def test_pair_keeps_its_token_only_while_the_lease_is_current(processes):
    a, _ = processes
    token = a.held[SPY]
    assert a.renew().granted == {}
    assert a.renew(is_current=False).granted[SPY] > token


@firm_stores
def test_last_request_frees_what_it_releases_and_ends_the_rest(processes):
    a, b = processes
    a.renew({QQQ: Want.CLAIM})
    a.renew(releases=[QQQ], is_last=True)
    answer = b.renew({SPY: Want.CLAIM, QQQ: Want.CLAIM})
    assert (answer.granted.keys(), answer.owners[SPY].is_live) == ({QQQ}, False)


@firm_stores
def test_empty_server_hears_only_current_owners_for_a_leases_time(world, processes):
    a, b = processes
    world.wait(LEASE_MS)
    b.renew({SPY: Want.TAKE})
    world.empty()
    assert not a.renew(is_current=False).is_confirmed
    assert not Process(world).renew({SPY: Want.FORCE}).is_granting
    assert b.renew().is_confirmed
    assert a.renew(is_current=False).owners.keys() == {SPY}


@firm_stores
def test_force_that_is_given_up_keeps_nobody_else_waiting(processes):
    a, b = processes
    b.renew({SPY: Want.FORCE})
    b.renew({SPY: Want.WATCH})
    assert a.renew().heirs.keys() == {SPY}
    assert a.renew({SPY: Want.TAKE}, releases=[a.held.popitem()[0]]).inherited == {SPY}


@redis_only
@pytest.mark.parametrize("name", ["leases", "owners"])
@pytest.mark.parametrize("damage", [None, b"\xff", b'{"version":1}', b" " * 99_999], ids=range(4))
def test_lost_or_damaged_lease_makes_no_second_owner(world, processes, name, damage):
    a, b = processes
    (key,) = world.client.keys(f"test:{name}:*")
    (field,) = world.client.hkeys(key)
    _ = world.client.hset(key, field, damage) if damage else world.client.delete(key)
    for _ in range(4):
        with contextlib.suppress(FirmUnreachable):
            assert not b.renew({SPY: Want.TAKE}).granted
        assert a.renew().is_confirmed
        world.wait(LEASE_MS // 2)
    assert b.is_refused(Want.TAKE, live=True)


@redis_only
def test_five_thousand_pairs_take_one_round_trip(world, processes):
    world.client.config_resetstat()
    wants = {("MM01", f"U{n}"): Want.TAKE for n in range(5000)}
    processes[1].renew()
    before = world.client.info("commandstats")["cmdstat_evalsha"]["calls"]
    assert len(processes[1].renew(wants).granted) == 5000
    assert world.client.info("commandstats")["cmdstat_evalsha"]["calls"] == before + 1


@redis_only
def test_records_in_format_version_1_open(world):
    world.client.hset(
        "test:holds",
        "SPY",
        '{"version":1,"id":"b","state":"held","reason":"earnings",'
        '"time":"2026-12-14T09:41:07-05:00","sequence":7,"replaces":["a"],"ended":["z"]}',
    )
    content = '{"version":1,"entries":[]}'
    world.client.hset("test:desk:limits", mapping={"revision": 5, "content": content})
    store = world.host()
    assert (held(store), store.holds()[0].ended) == ({"SPY": {"a", "b"}}, ("z",))
    assert store.desk_record("limits").content == {"entries": []}


@redis_only
def test_leases_in_format_version_1_open(world, processes):
    leases, owners = (world.client.keys(f"test:{name}:*")[0] for name in ("leases", "owners"))
    lease = '{"version":1,"ends":9999999999999,"number":4,"name":"old","logins":"0a1b2c"}'
    world.client.hset(leases, "5f0c", lease)
    world.client.hset(owners, "MM01 QQQ", '{"version":1,"holder":"5f0c","name":"old","token":9}')
    assert processes[1].renew({QQQ: Want.TAKE}).owners == {QQQ: Owner("old", True)}
