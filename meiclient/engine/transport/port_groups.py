"""Cleanup on disconnect, for a firm whose ports are in groups (MEI 1.4, Appendix D).

When the last port of a group drops, the exchange purges what came through every group. It need
send no notice, and it acts when it sees the drop, which can be seconds after we do.
"""

from collections.abc import Callable
from functools import partial

from meiclient.engine.base.context import Context
from meiclient.engine.transport.port import Port
from meiclient.model.values.times import MS


class PortGroups:
    """`expect_purge(True)` says that a purge has come or may yet, and `False` that it is past."""

    def __init__(
        self, ports: list[Port], context: Context, expect_purge: Callable[[bool], None]
    ) -> None:
        settings = context.config.session
        self._ports = ports
        self._timers = context.timers
        self._patience = max(settings.stale_request_ms, settings.silence_ms) * MS
        self._expect_purge = expect_purge
        self._pending: dict[str | None, int] = {}  # the groups that are down, and since which event

    @property
    def purge_pending(self) -> bool:
        return bool(self._pending)

    def port_left(self, port: Port) -> None:
        """A connection has ended that the exchange may have taken as logged in."""
        if port.is_priority or port.leaving or not port.config.cleanup_on_disconnect:
            return
        group = port.config.group
        others = [each for each in self._ports if each is not port and not each.is_priority]
        if all(each.config.group == group for each in others):
            return  # with one group, the last port to drop leaves everything in doubt anyway
        # A port that came back only after this one was last known to work may have been too late.
        if not any(
            each.config.group == group and each.holds_login and each.joined <= port.delivered
            for each in others
        ):
            since = self._pending[group] = self._timers.next_event()
            self._timers.after(self._patience, partial(self._expire, group, since))
            self._expect_purge(True)

    def port_joined(self, port: Port) -> None:
        """The group is not empty now, so its purge has been made or will not be."""
        if not port.is_priority and port.config.group in self._pending:
            self._expire(port.config.group, self._pending[port.config.group])

    def _expire(self, group: str | None, since: int) -> None:
        if self._pending.get(group) == since:
            del self._pending[group]
            if not self._pending:
                self._expect_purge(False)
