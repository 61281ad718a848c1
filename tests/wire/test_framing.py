"""SesM's stream and MACH's datagrams."""

import itertools
import traceback

import attrs
import pytest

from meiclient.wire import WireError, mach, sesm
from tests.wire.vectors import example, vectors

PACKETS = [bytes.fromhex(vector["hex"]) for vector in vectors("sesm")]
STREAM = b"".join(PACKETS)
RAW = [(packet[2], packet[3:]) for packet in PACKETS]


def read(*pieces):
    framer = sesm.Framer()
    return [raw for piece in pieces for raw in framer.feed(piece)]


def test_any_two_cuts_give_the_same_packets():
    for a, b in itertools.combinations_with_replacement(range(len(STREAM) + 1), 2):
        assert read(STREAM[:a], STREAM[a:b], STREAM[b:]) == RAW


def test_one_byte_at_a_time_gives_the_same_packets():
    assert read(*(bytes([byte]) for byte in STREAM)) == RAW


def test_part_of_a_packet_waits():
    framer = sesm.Framer()
    assert list(framer.feed(STREAM + STREAM[:5])) == RAW
    assert framer.pending == 5


def test_packets_that_were_not_taken_come_first_next_time():
    framer = sesm.Framer()
    assert next(framer.feed(STREAM)) == RAW[0]
    assert list(framer.feed(STREAM)) == RAW[1:] + RAW


def test_receive_buffer_may_be_reused_at_once():
    buffer = bytearray(STREAM)
    packets = sesm.Framer().feed(memoryview(buffer))
    buffer[:] = bytes(len(buffer))
    assert list(packets) == RAW


def test_zero_length_stops_the_stream_after_the_packets_before_it():
    framer = sesm.Framer()
    packets = framer.feed(PACKETS[0] + b"\0\0" + PACKETS[1])
    assert next(packets) == RAW[0]
    for rest in (packets, framer.feed(STREAM)):
        with pytest.raises(WireError, match="length 0"):
            next(rest)


def test_longest_packet_passes_and_a_longer_one_is_refused():
    assert read(sesm.unsequenced(bytes(65534))) == [(sesm.UNSEQUENCED, bytes(65534))]
    with pytest.raises(WireError, match="65534 bytes"):
        sesm.unsequenced(bytes(65535))


def test_helpers_wrap_and_unwrap_a_message():
    packet = example("sesm", "S")
    assert sesm.sequenced(1, packet[11:]) == packet
    assert sesm.split_sequenced(packet[3:]) == (1, packet[11:])
    assert sesm.unsequenced(example("sesm", "U")[3:]) == example("sesm", "U")
    with pytest.raises(WireError):
        sesm.sequenced(-1, b"")
    with pytest.raises(WireError):
        sesm.split_sequenced(bytes(7))


def test_unknown_packet_type_is_kept():
    assert sesm.decode(ord("?"), b"new") == sesm.Unknown(b"?", b"new")


@pytest.mark.parametrize("secret", ["HUSH" + "HUSHHUSH", "HUSH" + "é"])
@pytest.mark.parametrize("field", ["username", "computer_id"])
def test_credentials_are_in_no_repr_or_error(field, secret):
    login = attrs.evolve(sesm.decode(*RAW[0]), **{field: secret})
    with pytest.raises(WireError, match=field) as caught:
        login.encode()
    shown = repr(login) + "".join(traceback.format_exception(caught.value))
    assert not any(text in shown for text in ("HUSH", "USER1", "COMP0001"))


def test_datagram_holds_several_packets():
    datagram = example("mach", "3") + example("mach", "0")
    assert list(mach.split(datagram)) == [(9, 3, 2, example("tom", "1")), (9, 0, 2, b"")]


@pytest.mark.parametrize("tail", [b"\0", bytes(12), mach.HEADER.pack(1, 13, 3, 1)])
def test_impossible_mach_length_is_refused_after_the_packets_before_it(tail):
    packets = mach.split(example("mach", "0") + tail)
    assert next(packets) == (9, 0, 2, b"")
    with pytest.raises(WireError):
        next(packets)


def test_mach_value_that_does_not_fit_is_refused():
    with pytest.raises(WireError):
        mach.Packet(1, mach.PacketType.DATA, 256).encode()
