"""A session's way to the firm's server."""

import contextlib
import datetime
from collections.abc import Callable, Collection, Iterator

from meiclient.host.firm.leases import ServerLease
from meiclient.host.firm.server import Server, require_package
from meiclient.host.firm.store import RedisServer, firm_store
from meiclient.host.state import trading_day
from meiclient.model.config import Config, PortConfig


class FirmLink:
    """`clouds` and `ports` are the session's. An operator's can do without the package."""

    def __init__(
        self,
        config: Config,
        day: datetime.date,
        clouds: Collection[str] | None,
        ports: Collection[str] | None,
    ) -> None:
        if ports is None:
            require_package()
        server = RedisServer(config, day, _ports(config, clouds) if ports is None else ())
        self.store, self.close = firm_store(config, server), server.close


@contextlib.contextmanager
def user_of_ports(
    config: Config, clouds: Collection[str] | None
) -> Iterator[Callable[[], str | None]]:
    """Gives a call that blocks, and names a live process on any port that a session would use."""
    assert config.firm
    require_package()
    with contextlib.closing(Server(config.firm)) as server:
        ports = _ports(config, clouds)
        yield lambda: ServerLease(server, trading_day(config), ports).user_of_ports()


def _ports(config: Config, clouds: Collection[str] | None) -> list[PortConfig]:
    chosen = [cloud for cloud in config.clouds if clouds is None or cloud.name in clouds]
    return [port for cloud in chosen for port in cloud.ports if not port.operator]
