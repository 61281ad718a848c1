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
        self.followers: list[Callable[[], object]] = []  # the engine's own, run at once
        self.callbacks: list[Callable[[], object]] = []  # anyone else's, run later

    def then(self, follower: Callable[[], object]) -> None:
        if self.done:
            follower()
        else:
            self.followers.append(follower)
