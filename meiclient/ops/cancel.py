"""The emergency cancel: by the running sessions and on ports of its own, all at once."""

import os
import threading
from collections.abc import Callable, Collection
from functools import partial

from attrs import evolve

from meiclient.engine.front.holds import CloudCancels
from meiclient.host.control.client import Gone, NoAnswer, Peer, ask_all, find_peers
from meiclient.host.control.hold_command import HoldCommand, parse_result
from meiclient.host.runners.blocking import BlockingHost
from meiclient.model.config import Config
from meiclient.model.errors import StorageError
from meiclient.model.reports import CancelResult
from meiclient.model.values.times import MS, SECOND
from meiclient.ops.cancel_outcome import Outcome, Trouble
from meiclient.ops.partial_config import NO_STATE_DIR, PartialConfig

Route = Callable[[], list[CancelResult]]  # it blocks, and may raise `Gone` or `NoAnswer`

_HEAD_START = 250 * MS  # for a priority port, before the others are dialled
_RESERVING = 100 * MS  # while the ports log in
_OWN_PORTS_FIRST = 0.5  # seconds for which the firm's server waits, with the import of its client
_GRACE = SECOND  # for a route that is still out when all has been answered


def emergency_cancel(
    loaded: PartialConfig,
    command: HoldCommand,
    ports: Collection[str],
    repl: Route | None = None,
) -> Outcome:
    """Store the holds and cancel. Ctrl-C ends the wait, and what is known by then is returned.

    `repl` is the way through this process's own session, which needs no socket.
    """
    config = loaded.config
    outcome = Outcome(config, command.underlyings, loaded.left_out)
    # With seconds to live, it does not back off: a frozen strategy's port may come free any moment.
    no_back_off = evolve(config.session, reconnect_max_ms=config.session.reconnect_ms)
    host = BlockingHost(evolve(config, session=no_back_off), ports)
    if loaded.lost_firm:
        outcome.has_firm = True
        outcome.note(Trouble.NOT_FIRM_WIDE, "The config's [firm] cannot be read.")
    attempt = _Attempt(host, outcome)

    def store() -> None:
        _store(host, command, outcome)
        if config.firm:
            attempt.sent.wait(_OWN_PORTS_FIRST)
            _share(config, command, outcome)

    storing = threading.Thread(target=store)

    def ask_sessions() -> list[CancelResult]:
        """A route of its own, since finding them reads the disk."""
        for peer in (local := find_peers(config.state_dir)):
            if not (repl and peer.is_repl and peer.pid == os.getpid()):
                attempt.ask(str(peer), partial(_kill, peer, config, command))
        if config.firm:
            attempt.sent.wait(_OWN_PORTS_FIRST)
            from meiclient.host.control.remote import find_remote_peers

            for peer in find_remote_peers(config, local):
                attempt.ask(str(peer), partial(_kill, peer, config, command))
        return []

    try:
        try:
            attempt.dial()
            if repl:
                attempt.ask("the REPL", repl)
            attempt.ask("the sessions in state_dir", ask_sessions)
        finally:
            storing.start()
        attempt.cancel(command)
        attempt.wait()
    except KeyboardInterrupt:
        outcome.note(Trouble.INTERRUPTED)
    finally:
        attempt.sent.set()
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


def _store(host: BlockingHost, command: HoldCommand, outcome: Outcome) -> None:
    if host.driver.config.state_dir == NO_STATE_DIR:
        outcome.note(Trouble.NO_STATE_DIR)
        return
    try:
        host.driver.store.record_holds(command.holds())
    except StorageError as error:
        outcome.note(Trouble.HOLD_NOT_STORED, error)
    else:
        outcome.held = True


def _share(config: Config, command: HoldCommand, outcome: Outcome) -> None:
    from meiclient.host.firm.store import firm_store

    try:
        firm_store(config).share_holds(command.holds())
    except StorageError as error:
        outcome.note(Trouble.NOT_FIRM_WIDE, error)
    else:
        outcome.is_firm_wide = True


