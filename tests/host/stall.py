"""A disk that stops answering."""

import threading

from tests.host.hosts import PATIENCE


class Stall:
    """From `begin` to `end`, each call of these methods blocks. Make it before the session."""

    def __init__(self, monkeypatch, *methods):
        self.entered, self._running = threading.Event(), threading.Event()
        self.begin, self.end = self._running.clear, self._running.set
        self.end()
        for owner, name in methods:
            monkeypatch.setattr(owner, name, self._stalling(getattr(owner, name)))

    def _stalling(self, method):
        def call(*arguments):
            if not self._running.is_set():
                self.entered.set()
                self._running.wait(PATIENCE)
            return method(*arguments)

        return call
