"""systemd's notify protocol, as sd_notify(3) and sd_watchdog_enabled(3) describe it."""

import contextlib
import math
import os
import socket

from meiclient.model.values.symbols import printable


class Notifier:
    """It does nothing unless systemd has asked for it.

    Attributes:
        watchdog: The seconds of silence after which systemd ends the process, or infinity.
    """

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog = math.inf
        with contextlib.suppress(KeyError, ValueError, OverflowError):
            if is_ours and (microseconds := int(os.environ["WATCHDOG_USEC"])) > 0:
                self.watchdog = microseconds / 1e6

    @property
    def enabled(self) -> bool:
        return bool(self._address)

    def send(self, **fields: object) -> str | None:
        """It never blocks or raises. Returns why the message was not sent."""
        if not self._address:
            return None
        text = "".join(f"{key}={printable(str(value))[:500]}\n" for key, value in fields.items())
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(text.encode(), self._address)
        except OSError as error:
            return error.strerror or str(error)
        return None
