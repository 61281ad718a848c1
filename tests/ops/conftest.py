import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from tests.ops.desk import Desk, open_desk


@pytest.fixture
def make_desk(tmp_path: Path) -> Iterator[Callable[..., Desk]]:
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(open_desk(tmp_path, **options))


@pytest.fixture
def desk(make_desk: Callable[..., Desk]) -> Desk:
    """One full-service port, and none for an operator."""
    return make_desk()
