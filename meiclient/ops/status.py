"""What the running strategies say of themselves. Asking logs in on no port."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from attrs import frozen

from meiclient.client.session import Session
from meiclient.host.control.client import Gone, Json, NoAnswer, Peer, ask_all
from meiclient.host.control.remote import find_all_peers
from meiclient.host.control.snapshot import State, drop_lifted, plain_positions, snapshot
from meiclient.host.firm.store import open_store
from meiclient.model.config import Config
from meiclient.model.states import Hold

if TYPE_CHECKING:
    from meiclient.ops.operator import OperatorSession

_PATIENCE = 2.0  # seconds for a running session to describe itself


@frozen
class Status:
    """Snapshots, none of which has a protection that another session has reset."""

    strategies: dict[Peer, State | NoAnswer]
    own: State | None


def running_strategies(config: Config) -> list[Peer]:
    """On every host of a firm. Some may have outlived their process. Raises `NoAnswer`."""
    return [peer for peer in find_all_peers(config) if not peer.is_repl]


class StoredHolds:
    """The holds in `state_dir`. Keep it to read again, since it parses only what has changed."""

    def __init__(self, config: Config) -> None:
        self._store = open_store(config)

    def read(self) -> list[Hold]:
        return [record.hold for record in self._store.holds() if not record.lifted]


def status(config: Config, own: Session | None = None, timeout: float = _PATIENCE) -> Status:
    """That of each strategy, and of the caller's own session if it has one."""
    peers = running_strategies(config)
    answers = ask_all(peers, "state", timeout, resets=own is not None or len(peers) > 1)
    states = [each for each in answers.values() if not isinstance(each, NoAnswer)]
    resets = drop_lifted(states)
    if own is None:
        return Status(answers, None)
    ours = snapshot(own, resets=True, reset_elsewhere=resets)
    drop_lifted([ours, *states])
    return Status(answers, ours)


def strategy_positions(config: Config) -> dict[Peer, State | NoAnswer]:
    """Each strategy's snapshot, with all its positions."""
    found: dict[Peer, State | NoAnswer] = {}
    for peer in running_strategies(config):
        try:
            found[peer] = _with_all_positions(peer)
        except NoAnswer as error:
            found[peer] = error
        except Gone:
            pass
    return found


def positions(operator: OperatorSession) -> Iterator[tuple[Peer | None, State | NoAnswer]]:
    """The same, and if no strategy answers, the operator's own."""
    session = operator.session
    found = strategy_positions(session.config)
    yield from found.items()
    if all(isinstance(each, NoAnswer) for each in found.values()):
        operator.wait_loaded()
        driver = session._runtime.driver
        with driver.lock:
            held = plain_positions(driver, driver.positions.rows())
        yield None, snapshot(session) | {"positions": held}


def _with_all_positions(peer: Peer) -> Json:
    with contextlib.closing(peer.follow("state", _PATIENCE, all_positions=True)) as lines:
        state: Json = next(lines) | {"positions": []}
        for page in lines:
            state["positions"] += page["positions"]
            if not page["more"]:
                break
    return state
