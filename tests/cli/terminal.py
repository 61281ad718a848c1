"""Programs in processes of their own: a strategy, and a command in a pseudo-terminal."""

import contextlib
import os
import pty
import re
import select
import subprocess
import sys
import termios
from collections.abc import Iterator
from pathlib import Path

from tests.ops.desk import Desk, until

_ESCAPES = re.compile(r"\x1b(\[[0-9;?]*[ -/]*[@-~]|\][^\x07]*\x07)")


@contextlib.contextmanager
def quoter(desk: Desk) -> Iterator[subprocess.Popen[bytes]]:
    program = [sys.executable, str(Path(__file__).with_name("quoter.py")), str(desk.path)]
    with subprocess.Popen(program) as process:
        try:
            yield process
        finally:
            process.kill()


class Terminal:
    """80 by 24. `raw` is all that the command has written."""

    def __init__(self, *words: object) -> None:
        self._master, self.slave = pty.openpty()
        termios.tcsetwinsize(self.slave, (24, 80))
        self.raw = b""
        self._start = 0
        self.process = subprocess.Popen(
            [sys.executable, "-m", "meiclient", *map(str, words)],
            stdin=self.slave,
            stdout=self.slave,
            stderr=self.slave,
            env=os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"},
            start_new_session=True,
        )

    def type(self, keys: str) -> None:
        os.write(self._master, keys.encode())

    def expect(self, words: str) -> None:
        """Wait for words to come after those last expected. Spaces may be cursor moves."""
        wanted = "".join(words.split())
        try:
            until(lambda: wanted in self._text()[self._start :])
        except AssertionError:
            raise AssertionError(f"no {words!r} in {self._text()[self._start :]!r}") from None
        self._start = self._text().index(wanted, self._start) + len(wanted)

    def exit_code(self) -> int:
        until(lambda: self._text() and self.process.poll() is not None)
        return self.process.returncode

    def _text(self) -> str:
        while select.select([self._master], [], [], 0)[0]:
            data = os.read(self._master, 1 << 16)
            self.raw += data
            if b"\x1b[6n" in data:  # where is the cursor?
                self.type("\x1b[5;1R")
        return "".join(_ESCAPES.sub("", self.raw.decode(errors="ignore")).split())

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        os.close(self._master)
        os.close(self.slave)
