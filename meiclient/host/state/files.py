"""Small versioned JSON files that a crash cannot leave half written."""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from meiclient.model.errors import StorageError

_LARGEST = 1 << 20
_PATIENCE = 0.25  # seconds. A lock's holder may be stopped, and a cancel must not wait for it.

_unshared: set[int] = set()
_forks = 0


def open_unshared(path: Path, flags: int, mode: int) -> int:
    """A descriptor that a forked child closes, or the child would keep its `flock` alive."""
    while True:
        forks = _forks
        _unshared.add(file := os.open(path, flags, mode))
        if forks == _forks:
            return file
        close_unshared(file)  # a child may have a copy that it knows nothing of


def close_unshared(file: int) -> None:
    if file in _unshared:
        _unshared.remove(file)
        os.close(file)


def _count_fork() -> None:
    global _forks
    _forks += 1


def _after_fork() -> None:
    while _unshared:
        os.close(_unshared.pop())


os.register_at_fork(before=_count_fork, after_in_parent=_count_fork, after_in_child=_after_fork)


class Locker:
    """Takes `flock` with little patience, and with none after it has failed to."""

    def __init__(self) -> None:
        self._stuck = False

    @contextlib.contextmanager
    def locked(self, path: Path, flags: int) -> Iterator[None]:
        """Raises `BlockingIOError`, or another `OSError`."""
        file = open_unshared(path, flags, 0o666)
        try:
            self._lock(file)
            try:
                yield
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)  # in case of a fork while it is being closed
        finally:
            close_unshared(file)

    def _lock(self, file: int) -> None:
        deadline = time.monotonic() + (0 if self._stuck else _PATIENCE)
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                self._stuck = time.monotonic() >= deadline
                if self._stuck:
                    text = "another process is holding its lock"
                    raise BlockingIOError(error.errno, text) from None
                time.sleep(0.001)
            else:
                self._stuck = False
                return


@contextlib.contextmanager
def storing(what: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot store {what} in {path}: {error.strerror or error}. Mend state_dir."
        ) from error


def make_folder(folder: Path) -> None:
    """For the owner's user alone, since whoever can write here can stop or restart quoting."""
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    folder.mkdir(mode=0o700, exist_ok=True)


def parse(data: bytes, version: int) -> dict[str, Any]:
    """Raises `ValueError`."""
    try:
        content = json.loads(data)
    except RecursionError:
        content = None
    if not isinstance(content, dict) or content.get("version") != version:
        raise ValueError(f"it is not in format version {version}")
    return content


def read_json(path: Path, version: int, largest: int = _LARGEST) -> dict[str, Any]:
    """Raises `OSError` or `ValueError`."""
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
        return parse(file.read(min(os.fstat(file.fileno()).st_size, largest)) or b"", version)


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_all({path: content})


def write_all(
    contents: Mapping[Path, dict[str, Any]],
    drafts: Mapping[Path, Path] | None = None,
    before_renaming: Callable[[], None] = lambda: None,
) -> None:
    """Files of one folder, which share their waits for the disk.

    Given an empty draft to write each through, it fails if one is deleted meanwhile.
    """
    with contextlib.ExitStack() as stack:
        files = {}
        for path, content in contents.items():
            draft = drafts[path] if drafts else path.with_name(f".{os.urandom(6).hex()}.draft")
            stack.callback(draft.unlink, missing_ok=True)
            file = files[path] = stack.enter_context(draft.open("r+" if drafts else "x"))
            file.write(json.dumps(content, indent=1) + "\n")
            file.flush()
        for file in files.values():
            os.fsync(file.fileno())
        before_renaming()
        for path, file in files.items():
            os.replace(file.name, path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
