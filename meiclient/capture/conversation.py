"""One TCP connection, from segments to records."""

from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from meiclient.capture.applications import CTD, MEI, Application, Listing, named_by
from meiclient.capture.boundaries import PacketFinder
from meiclient.capture.links import ACK, FIN, SYN, Segment
from meiclient.capture.problems import Skip
from meiclient.capture.records import Gap, Malformed, Record
from meiclient.capture.tcp import Piece, Reassembler
from meiclient.wire import WireError, mei, refresh, sesm

#: Far more than all ports have in flight; these bound what a one-sided capture can pile up.
_MAX_UNANSWERED = 16_384
_MAX_REQUEST_SIZE = 1024
_ID_AT = mei.BulkQuote.layout.offset("client_message_id")  # the same in every request and response
_RESPONSES = {cls for cls in mei.MESSAGES if cls.__name__.endswith("Response")}
_FIRM_PACKETS = (
    sesm.LoginRequest,
    sesm.LogoutRequest,
    sesm.ClientHeartbeat,
    sesm.RetransmissionRequest,
)

#: The requests of every connection, oldest first, by connection and Client Message ID.
Unanswered = OrderedDict[tuple[object, bytes], Record]


class _Direction:
    def __init__(self, segment: Segment, sequence: int, skipped: Counter[Skip]) -> None:
        self.source, self.destination = segment.source, segment.destination
        self.syn = segment.sequence if segment.flags & SYN else None
        self.stream = Reassembler(sequence, skipped)
        self.packets = PacketFinder(skipped, at_start=self.syn is not None)


