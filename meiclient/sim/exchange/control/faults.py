"""Things that go wrong at the exchange."""

from typing import cast, get_args

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief, parse_whole
from meiclient.model.values.symbols import spelling_in
from meiclient.sim.exchange.control.access import Access, find_clouds, find_line, find_lines
from meiclient.sim.exchange.state.gateway import Line
from meiclient.sim.exchange.state.market import RequestKind
from meiclient.sim.exchange.trading import day
from meiclient.wire import sesm
from meiclient.wire.codes import CloseReason, Status

_LONGEST_MESSAGE = sesm.MAX_LENGTH - 1 - sesm.SEQUENCE.size


class Faults(Access):
    def drop(
        self, port: str | None = None, *, stay_down: bool = False, noticed: bool = True
    ) -> None:
        """Cut a port, or all of them, losing what it has not sent.

        With `stay_down` it takes no connection until `restore`. Unless `noticed`, the exchange
        believes that the firm is still logged in, until the silence has lasted too long.
        """
        with self._access() as market:
            for line in find_lines(market, port):
                line.down = line.down or stay_down
                for connection in list(line.connections):
                    connection.drop(noticed=noticed)

    def restore(self, port: str | None = None) -> None:
        """Take connections again. A primary takes over from its backup, which is cut."""
        with self._access() as market:
            for line in find_lines(market, port):
                line.down = False
                if line is line.gateway.lines[0]:
                    _switch_to(line)

    def promote_backup(self, port: str) -> None:
        """Fail the primary until `restore`, and take its backup out of backup mode."""
        with self._access() as market:
            primary, *backups = find_line(market, port).gateway.lines
            if not backups:
                raise InvalidArgument(f"{primary.name} has no backup. Pass backups=True.")
            primary.down = True
            _switch_to(backups[0])

    def goodbye(self, port: str | None = None, text: str = "Closed by the exchange") -> None:
        """Close a port's connection with a GoodBye."""
        if not (isinstance(text, str) and text.isascii() and len(text) <= _LONGEST_MESSAGE):
            raise InvalidArgument(f"A GoodBye holds one packet of ASCII text, not {brief(text)}.")
        with self._access() as market:
            for line in find_lines(market, port):
                for connection in list(line.connections):
                    connection.goodbye(CloseReason.APPLICATION, text)

    def end_session(self, cloud: str | None = None) -> None:
        """Send End of Session and hang up. Logins fail until `restart`."""
        with self._access() as market:
            for each in find_clouds(market, cloud):
                each.ended = True
                each.feeds.end_session()
                lines = [line for gateway in each.gateways for line in gateway.lines]
                logged_in = [line.connection for line in lines if line.connection]
                for connection in logged_in:
                    connection.send(sesm.EndOfSession().encode())
                    connection.closed = True  # so that no notice of the purge follows it
                for connection in logged_in:
                    connection.hang_up()

    def restart(self, cloud: str | None = None, *, renumber: bool = False) -> None:
        """Crash a cloud, or all, and start a new session. `renumber` moves every Product ID."""
        with self._access() as market:
            for each in find_clouds(market, cloud):
                for line in (line for gateway in each.gateways for line in gateway.lines):
                    for connection in list(line.connections):
                        connection.drop()
                day.restart(each, renumber=renumber)

    def answer_next(self, request: RequestKind, status: Status | str = "I", times: int = 1) -> None:
        """Answer the next "cancel", "reset", "quotes" or "equote" with a status, and do nothing.

        The default, I, is "still in progress" for a cancel or a reset. Any letter will do.
        """
        letter = status.letter if isinstance(status, Status) else status
        request = cast(RequestKind, spelling_in(get_args(RequestKind), request))
        if request not in get_args(RequestKind):
            raise InvalidArgument(f"{brief(request)} is not one of {get_args(RequestKind)}.")
        if not (isinstance(letter, str) and len(letter) == 1 and "!" <= letter <= "~"):
            raise InvalidArgument(f"status must be the letter of a failure, not {brief(status)}.")
        with self._access() as market:
            market.script(request, letter * parse_whole(times, "times", 1, 1_000_000))

    def send(self, port: str, message: bytes, *, sequenced: bool = True) -> None:
        """Send any bytes as an application message, to see what a client makes of them."""
        if not isinstance(message, bytes) or len(message) > _LONGEST_MESSAGE:
            raise InvalidArgument(f"A message is up to {_LONGEST_MESSAGE:,} bytes.")
        with self._access() as market:
            find_line(market, port).gateway.send(message, sequenced=sequenced)


def _switch_to(line: Line) -> None:
    if line.in_backup_mode:
        for connection in list(line.gateway.active.connections):
            connection.drop()
        line.gateway.active = line
