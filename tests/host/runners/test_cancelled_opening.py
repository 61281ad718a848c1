"""A block that is cancelled before the session has opened must still end."""

import pytest
import trio

import meiclient
from tests.host.hosts import simulator


@pytest.mark.parametrize("handle_sigterm", [False, True])
async def test_opening_under_a_cancelled_scope_ends(handle_sigterm):
    with simulator() as sim:
        with trio.CancelScope() as scope:
            scope.cancel()
            async with meiclient.open_session(sim.config, handle_sigterm=handle_sigterm):
                pytest.fail("it opened")
        assert scope.cancelled_caught
        assert not sim.requests("full1")
