"""The firm's fault test. `python -m tests.engine.storm_firm 1000` runs more seeds."""

import pytest

from meiclient.engine.base import firm_store
from meiclient.engine.control.firm.handover import Handover
from meiclient.engine.risk.leases import Leases
from tests.engine.storm_firm import try_seed


@pytest.mark.parametrize(
    "first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(10, 100, 10))]
)
def test_promise_15_holds_through_random_faults(first):
    assert list(filter(None, map(try_seed, range(first, first + 10)))) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "broken", "problem"),
    [
        (Handover, "move_fence", lambda *_: None, "after its lease had gone|hit the next owner"),
        (Leases, "must_ask_first", lambda *_: False, "hit the next owner"),
        (firm_store, "merged", lambda stored, other: stored or other, "hold"),
    ],
)
def test_it_fails_when_the_code_is_broken(monkeypatch, owner, name, broken, problem):
    monkeypatch.setattr(owner, name, broken)
    failures = filter(None, map(try_seed, range(100)))
    assert any(any(words in each for words in problem.split("|")) for each in failures)
