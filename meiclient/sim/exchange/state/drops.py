"""A Clearing Trade Drop as the exchange runs it."""

from collections.abc import Sequence

from meiclient.sim.exchange.settings import Settings
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.sim.exchange.topology import Port
from meiclient.wire import ctd
from meiclient.wire.codes import SystemStatus


class DropGateway(Gateway):
    """Its session is its own, and outlasts a cloud's. With no `clouds` it carries them all."""

    def __init__(self, number: int, port: Port, clouds: Sequence[str], settings: Settings) -> None:
        super().__init__("0", port, number, (), settings, 0)
        for line in self.lines:
            line.name = line.name.removeprefix("0/")
        self.clouds = tuple(clouds)
        self.session = 1
        self.ended = False
        self.backup_was_read = False
        self.begin([])

    def begin(self, records: Sequence[bytes]) -> None:
        """A backup numbers its messages otherwise."""
        state = ctd.SystemState(0, ctd.PROTOCOL, self.session, SystemStatus.TEST_ENDED).encode()
        for number, line in enumerate(self.lines):
            line.history = [state] * number + list(records)

    def publish(self, message: bytes) -> None:
        primary, *backups = self.lines
        primary.record([message])
        for line in backups:
            may_pass = self.settings.drop_backup_reorders and not self.backup_was_read
            are_trades = line.history[-1][:1] == message[:1] == ctd.ClearingTrade.layout.code
            if may_pass and are_trades and len(line.history) % 2 == 0:
                line.history.insert(-1, message)
            else:
                line.record([message])
