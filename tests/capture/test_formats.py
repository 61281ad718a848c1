"""Every form of file and link layer gives the same messages."""

import gzip
import io
import struct
from pathlib import Path

import pytest

from meiclient.capture import CaptureError, Reader, Skip
from meiclient.model.errors import InvalidArgument
from meiclient.wire import sesm, tom
from meiclient.wire.codes import SystemStatus
from tests.capture.build import (
    OPEN,
    block,
    ethernet,
    fills,
    ip,
    message,
    pcap,
    pcapng,
    read,
    section,
    sequences,
    tcp,
    udp,
)

FRAMES = [tcp(1000 + index * len(packet), packet) for index, packet in enumerate(fills(4))]
VLAN, OUTER_VLAN = b"\x81\x00\x00\x07", b"\x88\xa8\x00\x08"


def linked(link_type, wrap):
    return pcap([wrap(frame) for frame in FRAMES], link_type)


def ipv6(packet):
    payload = bytes([6, 0, 1, 4, 0, 0, 0, 0]) + packet[20:]  # after a hop-by-hop header
    return struct.pack(">IHBB", 6 << 28, len(payload), 0, 64) + bytes(range(32)) + payload


FORMS = {
    "microseconds, little-endian": pcap(FRAMES),
    "microseconds, big-endian": pcap(FRAMES, order=">"),
    "nanoseconds, little-endian": pcap(FRAMES, nanoseconds=True),
    "nanoseconds, big-endian": pcap(FRAMES, order=">", nanoseconds=True),
    "pcapng, two interfaces": pcapng(FRAMES),
    "pcapng, big-endian": pcapng(FRAMES, ">"),
    "pcapng, two sections": pcapng([], ">") + pcapng(FRAMES),
    "Ethernet": linked(1, ethernet),
    "VLAN": linked(1, lambda packet: ethernet(packet, VLAN)),
    "QinQ": linked(1, lambda packet: ethernet(packet, OUTER_VLAN + VLAN)),
    "SLL": linked(113, lambda packet: bytes(14) + b"\x08\x00" + packet),
    "SLL, VLAN": linked(113, lambda packet: bytes(14) + VLAN + b"\x08\x00" + packet),
    "SLL2": linked(276, lambda packet: b"\x08\x00" + bytes(18) + packet),
    "loopback": linked(0, lambda packet: b"\2\0\0\0" + packet),
    "IPv6": linked(101, ipv6),
    "segmentation offload": linked(101, lambda packet: packet[:2] + bytes(2) + packet[4:]),
    "gzip": gzip.compress(pcapng(FRAMES), mtime=0),
    "gzip, two members": gzip.compress(pcap(FRAMES)[:99]) + gzip.compress(pcap(FRAMES)[99:]),
}


class Trickle(io.RawIOBase):
    """A pipe that gives one byte at a time."""

    def __init__(self, data):
        self._source = io.BytesIO(data)

    def read(self, size):
        return self._source.read(1)


@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_messages_and_times(form, stream):
    reader = Reader(stream(FORMS[form]))
    assert [(record.time, record.message) for record in reader] == [
        (OPEN + 1000 * index, message("EN", execution_id=index + 1)) for index in range(4)
    ]
    assert not reader.skipped


def test_nanoseconds_are_exact():
    records, _ = read(pcap(FRAMES, nanoseconds=True, step=1))
    assert [record.time - OPEN for record in records] == [0, 1, 2, 3]


def test_simple_and_obsolete_packet_blocks_are_read():
    first, second = FRAMES[:2]
    old = block("<", 2, struct.pack("<HH4I", 0, 5, 0, 7, len(first), len(first)) + first)
    records, _ = read(pcapng([]) + old + block("<", 3, struct.pack("<I", len(second)) + second))
    assert [(record.sequence, record.time) for record in records] == [(1, 7000), (2, 7000)]


@pytest.mark.parametrize("write", [pcap, pcapng])
def test_file_cut_at_any_byte_reads_up_to_its_last_whole_record(write):
    data, ends = write(FRAMES), [len(write(FRAMES[:count])) for count in range(1, 5)]
    for cut in range(len(data)):
        records, skipped = read(data[:cut])
        assert len(records) == sum(end <= cut for end in ends)
        if cut > ends[0]:
            assert skipped[Skip.CUT_OFF] == (cut not in ends)


