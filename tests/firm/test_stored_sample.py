"""What version 1 left on a firm's server still opens. `fills-v1.json` has the stream's items."""

import datetime
import json
from pathlib import Path

from meiclient.engine.front.firm import Owner, Want
from meiclient.model.values.times import EXCHANGE_ZONE
from tests.firm.test_store_contract import LEASE_MS, QQQ, SPY, OnRedis, Process, held


def test_keys_of_version_1_are_read_whole(firm_server, tmp_path):
    world, today = OnRedis(firm_server, tmp_path), datetime.datetime.now(EXCHANGE_ZONE).date()
    text = (Path(__file__).parent / "server-v1.json").read_text().replace("DATE", str(today))
    for key, value in json.loads(text).items():
        if isinstance(value, dict):
            world.client.hset(key, mapping=value)
        elif isinstance(value, list):
            world.client.rpush(key, *value)
        else:
            world.client.set(key, value)

    store = world.host()
    assert held(store) == {"QQQ": {"c3"}}
    assert [each.lifts for each in store.holds() if each.lifted] == [{"a1"}]
    assert store.desk_record("limits").content["entries"][0]["value"] == 20
    assert [(each.user, each.reason) for each in store.audit_log(today)] == [("desk", "bad prices")]
    assert store.reserve_ids("1", 5, range(1, 1000)) == range(11, 16)

    newcomer = Process(world)
    newcomer.renew()
    world.wait(2 * LEASE_MS)
    answer = newcomer.renew({SPY: Want.TAKE, QQQ: Want.TAKE})
    assert answer.owners == {SPY: Owner("process 811 on ny1", True)}
    assert answer.granted == {QQQ: 9797258962001}
