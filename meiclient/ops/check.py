"""The morning check: what a valid config still lacks, and whether its ports and disk work."""

import tempfile
from pathlib import Path

import trio
from attrs import evolve, frozen

from meiclient.host.firm.health import Health, try_server
from meiclient.host.state.files import make_folder
from meiclient.model.config import Config
from meiclient.model.states import Hold
from meiclient.ops.logins import Login, try_logins
from meiclient.ops.status import StoredHolds


@frozen
class Review:
    """What would get in the way of quoting or of cancelling."""

    clouds_without_operator_port: list[str]
    lacks_limits: bool
    holds: list[Hold]
    server_may_loosen: bool


@frozen
class Checks:
    logins: list[Login]
    storage_problem: str | None
    server: Health | None


def review(config: Config) -> Review:
    """It uses no network."""
    clouds = [
        cloud.name
        for cloud in config.clouds
        if cloud.ports and not any(port.operator for port in cloud.ports)
    ]
    lacks_limits = config.limits is None and bool(config.mpids)
    may_loosen = bool(config.firm and getattr(config.limits, "allow_looser", False))
    holds = StoredHolds(evolve(config, firm=None)).read()
    return Review(clouds, lacks_limits, holds, may_loosen)


def run_checks(config: Config, timeout: float) -> Checks:
    """Try each login, for up to `timeout` seconds, a write to `state_dir`, and the server."""
    server = try_server(config.firm) if config.firm else None
    return Checks(trio.run(try_logins, config, timeout), _storage_problem(config.state_dir), server)


def _storage_problem(folder: Path) -> str | None:
    try:
        make_folder(folder / "ids")
        with tempfile.TemporaryFile(dir=folder / "ids", buffering=0) as file:
            file.write(b"x")
    except OSError as error:
        return f"cannot be written ({error.strerror}), so quotes would be refused."
    return None