def _kill(peer: Peer, config: Config, command: HoldCommand) -> list[CancelResult]:
    timeout = config.session.cancel_timeout_ms / 1000 + 2 * _GRACE / SECOND
    answer = peer.ask("kill", timeout, **command.as_request())
    try:
        return list(map(parse_result, answer["results"]))
    except (KeyError, TypeError, ValueError):
        raise NoAnswer(f"The answer of {peer} cannot be read.") from None


class _Attempt:
    def __init__(self, host: BlockingHost, outcome: Outcome) -> None:
        self._host = host
        self._driver = host.driver
        self._outcome = outcome
        self._ports = host.driver.ports
        self._clouds = list(dict.fromkeys(port.cloud for port in self._ports.states()))
        self._cancels: dict[str, CloudCancels] = {}
        self._out: list[str] = []  # routes that have yet to answer
        self.sent = threading.Event()  # its own ports have done what they can for now
        # This host's file knows nothing of a firm's other hosts, so the spare IDs serve.
        self._reserved = None if outcome.has_firm else self._driver.reserve_ids()
        self._reserved_by = self._driver.timers.now() + _RESERVING

    def dial(self) -> None:
        for cloud in self._clouds:
            ports = self._ports.states(cloud)
            first = [port for port in ports if port.config.kind == "priority"] or ports
            for port in ports:
                if port in first:
                    self._ports.dial(port.name)
                else:
                    self._driver.timers.after(_HEAD_START, partial(self._ports.dial, port.name))
        self._driver.poll()

    def ask(self, name: str, route: Route) -> None:
        """A route's thread may call this too."""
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
        self._outcome.add(name, results, final=True)  # two sessions may share a process
        if problem:
            self._outcome.note(Trouble.SESSION_FAILED, problem)

    def cancel(self, command: HoldCommand) -> None:
        # If the disk fails or is slow, there are spare IDs.
        reserved, now = self._reserved, self._driver.timers.now
        while reserved and not reserved.done and now() < self._reserved_by:
            self._host.step(self._reserved_by)
        what = f"cancel {' '.join(each or 'everything' for each in command.underlyings[:20])}"
        self._cancels = self._driver.holds.place_by_cloud(
            f"{what}: {command.reason}", command.holds()
        )

    def wait(self) -> None:
        now = self._driver.timers.now
        ours_end = now() + self._driver.config.session.cancel_timeout_ms * MS
        deadline = ours_end + _GRACE  # a session's own deadline began later
        while now() < deadline:
            for cloud in list(self._cancels):
                self._check(cloud, expired=now() >= ours_end)
            if all(port.problem for each in self._cancels for port in self._ports.states(each)):
                self.sent.set()
            if not (self._cancels or self._out):
                return
            if self._outcome.answered() and not self._outcome.left_out:
                deadline = min(deadline, now() + _GRACE)
            self._host.step(deadline)

    def _check(self, cloud: str, *, expired: bool) -> None:
        """A cloud's ports are let go once it is done, since a strategy may be waiting for them."""
        cancels, ports = self._cancels[cloud], self._ports.states(cloud)
        self._outcome.add("own port", cancels.results())
        hopeless = all(port.ended for port in ports)
        needless = all(port.problem for port in ports) and self._outcome.answered(cloud)
        if cancels.finished() or hopeless or expired or needless:
            del self._cancels[cloud]
            self._ports.log_out([port.name for port in ports])
        elif all(port.problem for port in ports if port.config.kind == "priority"):
            for port in ports:
                if not port.problem:
                    self._ports.dial(port.name)

    def give_up(self) -> None:
        for cancels in self._cancels.values():
            self._outcome.add("own port", cancels.results())
        for name in self._out:
            self._outcome.note(Trouble.NO_ANSWER, name)
