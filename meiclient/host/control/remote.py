"""The sessions on a firm's other hosts, which the desk asks through the firm's server."""

from collections.abc import Generator
from pathlib import Path
from typing import Any, NoReturn

from meiclient.host.control.client import VERSION, Gone, Json, NoAnswer, Peer, find_peers
from meiclient.host.firm.requests import Listed, Requests
from meiclient.host.firm.server import Server
from meiclient.model.config import Config
from meiclient.model.errors import StorageError
from meiclient.model.values.symbols import printable


class _Object(Json):
    def __missing__(self, key: str) -> NoReturn:
        raise NoAnswer(f"An answer from another host lacks {key!r}.")


class RemotePeer(Peer):
    def __init__(self, requests: Requests, session: Listed) -> None:
        super().__init__(Path(session.name), session.pid, session.name.endswith("repl"))
        self.host = session.host
        self._requests = requests
        self._session = session

    def follow(self, verb: str, timeout: float, **arguments: object) -> Generator[Json, None, None]:
        request = {"version": VERSION, "verb": verb, **arguments}
        try:
            for line in self._requests.ask(self._session, request, timeout):
                yield self._as_text(self._parse(line))
        except TimeoutError:
            raise NoAnswer(f"Process {self.name} does not answer.") from None
        except StorageError as error:
            raise NoAnswer(f"Process {self.name} cannot be reached. {error}") from None
        raise Gone(f"Process {self.name} has closed its session.")

    def _as_text(self, value: Any, depth: int = 0) -> Any:
        if depth > 20:
            raise NoAnswer(f"Process {self.name} does not speak version {VERSION}.")
        if isinstance(value, dict):
            return _Object({printable(k): self._as_text(v, depth + 1) for k, v in value.items()})
        if isinstance(value, list):
            return [self._as_text(each, depth + 1) for each in value]
        return printable(value) if isinstance(value, str) else value


class _Unreached(Peer):
    """Stands for every other host, so that no command takes an outage for an empty firm."""

    def __init__(self, error: StorageError) -> None:
        super().__init__(Path("firm"), 0, is_repl=False)
        self._error = error

    def __str__(self) -> str:
        return "the firm's other hosts"

    def follow(self, verb: str, timeout: float, **arguments: object) -> Generator[Json, None, None]:
        raise NoAnswer(f"Other hosts were not reached. {self._error}")


def find_remote_peers(config: Config, local: list[Peer]) -> list[Peer]:
    """The firm's sessions that are not among these."""
    if config.firm is None:
        return []
    requests, known = Requests(Server(config.firm)), {peer.path.name for peer in local}
    try:
        listed = requests.sessions()
    except StorageError as error:
        return [_Unreached(error)]
    return [RemotePeer(requests, each) for each in listed if each.name not in known]


def find_all_peers(config: Config) -> list[Peer]:
    """Those on this `state_dir`, and then the rest of the firm's. Raises `NoAnswer`."""
    local = find_peers(config.state_dir)
    return local + find_remote_peers(config, local)
