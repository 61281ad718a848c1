"""The control socket: one JSON request for each connection, from the owner's user alone.

It shares the session's loop, so nothing here waits for a peer without yielding, and whatever goes
wrong ends only that peer's connection. docs/reference/control-socket.md describes the protocol.
"""

import contextlib
import json
import os
import select
import socket
import threading
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import trio

from meiclient.client.session import Session
from meiclient.engine.front.basics import log
from meiclient.host.control import commands
from meiclient.host.control.client import (
    VERSION,
    Json,
    NoAnswer,
    Peer,
    find_peers,
    short_path,
    socket_folder,
)
from meiclient.host.control.relay import relaying
from meiclient.host.state.files import make_folder, parse
from meiclient.host.threads import in_thread
from meiclient.model.errors import InvalidArgument, MeiError
from meiclient.model.values.symbols import printable

LONGEST_REQUEST = 1 << 17  # bytes: room for every underlying there is
MOST_PEERS = 64
_PATIENCE = 5.0  # seconds for a peer to send its request, or to take a line
FILE_PATIENCE = 0.25  # seconds to wait for the socket's file to come or go


async def serve_control(
    session: Session, *, is_repl: bool = False, on_made: Callable[[], object] = lambda: None
) -> None:
    """Serve the session's control socket until cancelled. Without one, the session carries on.

    Another thread calls `on_made` once the socket is there, or has failed.
    """
    state_dir = session.config.state_dir
    name = f"{os.getpid()}-{os.urandom(4).hex()}.{'repl' if is_repl else 'session'}"
    token, listeners = trio.lowlevel.current_trio_token(), list[socket.socket]()
    ready, over = trio.Event(), threading.Event()

    def keep_socket() -> None:
        """On a thread, since its file is in `state_dir`, whose disk may stall."""
        try:
            _sweep(state_dir)
            own = Peer(socket_folder(state_dir) / name, os.getpid(), is_repl)
            with _listening(own.path) as listener, relaying(session.config.firm, own):
                listeners.append(listener)
                on_made()
                with contextlib.suppress(trio.RunFinishedError):
                    token.run_sync_soon(ready.set)
                over.wait()
        except (OSError, NoAnswer) as error:
            log.warning(
                "There is no control socket, so `meiclient cancel` needs a port of its own: %s",
                printable(str(error)),
            )
            on_made()

    thread = threading.Thread(target=keep_socket, name="meiclient control", daemon=True)
    thread.start()
    try:
        await ready.wait()
        await _accept(session, listeners[0])
    finally:
        over.set()
        with trio.CancelScope(shield=True):
            await in_thread(partial(thread.join, FILE_PATIENCE))


@contextlib.contextmanager
def _listening(path: Path) -> Iterator[socket.socket]:
    """It gets its name only once it is private and listening."""
    make_folder(path.parent)
    draft = path.with_suffix(".draft")
    try:
        with socket.socket(socket.AF_UNIX) as listener:
            _inherited.add(listener)
            with short_path(draft) as address:
                listener.bind(address)
            draft.chmod(0o600)
            listener.listen(socket.SOMAXCONN)
            draft.replace(path)
            yield listener
    finally:
        for each in draft, path:
            with contextlib.suppress(OSError):
                each.unlink()


def _sweep(state_dir: Path) -> None:
    """Remove the sockets of processes that have died."""
    for peer in find_peers(state_dir):
        with contextlib.suppress(OSError):
            try:
                peer.connect(timeout=0).close()
            except ConnectionRefusedError:
                # On macOS a live process with a full backlog refuses too.
                try:
                    os.kill(peer.pid, 0)
                except ProcessLookupError:
                    peer.path.unlink()


async def _accept(session: Session, listener: socket.socket) -> None:
    callers: list[_Caller] = []

    async def serve(caller: _Caller) -> None:
        try:
            with caller.scope:
                await caller.serve(session)
        finally:
            caller.socket.close()
            callers.remove(caller)

    listener.setblocking(False)
    async with trio.open_nursery() as nursery:
        while True:
            await trio.lowlevel.wait_readable(listener)
            try:
                sock, _ = listener.accept()
            except OSError:
                await trio.sleep(0.1)  # out of descriptors, perhaps
                continue
            if len(callers) >= MOST_PEERS:
                # The newcomer may bring a kill, so an older one goes: a silent one first.
                min(callers, key=lambda each: each.has_asked).scope.cancel()
            callers.append(_Caller(sock))
            nursery.start_soon(serve, callers[-1])


class _Caller:
    """A `commands.Caller`."""

    def __init__(self, sock: socket.socket) -> None:
        _inherited.add(sock)
        self.socket = sock
        self.scope = trio.CancelScope()
        self.has_asked = False
        self._stream = trio.SocketStream(trio.socket.from_stdlib_socket(sock))

    async def serve(self, session: Session) -> None:
        try:
            try:
                await commands.carry_out(session, await self._receive(), self)
            except MeiError as error:
                await self.send({"error": str(error)})
        except (trio.BrokenResourceError, trio.TooSlowError):
            pass
        except Exception:
            log.exception("A request on the control socket failed. The session carries on.")

    async def _receive(self) -> Json:
        data = bytearray()
        with trio.fail_after(_PATIENCE):
            while chunk := await self._stream.receive_some(1 << 14):
                data += chunk
                if len(data) > LONGEST_REQUEST:
                    raise InvalidArgument(f"A request has at most {LONGEST_REQUEST:,} bytes.")
                if b"\n" in chunk:
                    break
        self.has_asked = True
        try:
            return parse(bytes(data).partition(b"\n")[0], VERSION)
        except ValueError:
            raise InvalidArgument(
                f'Send one line of JSON, such as {{"version": {VERSION}, "verb": "state"}}.'
            ) from None

    async def send(self, answer: Json) -> None:
        with trio.fail_after(_PATIENCE):
            await self._stream.send_all(json.dumps({"version": VERSION, **answer}).encode() + b"\n")

    def has_left(self) -> bool:
        """False for one that has only finished writing, as `nc` does."""
        poll = select.poll()
        poll.register(self.socket, select.POLLOUT)
        return any(flags & select.POLLHUP for _, flags in poll.poll(0))


# A forked child that kept these open would make its dead parent look frozen.
_inherited: weakref.WeakSet[socket.socket] = weakref.WeakSet()


def _after_fork() -> None:
    for sock in _inherited:
        sock.close()


os.register_at_fork(after_in_child=_after_fork)
