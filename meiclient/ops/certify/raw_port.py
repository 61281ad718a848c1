"""A port with no session behind it.

A session is built to work under either answer, so it hides which one the exchange gave.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import trio

from meiclient.host.journal.journal import Journal
from meiclient.model.config import PortConfig
from meiclient.model.drop_config import DropConfig
from meiclient.model.parsing.fields import split_address
from meiclient.wire import ctd, mei, sesm, sesm_client
from meiclient.wire.errors import WireError
from meiclient.wire.sesm_client import SesmClient

_T = TypeVar("_T")

_SERIES = mei.SeriesUpdate.layout.code
_PRODUCT_ID_AT = mei.SeriesUpdate.layout.offset("product_id")
_HEARTBEAT = 0.25  # seconds, or the config's if that is less
_HANG_UP = 1.0  # seconds for the exchange to close after a logout


class RawPort:
    """One connection, to an MEI port or a drop.

    Attributes:
        heard: Its messages in order, apart from the series.
        listed: What it last said of the series with `product_id`.
        unreadable: How many messages were malformed.
        ended: Why the connection is over, or empty.
        last_sent: By trio's clock.
    """

    def __init__(
        self,
        name: str,
        config: PortConfig | DropConfig,
        protocol: str,
        heartbeat: float,
        product_id: int,
        *,
        replay: bool,
    ) -> None:
        self.name = name
        self.client = SesmClient(config.username, config.computer_id, protocol, replay=replay)
        self.heard: list[Any] = []
        self.listed: mei.SeriesUpdate | None = None
        self.unreadable = 0
        self.ended = ""
        self.last_sent = 0.0
        self.is_silent = False
        self._heartbeat = min(heartbeat, _HEARTBEAT)
        self._is_drop = isinstance(config, DropConfig)
        self._product_id = product_id.to_bytes(4, "little")
        self._arrivals: list[float] = []
        self._changed = trio.Event()
        self._sending = trio.Lock()
        self._scopes = trio.CancelScope(shield=True), trio.CancelScope(shield=True)

    async def connect(self, address: str, nursery: trio.Nursery, journal: Journal) -> None:
        """Ask to log in. Its tasks outlast a cancellation, since the way out needs them."""
        self._stream = stream = await trio.open_tcp_stream(*split_address(address))
        try:
            ends = stream.socket.getsockname()[:2], stream.socket.getpeername()[:2]
        except OSError:  # it has hung up already
            stream.socket.close()
            raise
        self._recorder = journal.connection(self.name, *ends)
        nursery.start_soon(self._read)
        nursery.start_soon(self._beat)
        await self.send(self.client.log_in())

    async def send(self, packet: bytes) -> None:
        """Whole or not at all."""
        with trio.CancelScope(shield=True, relative_deadline=_HANG_UP) as sending:
            async with self._sending:
                with contextlib.suppress(trio.BrokenResourceError, trio.ClosedResourceError):
                    self._recorder.sent(packet)
                    self.last_sent = trio.current_time()
                    await self._stream.send_all(packet)
        if sending.cancelled_caught:
            self.close("the exchange stopped reading")

    async def until(self, look: Callable[[], _T], seconds: float) -> _T:
        """What `look` gives once that is true, the connection has ended, or the time is up."""
        with trio.move_on_after(seconds):
            while not (look() or self.ended):
                await self._changed.wait()
        return look()

    def find(self, kind: type[_T], since: int = 0, **fields: object) -> _T | None:
        """The first such message, from that place in `heard` on."""
        for each in self.heard[since:]:
            if isinstance(each, kind) and all(getattr(each, k) == v for k, v in fields.items()):
                return each
        return None

    def arrival(self, message: object) -> float:
        """When one that it has heard came, by trio's clock."""
        return self._arrivals[self.heard.index(message)]

    async def log_out(self) -> None:
        if not self.ended and (packet := self.client.log_out()):
            await self.send(packet)
            await self.until(bool, _HANG_UP)
        self.close("it logged out")

    def close(self, why: str) -> None:
        if not self.ended:
            self.ended = why
            for scope in self._scopes:
                scope.cancel()
            self._stream.socket.close()
            self._recorder.closed()
            self._changed.set()

    async def _read(self) -> None:
        problems = trio.BrokenResourceError, trio.ClosedResourceError, WireError
        with self._scopes[0], contextlib.suppress(*problems):
            async for data in self._stream:
                self._recorder.received(bytes(data))
                for found in self.client.feed(bytes(data)):
                    self._take(found)
                self._changed.set()
                self._changed = trio.Event()
        self.close("the exchange hung up")

    def _take(self, found: bytes | sesm_client.Event) -> None:
        match found:
            case bytes():
                try:
                    self._take_message(found)
                except WireError:  # the journal has it
                    self.unreadable += 1
            case sesm_client.LoginFailed(response):
                self.close(f"the login was rejected: {response.status.explanation}")
            case sesm.GoodBye(reason, text):
                self.close(f"the exchange said GoodBye: {text[:200] or reason.explanation}")
            case sesm.EndOfSession():
                self.close("the exchange ended its session")

    def _take_message(self, data: bytes) -> None:
        if self._is_drop or not data.startswith(_SERIES):
            self.heard.append((ctd if self._is_drop else mei).decode(data))
            self._arrivals.append(trio.current_time())
        elif data.startswith(self._product_id, _PRODUCT_ID_AT):
            self.listed = mei.SeriesUpdate.decode(data)

    async def _beat(self) -> None:
        with self._scopes[1]:
            while True:
                await trio.sleep(self._heartbeat)
                if self.client.logged_in and not (self.is_silent or self.client.leaving):
                    await self.send(sesm_client.HEARTBEAT)
