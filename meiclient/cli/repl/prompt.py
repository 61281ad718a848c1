"""The prompt in a terminal: completion, history, a status line, and notifications above it."""

import asyncio
import contextlib
import os
import signal
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from prompt_toolkit.filters import Condition, is_done
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.history import FileHistory
from prompt_toolkit.layout import ConditionalContainer, FormattedTextControl, Window
from prompt_toolkit.patch_stdout import patch_stdout
from ptpython.repl import PythonRepl
from rich.console import Console
from rich.text import Text

from meiclient.cli.render.notification_text import new_lines
from meiclient.cli.repl.words import is_unclosed_call
from meiclient.model.errors import MeiError
from meiclient.model.values.symbols import printable
from meiclient.ops.notifications import Notifications
from meiclient.ops.operator import OperatorSession

_REFRESH = 0.25  # seconds
_COLOURS = {"up": "ansigreen", "idle": "", "loading": "ansiyellow", "taken": "", "down": "ansired"}


class Prompt(PythonRepl):
    def __init__(
        self,
        operator: OperatorSession,
        notifications: Notifications,
        console: Console,
        names: dict[str, Any],
        translate: Callable[[str], str],
    ) -> None:
        self._operator, self._notifications, self._console = operator, notifications, console
        self._translate = translate
        status = Window(FormattedTextControl(self._status), height=1, style="class:status-toolbar")
        super().__init__(
            get_globals=lambda: names,
            _extra_toolbars=[ConditionalContainer(status, ~is_done)],
        )
        history = _History(operator.session.config.state_dir / "repl-history")
        self.history = self.default_buffer.history = history
        self.show_status_bar = self.confirm_exit = self.insert_blank_line_after_output = False
        # A menu that opens by itself would come between a hurried cancel and its Enter.
        self.complete_while_typing = False
        self.enable_history_search = True
        # A bad line must leave the buffer, or the next attempt would be typed into it.
        self.enable_input_validation = False
        unclosed = Condition(lambda: is_unclosed_call(self.default_buffer.text))
        self.add_key_binding("enter", filter=unclosed)(
            lambda event: event.current_buffer.validate_and_handle()
        )
        self.app.on_reset += self._start_announcing

    def interact(self) -> None:
        """Until Ctrl-D. SIGTERM, or the terminal closing, raises `SystemExit`."""
        for number in signal.SIGTERM, signal.SIGHUP:
            signal.signal(number, self._leave)
        while True:
            try:
                with patch_stdout(raw=True):
                    line = self.read()
            except EOFError:
                return
            # A Ctrl-C here has come during the login. The statement handles its own.
            with contextlib.suppress(KeyboardInterrupt), self._operator.running(line):
                self.run_and_show_expression(self._translate(line))

    def _leave(self, number: int, _: object) -> None:
        leaving = SystemExit(128 + number)
        if not (self.app.is_running and self.app.loop):
            raise leaving
        # The prompt runs on another thread, which has to put the terminal back.
        self.app.loop.call_soon_threadsafe(lambda: self.app.exit(exception=leaving))

    def _handle_exception(self, e: BaseException) -> None:
        if isinstance(e, MeiError):
            line = Text(printable(f"{type(e).__name__}: {e}"), "red")
            self._console.print(line, soft_wrap=True)
        elif isinstance(e, SyntaxError) and e.filename == "<stdin>":
            line = Text(printable(f"{type(e).__name__}: {e.msg}. Nothing was done."), "red")
            self._console.print(line, soft_wrap=True)
        else:
            super()._handle_exception(e)

    def _start_announcing(self, _: object) -> None:
        self.app.create_background_task(self._announce())

    async def _announce(self) -> None:
        while True:
            if lines := new_lines(self._notifications):
                with self._console.capture() as captured:
                    self._console.print(*lines, sep="\n", soft_wrap=True)
                sys.stdout.write(captured.get())
            self.app.invalidate()
            await asyncio.sleep(_REFRESH)

    def _status(self) -> StyleAndTextTuples:
        session, running = self._operator.session, self._notifications.strategies
        slips = {each for each in self._operator.unlisted if each not in session.underlyings}
        held = {hold.underlying for hold in session.holds} - slips
        holds = sorted(each or "everything" for each in held)
        states = self._operator.port_states()
        words = [word for _, word in states]
        if len(states) > 3:
            states = [(str(words.count(word)), word) for word in _COLOURS if word in words]
        parts: StyleAndTextTuples = [(_COLOURS[word], f" {name} {word} ") for name, word in states]
        parts.append(("", f"| {running} {'strategy' if running == 1 else 'strategies'} "))
        if holds:
            parts += [("", "| "), ("ansired bold", printable(f"on hold: {' '.join(holds)} "))]
        return [*parts, ("", f"| {len(session.series):,} series")]


class _History(FileHistory):
    """Private to its user, and no bad disk comes between a cancel and the wire."""

    def load_history_strings(self) -> Iterable[str]:
        try:
            return list(super().load_history_strings())
        except OSError:
            return []

    def store_string(self, string: str) -> None:
        with contextlib.suppress(OSError):
            Path(os.fsdecode(self.filename)).touch(0o600)
            super().store_string(string)
