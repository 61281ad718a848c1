"""Serves channels from the network, with trio."""

import logging
import math
import socket
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack

import trio
from trio.lowlevel import enable_ki_protection

from meiclient.feeds.channel import Channel
from meiclient.feeds.core.line import Line
from meiclient.feeds.fetch import Fetch
from meiclient.feeds.subscription import Subscription
from meiclient.host.net.feed_sockets import buffer_size, open_line
from meiclient.model.feed_events import FeedWarning
from meiclient.model.parsing.fields import split_address
from meiclient.model.values.times import SECOND

#: Gives a block that holds the subscription's lock, after which the owner acts on what was emitted.
Locked = Callable[[], AbstractContextManager[object]]

_BATCH = 32  # datagrams from each line in one turn, after which other tasks get theirs
_READ = 1 << 16

_log = logging.getLogger("meiclient")


class FeedNetwork:
    """Opens every line at once, and leaves their closing to `stack`.

    Raises:
        ConfigError: A line cannot be opened.
    """

    def __init__(self, subscription: Subscription, locked: Locked, stack: ExitStack) -> None:
        self._servers = [
            _ChannelServer(channel, locked, stack) for channel in subscription.channels.values()
        ]

    @enable_ki_protection
    async def serve(self) -> None:
        """Run until cancelled."""
        async with trio.open_nursery() as nursery:
            for server in self._servers:
                nursery.start_soon(server.serve)


class _ChannelServer:
    """One channel's tasks. They only wait, and leave all work to `_turn`."""

    def __init__(self, channel: Channel, locked: Locked, stack: ExitStack) -> None:
        self._channel = channel
        self._locked = locked
        self._now = channel.reader.outlet.now
        self._sockets: list[tuple[Line, socket.socket]] = []
        for line, (_, address, interface) in zip(
            channel.lines, channel.config.lines(), strict=True
        ):
            name = f"Line {line.name} of {channel.name}"
            sock = open_line(name, address, interface, channel.config.receive_buffer)
            self._sockets.append((line, stack.enter_context(sock)))
        self._fetch: Fetch | None = None
        self._fetching, self._timer = trio.CancelScope(), trio.CancelScope()
        self._running = trio.CancelScope()
        self._due = math.inf

    @enable_ki_protection
    async def serve(self) -> None:
        self._check_buffers()
        with self._running:
            async with trio.open_nursery() as self._nursery:
                await self._run_timers()

    async def _run_timers(self) -> None:
        for _, sock in self._sockets:
            self._nursery.start_soon(self._listen, sock)
        while True:
            with trio.CancelScope() as self._timer:
                self._due = math.inf
                self._turn()
                await trio.sleep_forever()

    def _check_buffers(self) -> None:
        wanted = self._channel.config.receive_buffer
        granted = min(buffer_size(sock) for _, sock in self._sockets)
        if granted < wanted:
            problem = (
                f"the kernel gave a receive buffer of {granted:,} bytes, not {wanted:,}, so a"
                " burst may be lost. On Linux, raise net.core.rmem_max"
            )
            with self._locked():
                self._channel.reader.emit(FeedWarning(self._channel.name, problem))

    @enable_ki_protection
    async def _listen(self, sock: socket.socket) -> None:
        while True:
            await trio.lowlevel.wait_readable(sock)
            self._turn()

    def _turn(self, answer: tuple[Fetch, bytes] | None = None) -> None:
        channel = self._channel
        if self._running.cancel_called:
            return
        with self._locked():
            try:
                if answer:
                    answer[0].receive(answer[1], self._now())
                self._read()
                now = self._now()
                channel.poll(now)
                due, fetch = channel.deadline(now), channel.recovery.fetch
            except Exception as error:
                # The ports must stay up, to cancel and to hear of fills.
                _log.exception("Feed %s has stopped. Please report this.", channel.name)
                self._running.cancel()
                channel.fail(error, self._now())
                return
        # The timer is only ever brought forward: waking early is cheaper than moving it each time.
        if due is not None and due < self._due:
            self._due = due
            self._timer.relative_deadline = (due - now + 1000) / SECOND
        if fetch is not self._fetch:
            self._fetching.cancel()
            self._fetch, self._fetching = fetch, trio.CancelScope()
            if fetch:
                self._nursery.start_soon(self._converse, fetch, self._fetching)

    def _read(self) -> None:
        """Take from the lines by turns, so that each can fill the other's gaps."""
        readable = self._sockets
        for _ in range(_BATCH):
            now = self._now()
            for entry in readable:
                try:
                    datagram = entry[1].recv(_READ)
                except OSError:  # usually that it would block. Anything lasting shows as silence.
                    readable = [other for other in readable if other is not entry]
                else:
                    entry[0].receive(datagram, now)
            if not readable:
                break

    @enable_ki_protection
    async def _converse(self, fetch: Fetch, scope: trio.CancelScope) -> None:
        with scope:
            try:
                async with await trio.open_tcp_stream(*split_address(fetch.address)) as stream:
                    await self._exchange(fetch, stream)
                fetch.end("it closed the connection")
            except trio.BrokenResourceError:
                fetch.end("the connection broke")
            except (OSError, UnicodeError):
                fetch.end("it cannot be reached")
            self._turn()

    async def _exchange(self, fetch: Fetch, stream: trio.SocketStream) -> None:
        while not fetch.ended:
            if output := fetch.take_output():
                await stream.send_all(output)
            if not (data := await stream.receive_some(_READ)):
                break
            self._turn((fetch, data))
