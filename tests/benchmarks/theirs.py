"""The rates of `nasdaq-protocols` on MEI's layouts, with no I/O and nothing else to do."""

import re
import time

from nasdaq_protocols import common

from meiclient.wire import mei

_NUMBERS = {"B": common.Byte, "I": common.UnsignedInt, "Q": common.UnsignedLong}


def _record(layout, more=()):
    fields = [
        common.Field(f"f{n}", _NUMBERS.get(kind) or common.FixedAsciiString(int(width or 1)))
        for n, (width, kind) in enumerate(re.findall(r"(\d*)([A-Za-z])", layout.struct.format))
    ]
    return type(layout.cls.__name__, (common.Record,), {"Fields": [*fields, *more]})


def _filled(record):
    """Its own fields, with small numbers and short texts."""
    numeric = tuple(_NUMBERS.values())
    own = [field for field in record.Fields if field.name.startswith("f")]
    return {field.name: 65 if field.type in numeric else "A" for field in own}


Quote = _record(mei.Quote.layout)
Block = _record(mei.BulkQuote.layout, [common.Field(f"q{n}", Quote) for n in range(50)])
Series = _record(mei.SeriesUpdate.layout)


def encode_rate(blocks):
    """Quotes a second, encoding a block whose records are already built."""
    block = Block(_filled(Block) | {f"q{n}": Quote(_filled(Quote)) for n in range(50)})
    assert Block.to_bytes(block)[0] == mei.BulkQuote.layout.size + 50 * mei.Quote.layout.size
    start = time.perf_counter()
    for _ in range(blocks):
        Block.to_bytes(block)
    return 50 * blocks / (time.perf_counter() - start)


def decode_rate(count):
    """Series updates a second."""
    size, data = Series.to_bytes(Series(_filled(Series)))
    assert size == mei.SeriesUpdate.layout.size
    start = time.perf_counter()
    for _ in range(count):
        Series.from_bytes(data)
    return count / (time.perf_counter() - start)
