"""Carries a session's fills to its firm, and the firm's to the session."""

import threading
import time

from meiclient.engine.front.basics import log
from meiclient.engine.front.driver import Driver
from meiclient.host.firm.replica import Replica, Stream
from meiclient.host.firm.server import Server
from meiclient.host.firm.stream import FillStream
from meiclient.model.errors import StorageError

_LOOK = 0.05  # seconds between rounds, when this session has nothing to say
_LEAST = 0.005  # and when it has, so that a burst of fills shares one
_LAST_ROUND = 2.0  # seconds that closing waits


class FillExchange:
    """`go_round` blocks on the stream, but never with the engine's lock."""

    def __init__(self, driver: Driver, stream: Stream) -> None:
        assert driver.firm_fills
        self._driver = driver
        self._fills = driver.firm_fills
        self.replica = Replica(stream)

    def go_round(self) -> None:
        driver, problem = self._driver, None
        with driver.lock:
            heard = self._fills.begin_round()
        self.replica.offer(heard)
        try:
            for page in self.replica.exchange():
                if page.items or page.unreadable:
                    with driver.lock:
                        self._fills.add(*page)
                        driver.wake()
        except StorageError as error:
            problem = str(error)
        with driver.lock:
            if self._fills.end_round(problem):
                driver.wake()


class FillThread:
    def __init__(self, driver: Driver) -> None:
        assert driver.firm_fills
        assert driver.config.firm
        self._driver = driver
        self._server = Server(driver.config.firm)
        self._exchange = FillExchange(driver, FillStream(self._server, driver.day))
        self._due = threading.Event()
        self._is_closing = False
        driver.firm_fills.wake = self._due.set
        self._thread = threading.Thread(target=self._serve, name="meiclient fills", daemon=True)
        self.start = self._thread.start

    def _serve(self) -> None:
        is_last = False
        try:
            while not is_last:
                self._due.clear()
                is_last = self._is_closing
                self._exchange.go_round()
                time.sleep(_LEAST)
                self._due.wait(0 if is_last else _LOOK)
        except Exception as bug:  # positions would silently stop following the firm's
            with self._driver.lock:
                self._driver.lifecycle.fail(bug)
                self._driver.wake()

    def close(self) -> None:
        """Publish what is left."""
        self._is_closing = True
        self._due.set()
        self._thread.join(_LAST_ROUND)
        if self._thread.is_alive() or self._exchange.replica.unpublished:
            log.warning(
                "The firm's server may lack this session's last fills. "
                "The next session on these ports publishes them."
            )
        self._server.close()
