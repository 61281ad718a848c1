"""The outcome of a request. `Outbox` settles one."""

from collections.abc import Callable
from typing import Generic, TypeVar

_T = TypeVar("_T")


class Future(Generic[_T]):
    """The outcome of a request, once there is one. Users see it as a `Request`."""

    __slots__ = ("callbacks", "done", "error", "followers", "value", "what")
    value: _T

    def __init__(self, what: str) -> None:
        self.what = what  # empty for a part of another request, whose failure that one reports
        self.done = False
        self.error: Exception | None = None  # a `MeiError`, unless a bug ended the session
        # Most never have any, and each empty list would be work for the garbage collector.
        self.followers: list[Callable[[], object]] | None = None  # the engine's own, run at once
        self.callbacks: tuple[Callable[[], object], ...] = ()  # anyone else's, run later

    def then(self, follower: Callable[[], object]) -> None:
        if self.done:
            follower()
        elif self.followers is None:
            self.followers = [follower]
        else:
            self.followers.append(follower)