def test_cut_gzip_file_reads_up_to_the_cut_and_says_so():
    data, found = FORMS["gzip"], []
    for cut in range(len(data)):
        records, skipped = read(data[:cut])
        found.append(len(records))
        assert skipped == {Skip.CUT_OFF: 1}
    assert found == sorted(found)
    assert set(found) == {0, 1, 2, 3, 4}


class Endless:
    def __init__(self, start):
        self._start, self.reads = start, 0

    def read(self, size):
        self.reads += 1
        start, self._start = self._start, b""
        return start or bytes(size)


@pytest.mark.parametrize(
    "start",
    [
        pcap(FRAMES) + struct.pack("<4I", 0, 0, 2**31, 2**31),
        pcapng(FRAMES) + struct.pack("<3I", 6, 2**21, 0),
        pcapng(FRAMES) + struct.pack("<3I", 0xBAD, 2**31, 0),
        pcapng(FRAMES) + bytes(12),
    ],
    ids=["pcap", "packet block", "other block", "zeros"],
)
def test_absurd_length_is_refused_at_once_after_the_records_before_it(start):
    stream, records = Endless(start), []
    with pytest.raises(CaptureError, match=r"record at byte \d+ claims a length of"):
        records.extend(Reader(stream))
    assert (len(records), stream.reads) == (4, 1)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"time,price\n", "not a pcap"),
        (b"x", "not a pcap"),
        (gzip.compress(b"time,price\n"), "not a pcap"),
        (b"\x1f\x8bnot gzip", "gzip data is damaged"),
        (section("<") + block("<", 6, bytes(20)), "interface that was not declared"),
        (section("<") + block("<", 1, b""), "too short"),
        (pcapng([]) + block("<", 6, struct.pack("<5I", 0, 0, 0, 9, 9)), "claims a frame of 9"),
        (pcapng([]) + block("<", 6, struct.pack("<5I", 0, 2**31, 0, 0, 0)), "impossible time"),
        (section("<")[:-1] + b"\1", "does not end where it says"),
    ],
    ids=range(9),
)
def test_bad_file_gets_an_error_with_the_cause(data, cause):
    with pytest.raises(CaptureError, match=cause):
        read(data)


def test_frames_of_no_use_are_counted_by_cause():
    hosts = bytes(4), bytes(4)
    packets = [ip(1, bytes(8), *hosts), ip(17, bytes(8), *hosts, 0x2000), udp(b"x"), b"\x15" * 40]
    frames = [bytes(12) + b"\x08\x06", *map(ethernet, packets), ethernet(FRAMES[0])[:30]]
    records, skipped = read(pcap(frames, 1), pcap([b"radio"], 105), pcap(FRAMES))
    assert sequences(records) == [1, 2, 3, 4]
    causes = Skip.FRAGMENT, Skip.NO_FEED, Skip.BAD_FRAME, Skip.SNAPPED, Skip.LINK_TYPE
    assert skipped == {Skip.NOT_TCP_OR_UDP: 2} | dict.fromkeys(causes, 1)


@pytest.mark.parametrize("wrong", ["day.pcap", Path("day.pcap"), b"", io.StringIO(), ["day.pcap"]])
def test_path_or_text_stream_is_refused_with_advice(wrong):
    with pytest.raises(InvalidArgument, match=r"open\(path, 'rb'\)"):
        list(Reader(wrong))


def test_unknown_feed_is_refused():
    with pytest.raises(InvalidArgument, match="'opra' is not a feed"):
        Reader(io.BytesIO(), feed="opra")


REAL = Path(__file__).parents[3] / "shared" / "captures"


@pytest.mark.skipif(not REAL.is_dir(), reason="MIAX's own packets are not part of the project")
def test_real_miax_packets():
    def only(name):
        (record,), skipped = read((REAL / f"{name}.pcap").read_bytes(), feed="tom")
        assert not skipped
        return record

    beat, ignored = only("mach-heartbeat"), only("mach-heartbeat-session-0")
    assert (beat.type, beat.session, beat.sequence) == ("Heartbeat", 1, 1271)
    assert (ignored.type, ignored.session) == ("Heartbeat", 0)
    state = only("mach-system-state")
    assert (state.session, state.sequence) == (1, 1238)
    assert state.message == tom.SystemState(907695111, "CTOM1.0", 1, SystemStatus.TEST_STARTED)
    assert only("tcp-server-heartbeat-sll-vlan").message == sesm.ServerHeartbeat()
