"""What `meiclient check` asks of the firm's server."""

import contextlib

from attrs import frozen

from meiclient.host.firm.server import Server
from meiclient.host.firm.values import as_text
from meiclient.model.errors import StorageError
from meiclient.model.firm_config import FirmConfig

_TRY = "redis.call('SET', KEYS[1], 1, 'PX', 1000); return redis.call('TIME')"


@frozen
class Health:
    problem: str | None
    warnings: list[str]


def try_server(config: FirmConfig) -> Health:
    """Run a script that writes, as sessions do, and then look at the server's settings."""
    with contextlib.closing(Server(config)) as server:
        try:
            server.run(_TRY, [server.key("check")])
        except StorageError as error:
            return Health(str(error), [])
        try:
            with server.client() as client:
                info = client.info()
        except StorageError:
            return Health(None, ["the server refuses INFO, so whether it evicts keys is unknown."])
    warnings, policy = [], as_text(info.get("maxmemory_policy"), 40)
    if policy != "noeviction":
        when = "when it is full" if info.get("maxmemory") else "if it is ever given a maxmemory"
        warnings.append(
            f"the server would evict leases and fills {when}: maxmemory-policy is {policy}. "
            "Set it to noeviction."
        )
    if not info.get("aof_enabled"):
        warnings.append(
            "the server has appendonly off, so if it restarts it has only the fills that running "
            "processes put back."
        )
    return Health(None, warnings)
