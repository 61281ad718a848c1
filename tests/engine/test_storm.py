"""The fault test. `python -m tests.engine.storm 10000` runs more seeds."""

import subprocess
import sys
from unittest import mock

import attrs
import pytest

from meiclient.engine.control.mass_cancel import MassCancels
from meiclient.engine.control.resets import Resets
from meiclient.engine.core import is_compiled
from meiclient.engine.front.changes import ClearedChanges
from meiclient.engine.liquidity.pegs import Pegs
from meiclient.engine.liquidity.quotes import Quotes
from meiclient.engine.risk import cleared_ledger
from meiclient.engine.risk.ledger import Ledger
from meiclient.model import trades
from tests.engine.storm import Storm, try_seed
from tests.uncompiled import PRELUDE

SEEDS, BATCH = 200, 10


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_the_promises_hold_through_random_faults(first):
    assert list(filter(None, map(try_seed, range(first, first + BATCH)))) == []


def test_a_bust_that_a_cursor_had_from_a_drop_which_now_comes_late_counts_once():
    assert try_seed(5366) is None


class Forgetful(dict):
    def setdefault(self, key, default):
        return default


def break_deduplication(monkeypatch):
    forget = property(lambda self: Forgetful(), lambda self, value: None)
    monkeypatch.setattr(Ledger, "_seen", forget, raising=False)


def break_the_discard_on_cancel(monkeypatch):
    block_scope = MassCancels._block_scope

    def without_discarding(cancels, cancel, state):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(state, "table", mock.Mock())
            block_scope(cancels, cancel, state)

    monkeypatch.setattr(MassCancels, "_block_scope", without_discarding)


def break_the_resets_wait(monkeypatch):
    monkeypatch.setattr(Resets, "has_liquidity_in_flight", lambda resets, state: False)


def break_the_pegs_count_of_fills(monkeypatch):
    def fill(quotes, cloud, mpid, index, ref, size):
        books = quotes.tables[mpid].pegs
        with mock.patch.dict(books, dict.fromkeys(books, mock.Mock())):
            original(quotes, cloud, mpid, index, ref, size)

    original = Quotes.fill
    monkeypatch.setattr(Quotes, "fill", fill)


def break_the_spots_age(monkeypatch):
    monkeypatch.setattr(Pegs, "_check_age", lambda *_: None)


def break_the_join(monkeypatch):
    """A record no longer finds its fill."""

    def fill_entry(symbol, underlying, fill, copies):
        other = attrs.evolve(fill, execution_id=fill.execution_id + 10**9, client_message_id=0)
        return trades.fill_entry(symbol, underlying, other, copies)

    monkeypatch.setattr(cleared_ledger, "fill_entry", fill_entry)


def break_the_cursor(monkeypatch):
    monkeypatch.setattr(ClearedChanges, "_was_read", lambda changes, entry, cloud: False)


@pytest.mark.parametrize(
    ("sabotage", "symptom"),
    [
        (break_deduplication, "positions differ"),
        (break_the_discard_on_cancel, "None was wanted"),
        (break_the_resets_wait, "could overtake"),
        (break_the_pegs_count_of_fills, "refills"),
        (break_the_join, "cleared positions differ"),
        (break_the_cursor, "a gap for no reason"),
        (break_the_spots_age, "rests on an old spot"),
    ],
)
@pytest.mark.slow
def test_it_notices_a_broken_engine(monkeypatch, sabotage, symptom):
    sabotage(monkeypatch)
    assert any(symptom in (try_seed(seed) or "") for seed in range(SEEDS))


DIGESTS = """
import logging
from tests.engine.storm import Storm
logging.disable()
print(*(Storm(seed).run() for seed in range(20)))
"""


@pytest.mark.skipif(not is_compiled(), reason="there is only one core to compare")
def test_the_compiled_and_uncompiled_cores_write_the_same_bytes(pytestconfig):
    command = [sys.executable, "-c", PRELUDE + DIGESTS]
    output = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
    assert output.split() == [Storm(seed).run() for seed in range(20)]