class Conversation:
    """Follows both directions, and remembers what the login and the requests said."""

    def __init__(
        self,
        port: str,
        listing_of: Callable[[str], Listing],
        unanswered: Unanswered,
        skipped: Counter[Skip],
    ) -> None:
        self._port = port
        self._listing_of = listing_of
        self._skipped = skipped
        self._directions: dict[str, _Direction] = {}
        self._application: Application | None = MEI  # until a login says otherwise
        self._server: str | None = None
        self._session: int | None = None
        self._listing = Listing()
        self._unanswered = unanswered
        self._key = object()  # not `self`, whose buffers its requests would then keep alive

    @property
    def held(self) -> int:
        """The memory taken by segments that wait behind holes."""
        return sum([direction.stream.held for direction in self._directions.values()])

    def is_ended_by(self, segment: Segment) -> bool:
        """Whether this segment opens a new connection between the same two addresses."""
        direction = self._directions.get(segment.source)
        return bool(segment.flags & SYN and direction and direction.syn != segment.sequence)

    def add(self, time: int, segment: Segment) -> Iterator[Record]:
        assert segment.sequence is not None
        sequence = segment.sequence + bool(segment.flags & SYN)
        if not (segment.data or segment.snapped or segment.flags & (SYN | FIN)):
            return
        direction = self._directions.get(segment.source)
        if direction is None:
            direction = _Direction(segment, sequence, self._skipped)
            self._directions[segment.source] = direction
            if segment.flags & SYN:
                self._orient(direction, from_firm=not segment.flags & ACK)
        yield from self._read(direction, direction.stream.add(time, sequence, segment.data))
        if segment.snapped:  # marks the hole, which no later segment may come to reveal
            end = sequence + len(segment.data) + segment.snapped
            yield from self._read(direction, direction.stream.add(time, end, b""))
        if self._port and direction.stream.held:  # a journal is in order, so its holes are final
            yield from self.give_up()

    def give_up(self) -> Iterator[Record]:
        """Stop waiting for missing segments."""
        for direction in self._directions.values():
            yield from self._read(direction, direction.stream.give_up())

    def finish(self) -> Iterator[Record]:
        yield from self.give_up()
        for direction in self._directions.values():
            direction.packets.interrupt()

    def _read(self, direction: _Direction, pieces: Iterable[Piece]) -> Iterator[Record]:
        for time, missing, data in pieces:
            if missing:
                direction.packets.interrupt()
                yield self._holding(direction, time, "tcp", Gap(missing))
            for kind, payload in direction.packets.feed(data):
                try:
                    record = self._packet(direction, time, kind, payload)
                except WireError as error:
                    self._skipped[Skip.MALFORMED] += 1
                    record = self._holding(direction, time, "sesm", Malformed(str(error)))
                if record:
                    yield record

    def _packet(self, direction: _Direction, time: int, kind: int, payload: bytes) -> Record | None:
        if kind not in (sesm.SEQUENCED, sesm.UNSEQUENCED):
            packet = sesm.decode(kind, payload)
            self._follow(direction, packet)
            data = b"" if isinstance(packet, sesm.LoginRequest) else bytes((kind,)) + payload
            return self._holding(direction, time, "sesm", packet, code=chr(kind), data=data)
        if self._application is None:
            self._skipped[Skip.OTHER_PROTOCOL] += 1
            return None
        if kind == sesm.SEQUENCED:
            self._orient(direction, from_firm=False)
            return self._message(direction, time, self._application, *sesm.split_sequenced(payload))
        if self._application in (MEI, CTD):
            return self._message(direction, time, self._application, None, payload)
        answer = direction.source == self._server
        message = refresh.decode(payload) if answer else refresh.RefreshRequest.decode(payload)
        if isinstance(message, refresh.RefreshResponse):
            return self._message(
                direction, time, self._application, message.sequence, message.message
            )
        return self._holding(direction, time, self._application.name, message, data=payload)

    def _follow(self, direction: _Direction, packet: object) -> None:
        if not isinstance(packet, sesm.DebugText | sesm.Unknown):
            self._orient(direction, from_firm=isinstance(packet, _FIRM_PACKETS))
        if isinstance(packet, sesm.LoginRequest):
            self._application = named_by(packet.application_protocol)
        elif isinstance(packet, sesm.LoginResponse) and packet.status.ok:
            self._enter(packet.session)

    def _message(
        self,
        direction: _Direction,
        time: int,
        application: Application,
        sequence: int | None,
        data: bytes,
    ) -> Record:
        cls = application.identify(data)
        if cls.route:
            self._orient(direction, from_firm=cls.route is mei.Route.FIRM)
        if cls is mei.SystemState and self._session is None:
            self._enter(mei.SystemState.decode(data).session)
        self._listing.learn(cls, data)
        request_key = self._key, data[_ID_AT : _ID_AT + 4]
        record = self._record(
            direction,
            time=time,
            protocol=application.name,
            type=cls.__name__,
            code=data[: application.code_size].decode("latin-1"),
            data=data,
            sequence=sequence,
            request=self._unanswered.pop(request_key, None) if cls in _RESPONSES else None,
            decode=application.decode,
        )
        if cls.route is mei.Route.FIRM and len(data) <= _MAX_REQUEST_SIZE:
            self._unanswered[request_key] = record
            if len(self._unanswered) > _MAX_UNANSWERED:
                self._unanswered.popitem(last=False)
        return record

    def _enter(self, session: int) -> None:
        self._session = session
        self._listing.enter(session)

    def _orient(self, direction: _Direction, *, from_firm: bool) -> None:
        if self._server is None:
            self._server = direction.destination if from_firm else direction.source
            # Only a journal says which ports share a cloud, and no name is better than a wrong one.
            self._listing = self._listing_of(self._port.rpartition("/")[0] or self._server)

    def _holding(
        self, direction: _Direction, time: int, protocol: str, message: object, **more: Any
    ) -> Record:
        name = type(message).__name__
        return self._record(
            direction, time=time, protocol=protocol, type=name, decode=lambda _: message, **more
        )

    def _record(self, direction: _Direction, **fields: Any) -> Record:
        return Record(
            source=direction.source,
            destination=direction.destination,
            port=self._port,
            from_firm=None if self._server is None else direction.source != self._server,
            session=self._session,
            contracts=self._listing.contracts,
            **fields,
        )
