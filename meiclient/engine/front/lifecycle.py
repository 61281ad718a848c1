"""Opening and closing."""

from meiclient.engine.engine import Engine
from meiclient.engine.front.basics import Future


class Lifecycle:
    """Reading needs no lock.

    Attributes:
        closed: Settles when the session has closed, with any error that it ends in.
        longest_close: The nanoseconds that closing may take.
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self.closed: Future[None] = engine.lifecycle.closed
        self.longest_close = engine.lifecycle.longest_close

    @property
    def closing(self) -> bool:
        """Whether closing has begun. It stays true."""
        return self._engine.run.closing

    @property
    def failure(self) -> Exception | None:
        """Why the session is closing of its own accord."""
        return self._engine.run.failure

    @property
    def quotes_may_rest(self) -> bool:
        return self._engine.lifecycle.quotes_may_rest

    def day_left(self) -> int:
        """Nanoseconds until midnight in New York."""
        return self._engine.clock.time_left()

    def open(self, timeout: float, *, require_all: bool) -> Future[None]:
        return self._engine.open(timeout, require_all=require_all)

    def close(self) -> Future[None]:
        """Cancel what this session put up, and log out."""
        return self._engine.lifecycle.close()

    def fail(self, bug: Exception) -> None:
        """Close after an error that leaves the positions in doubt too."""
        self._engine.lifecycle.fail(bug)
        self._engine.completeness.note_failure()

    def give_up(self) -> None:
        """End a close that has not finished, with the warning that quotes may still rest."""
        self._engine.lifecycle.give_up()

    def abort(self, why: str) -> None:
        """Drop every connection now, and leave no request waiting."""
        self._engine.lifecycle.abort(why)
