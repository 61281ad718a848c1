"""Errors never leave the library inside the `ExceptionGroup` that a nursery makes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import trio


def leaves(error: BaseException) -> list[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        return [leaf for each in error.exceptions for leaf in leaves(each)]
    return [error]


def cause_of(group: BaseExceptionGroup[BaseException]) -> BaseException:
    """The first error that is more than the cancellation of the other tasks."""
    errors = leaves(group)
    return next((each for each in errors if not isinstance(each, trio.Cancelled)), errors[0])


@asynccontextmanager
async def plain_nursery() -> AsyncIterator[trio.Nursery]:
    """A nursery that raises the cause of its group in place of the group."""
    try:
        async with trio.open_nursery() as nursery:
            yield nursery
    except BaseExceptionGroup as group:
        error = cause_of(group)
    else:
        return
    raise error
