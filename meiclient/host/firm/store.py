"""The store of a config's processes: `state_dir`, and with a `[firm]` its server too."""

import datetime
import time
from collections.abc import Iterable

from meiclient.engine.front.basics import Store
from meiclient.engine.front.firm import FirmStore
from meiclient.host.firm.audit import ServerAudit
from meiclient.host.firm.ids import ServerIds
from meiclient.host.firm.leases import ServerLease
from meiclient.host.firm.records import ServerRecords
from meiclient.host.firm.server import Server
from meiclient.host.state import StateFolder, open_folder, trading_day
from meiclient.model.config import Config, PortConfig


class RedisServer:
    """The engine's `FirmServer`."""

    def __init__(self, config: Config, day: datetime.date, ports: Iterable[PortConfig]) -> None:
        assert config.firm
        server = Server(config.firm)
        records, audit = ServerRecords(server), ServerAudit(server, config.state_dir / "audit")
        ids = ServerIds(server, day, StateFolder(config.state_dir, day), config.message_ids[0])
        lease = ServerLease(server, day, ports)
        self.read, self.write, self.desk_record = records.read, records.write, records.desk_record
        self.share_audit, self.audit_log = audit.share, audit.read
        self.reserve_ids, self.renew, self.close = ids.reserve, lease.renew, server.close


def firm_store(config: Config, server: RedisServer | None = None) -> FirmStore:
    """Making one touches nothing."""
    server = server or RedisServer(config, trading_day(config), ())
    return FirmStore(open_folder(config), server, time.time_ns)


def open_store(config: Config) -> Store:
    """For a command that runs no session."""
    return firm_store(config) if config.firm else open_folder(config)
