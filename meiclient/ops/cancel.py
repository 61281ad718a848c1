"""The emergency cancel: by the running sessions and on ports of its own, all at once."""

import os
import threading
from collections.abc import Callable, Collection
from functools import partial

from attrs import evolve

from meiclient.engine.cloud import Cloud
from meiclient.engine.link import State
from meiclient.host.control.client import Gone, NoAnswer, Peer, ask_all, find_peers
from meiclient.host.control.hold_command import HoldCommand, parse_result
from meiclient.host.runners.blocking import BlockingHost
from meiclient.model.config import Config
from meiclient.model.errors import StorageError
from meiclient.model.reports import CancelResult
from meiclient.model.values.times import MS, SECOND
from meiclient.ops.cancel_outcome import Outcome
from meiclient.ops.partial_config import NO_STATE_DIR, PartialConfig

Route = Callable[[], list[CancelResult]]  # it blocks, and may raise `Gone` or `NoAnswer`

_HEAD_START = 250 * MS  # for a priority port, before the others are dialled
_GRACE = SECOND  # for a route that is still out when all has been answered


def pull(
    loaded: PartialConfig,
    switch: HoldCommand,
    ports: Collection[str],
    repl: Route | None = None,
) -> Outcome:
    """Store the holds and cancel. Ctrl-C ends the wait, and what is known by then is returned.

    `repl` is the way through this process's own session, which needs no socket.
    """
    config = loaded.config
    outcome = Outcome(config, switch.underlyings, loaded.left_out)
    # With seconds to live, it does not back off: a frozen strategy's port may come free any moment.
    hurried = evolve(config.session, reconnect_max_ms=config.session.reconnect_ms)
    host = BlockingHost(evolve(config, session=hurried), ports)
    attempt = _Attempt(host, outcome)
    storing = threading.Thread(target=_store, args=[host, switch, outcome])
    try:
        try:
            attempt.dial()
            if repl:
                attempt.ask("the REPL", repl)
            for peer in _sessions(config, outcome):
                if not (repl and peer.is_repl and peer.pid == os.getpid()):
                    attempt.ask(str(peer), partial(_kill, peer, config, switch))
        finally:
            storing.start()
        attempt.cancel(switch)
        attempt.wait()
    except KeyboardInterrupt:
        outcome.notes.append("Interrupted.")
    finally:
        attempt.give_up()
        host.close()
        storing.join()
    host.write_journal()
    return outcome


def listed_by_sessions(config: Config) -> set[str]:
    """The underlyings that the running sessions know. Ports that skip the replay know none."""
    try:
        states = ask_all(find_peers(config.state_dir), "state", _GRACE / SECOND, underlyings=True)
    except NoAnswer:
        return set()
    answers = [state for state in states.values() if not isinstance(state, NoAnswer)]
    return {name for state in answers for name in state.get("underlyings", ())}


def _store(host: BlockingHost, switch: HoldCommand, outcome: Outcome) -> None:
    if host.engine.config.state_dir == NO_STATE_DIR:
        outcome.notes.append("No hold is stored, so a strategy may reset and quote again.")
        return
    try:
        for record in switch.holds():
            host.engine.store.record_hold(record)
    except StorageError as error:
        outcome.notes.append(f"{error} Until then, a strategy that restarts may quote again.")
    else:
        outcome.held = True


def _sessions(config: Config, outcome: Outcome) -> list[Peer]:
    try:
        return find_peers(config.state_dir)
    except NoAnswer as error:
        outcome.notes.append(str(error))
        return []


def _kill(peer: Peer, config: Config, switch: HoldCommand) -> list[CancelResult]:
    timeout = config.session.cancel_timeout_ms / 1000 + 2 * _GRACE / SECOND
    return list(map(parse_result, peer.ask("kill", timeout, **switch.as_request())["results"]))


class _Attempt:
    def __init__(self, host: BlockingHost, outcome: Outcome) -> None:
        self._host = host
        self._engine = host.engine
        self._outcome = outcome
        self._clouds = [cloud for cloud in host.engine.clouds.values() if cloud.ports]
        self._cancels: dict[Cloud, list[Callable[[], CancelResult]]] = {}
        self._out: list[str] = []  # routes that have yet to answer

    def dial(self) -> None:
        for cloud in self._clouds:
            first = [port for port in cloud.ports if port.kind == "priority"] or cloud.ports
            for port in cloud.ports:
                if port in first:
                    port.dial()
                else:
                    self._engine.timers.after(_HEAD_START, port.dial)
        self._host.flush()

    def ask(self, name: str, route: Route) -> None:
        self._out.append(name)
        threading.Thread(target=self._follow, args=[name, route], daemon=True).start()

    def _follow(self, name: str, route: Route) -> None:
        results, problem = [], None
        try:
            results = route()
        except NoAnswer as error:
            problem = str(error)
        except Gone:
            pass
        self._host.post(partial(self._answered, name, results, problem))

    def _answered(self, name: str, results: list[CancelResult], problem: str | None) -> None:
        self._out.remove(name)
        self._outcome.add(name, results)
        if problem:
            self._outcome.notes.append(problem)

    def cancel(self, switch: HoldCommand) -> None:
        engine = self._engine
        # Together, so that the clouds share one wait for the disk. If it fails, there are spares.
        reserving = [threading.Thread(target=cloud.ids.reserve) for cloud in self._clouds]
        for thread in reserving:
            thread.start()
        for thread in reserving:
            thread.join()
        what = f"cancel {' '.join(each or 'everything' for each in switch.underlyings[:20])}"
        engine.holds.place(f"{what}: {switch.reason}", switch.holds())
        for (cloud, _, _), cancels in engine.cancels.open.items():
            self._cancels.setdefault(cloud, []).extend(cancel.result for cancel in cancels)

    def wait(self) -> None:
        now = self._engine.timers.now
        ours_end = now() + self._engine.cancel_timeout
        deadline = ours_end + _GRACE  # a session's own deadline began later
        while now() < deadline:
            for cloud in list(self._cancels):
                self._tend(cloud, expired=now() >= ours_end)
            if not (self._cancels or self._out):
                return
            if self._outcome.answered() and not self._outcome.left_out:
                deadline = min(deadline, now() + _GRACE)
            self._host.step(deadline)

    def _tend(self, cloud: Cloud, *, expired: bool) -> None:
        """A cloud's ports are let go once it is done, since a strategy may be waiting for them."""
        results = [result() for result in self._cancels[cloud]]
        self._outcome.add("own port", results)
        finished = not any(key[0] is cloud for key in self._engine.cancels.open)
        hopeless = all(port.state is State.ENDED for port in cloud.ports)
        shut_out = all(port.problem for port in cloud.ports)
        if finished or hopeless or expired or (shut_out and self._outcome.answered(cloud.name)):
            del self._cancels[cloud]
            for port in cloud.ports:
                port.log_out()
            self._engine.stir()
        elif all(port.problem for port in cloud.ports if port.kind == "priority"):
            for port in cloud.ports:
                if not port.problem:
                    port.dial()

    def give_up(self) -> None:
        for results in self._cancels.values():
            self._outcome.add("own port", [result() for result in results])
        for name in self._out:
            self._outcome.notes.append(f"No answer has come from {name}.")
