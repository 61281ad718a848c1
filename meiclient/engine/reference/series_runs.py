"""Loads a run of series updates column by column, with no Python work per message.

A cloud's replay is mostly one such run, and each of its other ports then repeats it. Anything out
of the ordinary is left for `SeriesListing.on_series`, which decides on each message in full.
"""

import struct
from array import array

from meiclient.model.catalogue import Catalogue, Descriptions, closing_second
from meiclient.wire import mei, sesm
from meiclient.wire.codes import Activity, Code, Flag, Right
from meiclient.wire.errors import Unusable

_LAYOUT = mei.SeriesUpdate.layout
_MESSAGE = sesm.HEADER.size + sesm.SEQUENCE.size  # where it starts in a packet
_SIZE = _MESSAGE + _LAYOUT.size


def load_run(catalogue: Catalogue, cloud: str, packets: bytes, size: int, sequence: int) -> int:
    """Take the first of these packets, which are all of one size. Returns how many."""
    if size != _SIZE:
        return 0
    count = len(packets) // size

    def numbers(kind: str, at: int) -> "array[int]":
        width = array(kind).itemsize
        cells = bytearray(width * count)
        for byte in range(width):
            cells[byte::width] = packets[at + byte :: size]
        return array(kind, cells)

    def field(name: str, kind: str = "B") -> "array[int]":
        return numbers(kind, _MESSAGE + _LAYOUT.offset(name))

    def flags(name: str, true: Code) -> "array[int]":
        table = bytes(true.byte) + b"\1" + bytes(255 - true.byte)
        return array("B", field(name).tobytes().translate(table))

    def texts(name: str) -> list[bytes]:
        at, text = _MESSAGE + _LAYOUT.offset(name), _LAYOUT.kinds[name].format
        cell = f"{at}x{text}{size - at - struct.calcsize(text)}x"
        return [text for (text,) in struct.iter_unpack(cell, packets)]

    product_id = field("product_id", "I")
    if (
        numbers("Q", sesm.HEADER.size).tolist() != list(range(sequence, sequence + count))
        or field("type", "H").tobytes() != _LAYOUT.code * count
        or field("right").tobytes().translate(None, b"CP")
        or 0 in product_id
    ):
        return 0
    descriptions = Descriptions(
        product_id=product_id,
        updated=field("time", "Q"),
        active=flags("active", Activity.ACTIVE),
        closing_only=flags("closing_only", Flag.YES),
        long_term=flags("long_term", Flag.YES),
        tick_class=field("acceptance_increment"),
        posting_class=field("posting_increment"),
        priority_width=field("priority_width", "I"),
        closing_time=array("i", map(closing_second, texts("closing_time"))),
    )
    terms = texts("underlying"), texts("root"), texts("expiry"), field("strike", "I")
    try:
        return catalogue.load(cloud, *terms, flags("right", Right.CALL), descriptions)
    except Unusable:
        return 0
