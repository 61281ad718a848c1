"""Tells whoever started a run how it stands: by its output, systemd, metrics and its status."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterator

import click
import trio

from meiclient.cli.service.systemd import Notifier
from meiclient.client.session import Session
from meiclient.host.runners.interrupts import QUOTES_MAY_REST
from meiclient.model.errors import ConfigError
from meiclient.model.values.symbols import printable

_log = logging.getLogger("meiclient")
_STATUS_EVERY = 5.0  # seconds
_MAY_REST = "Quotes may still rest. Run `meiclient cancel`, or call MIAX Trading Operations."


class Reporter(contextlib.ExitStack):
    """With `as_json`, all that it has to say goes to the log."""

    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json
        self._systemd = Notifier()
        self._session: Session | None = None
        self._metrics_url = ""
        self._measure: Callable[[Session], None] = lambda session: None

    @property
    def quotes_may_rest(self) -> bool:
        session = self._session
        return session is not None and session._runtime.driver.lifecycle.quotes_may_rest

    def serve_metrics(self, host: str, port: int) -> None:
        """Before the login, so that a port which is taken costs the exchange nothing."""
        try:
            from meiclient.metrics import listening
        except ImportError as error:
            raise ConfigError(str(error)) from None
        self._metrics_url, self._measure = self.enter_context(listening(port, host))

    def opened(self, session: Session) -> None:
        self._session = session
        self._measure(session)

    async def while_ready(self, title: str, session: Session, seconds: float) -> None:
        """The watchdog is fed from the loop itself, so a hook that hangs starves it."""
        await trio.lowlevel.checkpoint()  # where a strategy that failed to start is cut short
        size = f"{len(session.series):,} series"
        ready = f"Ready: {title} for {' '.join(session.config.mpids)}, {size}, {_state(session)}"
        metrics = f" Metrics are at {self._metrics_url}" * bool(self._metrics_url)
        self.say("ready", f"{ready}, process {os.getpid()}.{metrics}")
        try:
            with trio.move_on_after(seconds):
                await self._feed_watchdog(lambda: _state(session))
        finally:
            self._systemd.send(STOPPING=1, STATUS="Cancelling its quotes")

    async def while_standing_by(self, text: str) -> None:
        """A standby that waits is doing its job, so to systemd it is ready."""
        self.say("standby", text)
        await self._feed_watchdog(lambda: text)

    async def _feed_watchdog(self, status: Callable[[], str]) -> None:
        if problem := self._systemd.send(READY=1, STATUS=status()):
            _log.warning("systemd was not told that the run is ready: %s.", problem)
        while self._systemd.enabled:
            await trio.sleep(min(max(self._systemd.watchdog / 4, 0.01), _STATUS_EVERY))
            self._systemd.send(WATCHDOG=1, STATUS=status())
        await trio.sleep_forever()

    def say(self, event: str, text: str, level: int = logging.INFO, **fields: object) -> None:
        """Whatever the log's level."""
        if self._as_json:
            fields["event"] = event
            _log.handle(_log.makeRecord(_log.name, level, "", 0, text, (), None, extra=fields))
        else:
            with contextlib.suppress(OSError):  # a closed pipe must not change how the run ends
                click.echo(text, err=level >= logging.ERROR)

    def show_traceback(self, text: str) -> None:
        self.say("traceback", text, logging.ERROR)

    @contextlib.contextmanager
    def exit_status(self) -> Iterator[None]:
        """However the block fails, quotes that may rest have a status of their own."""
        try:
            yield
        except click.ClickException as error:
            self._exit(error.format_message(), error.exit_code)
        except Exception:
            _log.exception("The run failed.")
            self._exit("The run stopped with the error above.", 1)
        except BaseException:
            if not self.quotes_may_rest:
                raise
        if self.quotes_may_rest:
            self._exit(_MAY_REST, QUOTES_MAY_REST)

    def _exit(self, message: str, status: int) -> None:
        status = QUOTES_MAY_REST if self.quotes_may_rest else status
        self._systemd.send(STATUS=message)
        if self._as_json:
            self.say("exit", message, logging.ERROR, status=status)
            sys.exit(status)
        error = click.ClickException(printable(message))
        error.exit_code = status  # type: ignore[misc]
        raise error


def _state(session: Session) -> str:
    driver = session._runtime.driver
    with driver.lock:
        ports, holds = driver.ports.states(), len(driver.holds.active())
    held = f", {holds:,} hold{'s' * (holds > 1)}" if holds else ""
    down = "".join(f", {drop.name} down" for drop in session.statistics().drops if not drop.up)
    return f"{sum(port.up for port in ports)} of {len(ports)} ports up{down}{held}"
