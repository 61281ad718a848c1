"""Round trips of any values, and any bytes giving a message or `WireError`."""

import contextlib
import random
import string

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meiclient.wire import WireError, ais, ctd, ctom, mach, mei, mor, refresh, sesm, tom
from meiclient.wire.fields import Integer, Letter, Text
from tests.wire.vectors import label, vectors

PROTOCOLS = {"mei": mei, "ais": ais, "mor": mor, "tom": tom, "ctom": ctom, "ctd": ctd}
MESSAGES = {cls: protocol for protocol in PROTOCOLS.values() for cls in protocol.MESSAGES}
MESSAGES |= dict.fromkeys(ctom.OLDER, ctom)
OLDER = {(cls.layout.code, cls.layout.size): cls for cls in ctom.OLDER}


def values(kind):
    match kind:
        case Integer():
            return st.integers(kind.low, kind.high)
        case Letter():
            return st.integers(0, 255).map(kind.codes.from_byte)
        case Text():
            return st.text(string.printable, max_size=kind.width).map(str.rstrip)
    return st.binary()


def records(cls):
    fields = {name: values(kind) for name, kind in cls.layout.kinds.items()}
    if entry := cls.layout.entry:
        fields[attrs.fields(cls)[-1].name] = st.lists(records(entry.cls), max_size=4).map(tuple)
    return st.builds(cls, **fields)


@pytest.mark.parametrize("cls", MESSAGES, ids=lambda cls: cls.__name__)
@settings(max_examples=8)
@given(data=st.data())
def test_message_survives_a_round_trip(cls, data):
    message = data.draw(records(cls))
    assert MESSAGES[cls].decode(message.encode()) == message


@settings(max_examples=50)
@given(st.lists(st.one_of(*map(records, sesm.PACKETS)), max_size=4), st.integers(1, 40))
def test_packets_survive_a_round_trip_in_pieces_of_any_size(packets, size):
    stream, framer = b"".join(packet.encode() for packet in packets), sesm.Framer()
    pieces = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert [sesm.decode(*raw) for piece in pieces for raw in framer.feed(piece)] == packets


@given(st.binary(max_size=100))
def test_arbitrary_bytes_give_only_the_documented_error(data):
    for protocol in (*PROTOCOLS.values(), mach, refresh):
        with contextlib.suppress(WireError):
            protocol.decode(data)
    with contextlib.suppress(WireError):
        for raw in sesm.Framer().feed(data):
            sesm.decode(*raw)


@pytest.mark.parametrize(
    "cls", [cls for cls in MESSAGES if cls not in ctom.OLDER], ids=lambda cls: cls.__name__
)
def test_arbitrary_bytes_after_a_real_type_code_give_that_type_or_the_error(cls):
    rng = random.Random(1)
    for length in range(cls.layout.size + 40):
        data = cls.layout.code + rng.randbytes(length)
        with contextlib.suppress(WireError):
            assert type(MESSAGES[cls].decode(data)) is OLDER.get((data[:1], len(data)), cls)


@pytest.mark.parametrize("vector", vectors(*PROTOCOLS), ids=label)
def test_short_message_is_refused_and_a_long_one_is_read(vector):
    decode, data = PROTOCOLS[vector["protocol"]].decode, bytes.fromhex(vector["hex"])
    message = decode(data)
    needed = message.layout.size if isinstance(message, mei.BulkQuoteResponse) else len(data)
    for length in range(needed):
        if (data[:1], length) not in OLDER:
            with pytest.raises(WireError):
                decode(data[:length])
    if not isinstance(message, mei.BulkQuote):
        assert decode(data + b"a later version's fields") == message
