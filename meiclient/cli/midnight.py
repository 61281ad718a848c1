"""For the commands that end at midnight in New York."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from meiclient.client.runtime import Runtime
from meiclient.model.errors import DayEnded


@contextmanager
def midnight_unlogged(runtime: Runtime) -> Iterator[None]:
    """The command's last line is `DayEnded`, so the session need not warn of it too."""
    log, lifecycle = logging.getLogger("meiclient"), runtime.driver.lifecycle

    def wanted(record: logging.LogRecord) -> bool:
        failure = lifecycle.failure
        return not (isinstance(failure, DayEnded) and record.getMessage() == str(failure))

    log.addFilter(wanted)
    try:
        yield
    finally:
        log.removeFilter(wanted)
