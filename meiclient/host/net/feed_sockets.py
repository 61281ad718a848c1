"""The UDP socket of one line."""

import errno
import ipaddress
import socket
import struct
import sys

from meiclient.model.errors import ConfigError
from meiclient.model.feed_config import is_multicast
from meiclient.model.parsing.fields import split_address

_LINUX = sys.platform == "linux"
_IP_MULTICAST_ALL = 49  # Linux's, which the socket module lacks


def open_line(name: str, address: str, interface: str | None, buffer: int) -> socket.socket:
    """A non-blocking socket that gets this line's datagrams and no others.

    Raises:
        ConfigError: The address is taken, or this host has no such address or interface.
    """
    host, port = split_address(address)
    multicast = is_multicast(address)
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sock.setblocking(False)
        _ask_for_buffer(sock, buffer)
        if multicast:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Bound to the wildcard, it would also get every other group that uses this port.
        sock.bind((host, port))
        if multicast and interface:
            _join(sock, host, interface)
    except OSError as error:
        sock.close()
        where = f"{address} on {interface}" if multicast else address
        taken = error.errno == errno.EADDRINUSE and not multicast
        cause = (
            "a unicast line takes one listener, and has one" if taken else error.strerror or error
        )
        raise ConfigError(f"{name} cannot listen to {where}: {cause}.") from None
    return sock


def buffer_size(sock: socket.socket) -> int:
    """The receive buffer that the kernel granted. Linux reports twice that."""
    return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // (2 if _LINUX else 1)


def _ask_for_buffer(sock: socket.socket, size: int) -> None:
    # Linux caps the size without a word. Other systems refuse it.
    while size:
        try:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
            return
        except OSError:
            size //= 2


def _join(sock: socket.socket, group: str, interface: str) -> None:
    request = socket.inet_aton(group)
    try:
        request += ipaddress.IPv4Address(interface).packed
    except ValueError:
        if not _LINUX:
            raise OSError("this system needs the interface's address, not its name") from None
        request += struct.pack("4xi", socket.if_nametoindex(interface))
    if _LINUX:
        # Or it would get the group from any interface on which another socket has joined it.
        sock.setsockopt(socket.IPPROTO_IP, _IP_MULTICAST_ALL, 0)
    sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
