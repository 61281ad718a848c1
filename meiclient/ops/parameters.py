"""Reads and changes the parameters of a strategy that runs on this host, or in its firm."""

import json
import socket
from collections.abc import Sequence
from typing import Any, NamedTuple

from meiclient.host.control.client import Gone, Json, NoAnswer, Peer, ask_all
from meiclient.host.control.remote import find_all_peers
from meiclient.host.state.audit import current_user
from meiclient.model.config import Config
from meiclient.model.errors import InvalidArgument, MeiError, OutcomeUnknown
from meiclient.model.values.symbols import printable

_PATIENCE = 5.0  # seconds
_LONGEST = 100_000  # bytes, which leaves a request within the socket's limit


class Running(NamedTuple):
    peer: Peer
    strategy: str
    parameters: dict[str, Any]

    def __str__(self) -> str:
        return printable(f"{self.strategy} in {self.peer}")


def find_strategies(
    config: Config, pid: int | None = None, host: str | None = None
) -> list[Running]:
    """Those that quote for any of the config's MPIDs. Raises `MeiError` if there is none.

    Raises `NoAnswer` for a process that is silent, since that may be the one which is meant.
    """
    peers = [p for p in find_all_peers(config) if not p.is_repl and pid in (None, p.pid)]
    peers = [p for p in peers if host in (None, p.host or socket.gethostname())]
    answers = ask_all(peers, "set", _PATIENCE)
    # A session with no strategy refuses that verb, and answers this one.
    others = [peer for peer, answer in answers.items() if isinstance(answer, NoAnswer)]
    for answer in ask_all(others, "state", _PATIENCE / 5).values():
        if isinstance(answer, NoAnswer):
            raise NoAnswer(f"{answer} Nothing was changed. To reach another, give its --pid.")
    found = [
        Running(peer, answer["strategy"], answer["parameters"])
        for peer, answer in answers.items()
        if not isinstance(answer, NoAnswer) and set(answer["mpids"]) & set(config.mpids)
    ]
    if not found:
        where = f"in process {pid}" if pid is not None else f"on {host or config.state_dir}"
        raise MeiError(printable(f"No strategy for {', '.join(config.mpids)} is running {where}."))
    return found


def change(running: Running, settings: Sequence[str], reason: str) -> dict[str, list[Any]]:
    """The old and the new value of each parameter that changed. Raises `MeiError`."""
    if len(json.dumps([*settings, reason])) > _LONGEST:
        raise InvalidArgument(f"The settings and the reason may have {_LONGEST:,} bytes in all.")
    try:
        answer: Json = running.peer.ask(
            "set", _PATIENCE, settings=settings, reason=reason, user=current_user()
        )
    except (Gone, NoAnswer) as error:
        advice = "The change may have been made: see meiclient audit."
        raise OutcomeUnknown(f"{error} {advice}") from None
    if "refused" in answer:
        raise InvalidArgument(printable(f"Nothing was changed: {answer['refused']}"))
    if "failed" in answer:
        raise MeiError(printable(answer["failed"]))
    changed: dict[str, list[Any]] = answer["changed"]
    return changed
