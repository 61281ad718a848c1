"""Raw ports on one cloud: logging in, and requests that put up no liquidity."""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import trio

from meiclient.engine.front.basics import Store
from meiclient.host.journal.journal import Journal
from meiclient.model.config import CloudConfig, Config
from meiclient.model.errors import StorageError
from meiclient.ops.certify.findings import Failed, Report, Stop
from meiclient.ops.certify.raw_port import RawPort
from meiclient.wire import mei, sesm
from meiclient.wire.codes import Flag, LoginStatus, SimpleCancel

_IDS = 256  # reserved at a time
_WORTH_RETRYING = (None, LoginStatus.ALREADY_LOGGED_IN, LoginStatus.NO_SUCH_SESSION)


class CloudPorts:
    """`main_name` is the cloud's first full-service port that is not an operator's."""

    def __init__(
        self,
        config: Config,
        cloud: CloudConfig,
        report: Report,
        store: Store,
        journal: Journal,
        nursery: trio.Nursery,
    ) -> None:
        self.config, self.report, self.journal = config, report, journal
        self.mpid, self.timing = report.plan.mpid, report.plan.timing
        self.protocol = config.session.application_protocol
        self.configs = dict(cloud.named_ports())
        self.drops = {f"drop{n}": drop for n, drop in enumerate(config.drops, 1)}
        self.main_name = main_port(cloud)
        self.product_id = 0  # of the one series whose listing each port keeps
        self.on_backup = False  # the main port has failed over
        self.opened: list[RawPort] = []
        self.cloud, self._store, self._nursery = cloud.name, store, nursery
        self._main: RawPort | None = None
        self._ids: Iterator[int] = iter(())

    async def dial(self, name: str, *, backup: bool = False, replay: bool = True) -> RawPort:
        """One try. Unless the port has `ended`, it has logged in and caught up."""
        drop, heartbeat = self.drops.get(name), self.config.session.heartbeat_ms / 1000
        config = drop or self.configs[name]
        address = (backup and config.backup) or config.address
        protocol = drop.application_protocol if drop else self.protocol
        port = RawPort(name, config, protocol, heartbeat, self.product_id, replay=replay)
        try:
            with trio.fail_after(self.timing.answer):
                await port.connect(address, self._nursery, self.journal)
                self.opened.append(port)
        except (OSError, UnicodeError, trio.TooSlowError):
            port.ended = f"it cannot connect to {address}"
            return port
        if not await port.until(lambda: port.client.logged_in, self.timing.answer):
            port.close("the login had no answer")
        if not await port.until(lambda: not port.client.replaying, self.timing.login):
            port.close("the replay did not finish")
        return port

    async def try_log_in(
        self, name: str, seconds: float, *, backup: bool = False, replay: bool = True
    ) -> RawPort:
        """It dials on through the pause that follows a disconnect (MEI 1.4)."""
        deadline = trio.current_time() + seconds
        while True:
            port = await self.dial(name, backup=backup, replay=replay)
            is_final = not port.ended or port.client.status not in _WORTH_RETRYING
            if is_final or trio.current_time() > deadline:
                return port
            await trio.sleep(self.timing.redial)

    async def log_in(self, name: str, *, backup: bool = False) -> RawPort:
        port = await self.try_log_in(name, self.timing.login, backup=backup)
        if port.ended:
            raise Failed(f"Port {name}: {port.ended}.")
        return port

    async def main(self) -> RawPort:
        """The main port, logged in and replayed from the session's start."""
        if self._main is None or self._main.ended:
            self._main = await self.log_in(self.main_name, backup=self.on_backup)
        return self._main

    def adopt(self, port: RawPort) -> None:
        """Have a connection to the main port serve from now on."""
        self._main = port

    async def leave_others(self) -> None:
        for port in self.opened:
            if port is not self._main:
                await port.log_out()

    async def leave(self) -> None:
        for port in self.opened:
            await port.log_out()

    async def new_id(self, *, cancel: bool = False) -> int:
        """From `state_dir`, as a session's are. A cancel goes out even if that has failed."""
        first, last = self.config.message_ids
        if (number := next(self._ids, None)) is None:
            within = range(first, last + 1 - (last + 1 - first) // 64)  # the rest is spare
            reserve = partial(self._store.reserve_ids, self.cloud, _IDS, within)
            try:
                with trio.fail_after(self.timing.answer):
                    ids = await trio.to_thread.run_sync(reserve, abandon_on_cancel=True)
            except (StorageError, trio.TooSlowError) as error:
                if not cancel:
                    raise Stop(str(error) or "state_dir is not answering.") from None
                ids = range(last, within.stop - 1, -1)
            self._ids = iter(ids[1:])
            number = ids[0]
        return number

    async def head(self, *, cancel: bool = False) -> tuple[int, str, int]:
        """The fields with which most requests begin."""
        return await self.new_id(cancel=cancel), self.mpid, time.time_ns()

    async def cancel_request(self, underlying: str, *, complex: bool = False) -> mei.Message:
        halves = SimpleCancel.ALL, Flag.YES if complex else Flag.NO
        return mei.MassLiquidityCancel(*await self.head(cancel=True), underlying, *halves)

    async def try_ask(self, port: RawPort, request: Any, data: bytes = b"") -> Any:
        """The answer, or `None`. `data` is sent in place of the request's own bytes."""
        since, number = len(port.heard), request.client_message_id

        def answer() -> Any:
            # A notification has a time of day and may repeat the ID. Only one answer has both.
            answers = (
                each
                for each in port.heard[since:]
                if isinstance(each, mei.BulkQuoteResponse) or not hasattr(each, "time")
            )
            return next((a for a in answers if getattr(a, "client_message_id", 0) == number), None)

        await trio.lowlevel.checkpoint()
        await port.send(sesm.unsequenced(data or request.encode()))
        return await port.until(answer, self.timing.answer)

    async def ask(self, request: mei.Message, port: RawPort | None = None) -> Any:
        port = port or await self.main()
        if (answer := await self.try_ask(port, request)) is None:
            raise Failed(f"{type(request).__name__} had no answer: {port.ended or 'timed out'}.")
        return answer

    async def until_dropped(self) -> None:
        await (await self.main()).until(bool, math.inf)


def main_port(cloud: CloudConfig) -> str:
    """Empty if there is none."""
    full = (name for name, port in cloud.named_ports() if port.kind == "full" and not port.operator)
    return next(full, "")
