"""A thread for work that may block, which is done in the order given."""

import queue
import threading

from meiclient.engine.front.basics import Callback


class Worker:
    """Its jobs must not raise."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[Callback | None] = queue.SimpleQueue()
        self._done = threading.Event()
        self.run = self._jobs.put
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def _serve(self) -> None:
        try:
            while (job := self._jobs.get()) is not None:
                job()
        finally:
            self._done.set()

    def finish(self, timeout: float) -> bool:
        """End after the jobs given so far, and wait for that. False if they outlast the wait."""
        self._jobs.put(None)
        return self._done.wait(timeout)
