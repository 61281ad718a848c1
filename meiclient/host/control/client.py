"""Finding the sessions that run on a `state_dir`, and asking them things. It needs no trio."""

import contextlib
import json
import os
import re
import socket
import threading
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from meiclient.model.errors import MeiError
from meiclient.model.values.symbols import printable

VERSION = 1

Json = dict[str, Any]

_NAME = re.compile(r"(\d{1,9})-[0-9a-f]+\.(session|repl)")
_LONGEST_PATH = 100  # bytes: sun_path has 108 on Linux and 104 on macOS
_LONGEST_ANSWER = 64 << 20
_DESCRIPTORS = "/proc/self/fd"


class Gone(MeiError):
    """The session has closed, or its process has died."""


class NoAnswer(MeiError):
    """The session may be running, but did not do as it was asked."""


def process_name(row: Json) -> str:
    return f"{row['pid']} on {row['host']}" if row.get("host") else str(row["pid"])


def socket_folder(state_dir: Path) -> Path:
    return state_dir / "control"


@contextlib.contextmanager
def short_path(path: Path) -> Iterator[str]:
    """A name for the path that fits in a socket address, however deep its folder is."""
    if len(os.fsencode(path)) <= _LONGEST_PATH:
        yield str(path)
    elif os.path.isdir(_DESCRIPTORS):
        folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
        try:
            yield f"{_DESCRIPTORS}/{folder}/{path.name}"
        finally:
            os.close(folder)
    else:
        import tempfile

        with tempfile.TemporaryDirectory(dir="/tmp") as private:
            os.symlink(path.parent.absolute(), f"{private}/to")
            yield f"{private}/to/{path.name}"


class Peer:
    """One session's control socket. `host` is set for one that is reached through the firm."""

    host: str | None = None

    def __init__(self, path: Path, pid: int, is_repl: bool) -> None:
        self.path = path
        self.pid = pid
        self.is_repl = is_repl

    @property
    def identity(self) -> Json:
        """The keys that say, in a command's JSON, whose a row is."""
        return {"pid": self.pid, "host": self.host} if self.host else {"pid": self.pid}

    @property
    def name(self) -> str:
        return process_name(self.identity)

    def __str__(self) -> str:
        return f"process {self.name}"

    def ask(self, verb: str, timeout: float, **arguments: object) -> Json:
        """The answer to a verb, with the lists in its pages joined. Raises `Gone` or `NoAnswer`."""
        with contextlib.closing(self.follow(verb, timeout, **arguments)) as lines:
            answer = next(lines)
            while answer.get("more"):
                for key, value in next(lines).items():
                    if isinstance(value, list):
                        answer.setdefault(key, []).extend(value)
                    else:
                        answer[key] = value
            return answer

    def follow(self, verb: str, timeout: float, **arguments: object) -> Generator[Json, None, None]:
        """Each line of the answer, within `timeout` of the last. It ends only by raising."""
        request = {"version": VERSION, "verb": verb, **arguments}
        try:
            with self.connect(timeout) as sock, sock.makefile("rb") as lines:
                sock.sendall(json.dumps(request).encode() + b"\n")
                while line := lines.readline(_LONGEST_ANSWER):
                    yield self._parse(line)
        except (ConnectionError, FileNotFoundError):
            pass
        except (TimeoutError, BlockingIOError):
            raise NoAnswer(f"Process {self.name} does not answer.") from None
        except OSError as error:
            raise NoAnswer(f"Process {self.name} cannot be reached: {error.strerror}.") from None
        raise Gone(f"Process {self.name} has closed its session.")

    def connect(self, timeout: float) -> socket.socket:
        """Raises `OSError`."""
        sock = socket.socket(socket.AF_UNIX)
        try:
            sock.settimeout(timeout)
            with short_path(self.path) as address:
                sock.connect(address)
        except BaseException:
            sock.close()
            raise
        return sock

    def _parse(self, line: bytes) -> Json:
        try:
            answer = json.loads(line)
        except (ValueError, RecursionError):
            answer = None
        if not isinstance(answer, dict) or answer.get("version") != VERSION:
            raise NoAnswer(f"Process {self.name} does not speak version {VERSION}.")
        if "error" in answer:
            raise NoAnswer(printable(f"Process {self.name} answered: {answer['error']}"))
        return answer


def find_peers(state_dir: Path) -> list[Peer]:
    """Every socket there, some of which may have outlived their process. Raises `NoAnswer`."""
    folder = socket_folder(state_dir)
    try:
        names = sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise NoAnswer(
            printable(f"Cannot look for running sessions in {folder}: {error.strerror}.")
        ) from None
    found = filter(None, map(_NAME.fullmatch, names))
    return [Peer(folder / name[0], int(name[1]), name[2] == "repl") for name in found]


def ask_all(
    peers: list[Peer], verb: str, timeout: float, **arguments: object
) -> dict[Peer, Json | NoAnswer]:
    """Ask them all at once, and leave out those that have gone."""
    answers: dict[Peer, Json | NoAnswer] = {}

    def ask(peer: Peer) -> None:
        try:
            answers[peer] = peer.ask(verb, timeout, **arguments)
        except NoAnswer as error:
            answers[peer] = error
        except Gone:
            pass

    threads = [threading.Thread(target=ask, args=[peer], daemon=True) for peer in peers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    return {peer: answers[peer] for peer in peers if peer in answers}
