"""A thread for work that may block, which is done in the order given."""

import queue
import threading

from meiclient.engine.front.basics import Callback


class Worker:
    """Its jobs must not raise."""

    def __init__(self, name: str) -> None:
        self._jobs: queue.SimpleQueue[Callback | None] = queue.SimpleQueue()
        self._lock = threading.Lock()  # so that no job is queued as the thread ends
        self._late = threading.Lock()
        self._done = threading.Event()
        self._finished = 0  # jobs
        threading.Thread(target=self._serve, name=name, daemon=True).start()

    def run(self, job: Callback) -> bool:
        """False if the thread has ended. The job then waits for `run_late`."""
        with self._lock:
            self._jobs.put(job)
            return not self._done.is_set()

    def run_late(self) -> None:
        """Do on this thread the jobs that came after the worker's had ended."""
        with self._late:
            while not self._jobs.empty():
                if job := self._jobs.get():
                    job()

    def _serve(self) -> None:
        is_ending = False
        while not self._done.is_set():
            if job := self._jobs.get():
                job()
                self._finished += 1
            else:
                is_ending = True
            with self._lock:
                if is_ending and self._jobs.empty():
                    self._done.set()

    def finish(self, patience: float) -> bool:
        """End once no job is left, and wait for that. False if none is finished for so long."""
        self._jobs.put(None)
        finished = -1
        while finished < self._finished:
            finished = self._finished
            if self._done.wait(patience):
                return True
        return False
