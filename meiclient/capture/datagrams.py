"""One UDP datagram, from MACH packets to records."""

import functools
from collections import Counter
from collections.abc import Iterator

from meiclient.capture.applications import Application, Listing
from meiclient.capture.links import Segment
from meiclient.capture.problems import Skip
from meiclient.capture.records import Malformed, Record
from meiclient.wire import WireError, mach

CONTROL_TYPES: dict[int, str] = {
    mach.PacketType.HEARTBEAT: "Heartbeat",
    mach.PacketType.START_OF_SESSION: "StartOfSession",
    mach.PacketType.END_OF_SESSION: "EndOfSession",
}


def records(
    time: int, datagram: Segment, feed: Application, listing: Listing, skipped: Counter[Skip]
) -> Iterator[Record]:
    """Every packet as it was captured: a feed's A and B lines are not merged."""
    found = False
    try:
        for packet in mach.split(datagram.data):
            found = True
            yield _record(time, datagram, mach.Packet(*packet), feed, listing, skipped)
    except WireError:
        if not datagram.snapped:
            skipped[Skip.MALFORMED if found else Skip.NOT_MACH] += 1


def _record(
    time: int,
    datagram: Segment,
    packet: mach.Packet,
    feed: Application,
    listing: Listing,
    skipped: Counter[Skip],
) -> Record:
    if packet.session:  # session 0 is to be ignored, so it must not wipe the names
        listing.enter(packet.session)
    record = functools.partial(
        Record,
        time=time,
        source=datagram.source,
        destination=datagram.destination,
        from_firm=False,
        session=packet.session,
        sequence=packet.sequence,
        data=packet.message,
        contracts=listing.contracts,
    )
    if packet.kind != mach.PacketType.DATA:
        name = CONTROL_TYPES.get(packet.kind, "Unknown")
        return record(protocol="mach", type=name, decode=lambda _: packet)
    try:
        cls = feed.identify(packet.message)
    except WireError as error:
        skipped[Skip.MALFORMED] += 1
        malformed = Malformed(str(error))
        return record(protocol="mach", type="Malformed", decode=lambda _: malformed)
    if packet.session:
        listing.learn(cls, packet.message)
    return record(
        protocol=feed.name, type=cls.__name__, code=chr(packet.message[0]), decode=feed.decode
    )
