"""Each message once, whatever TCP did; a hole is reported and never padded."""

import io
import random

import pytest

from meiclient.capture import Gap, Reader, Skip, reader
from meiclient.wire import sesm
from tests.capture.build import FIN, FIRM, SYN, fills, message, pcap, read, segments, sequences, tcp

PACKETS = fills(10)
SIZE = len(PACKETS[0])
STREAM = b"".join(PACKETS)
ALL = list(range(1, 11))


@pytest.mark.parametrize("start", [1000, 2**32 - 300, 2**32])
@pytest.mark.parametrize("seed", range(5))
def test_segments_repeated_reordered_overlapping_and_across_a_wrap(seed, start):
    rng = random.Random(seed)
    frames = segments(STREAM, 50, start) * 2 + segments(STREAM, rng.randint(1, 90), start)
    rng.shuffle(frames)
    records, skipped = read(pcap([tcp(start - 1, flags=SYN), *frames]))
    assert sequences(records) == ALL
    assert skipped == {Skip.REPEATED: 2 * len(STREAM)}


def test_message_that_waited_for_an_earlier_segment_gets_that_ones_time():
    one, two, three = segments(STREAM, SIZE)[:3]
    records, _ = read(pcap([one, three, two]))
    assert [record.time - records[0].time for record in records] == [0, 2000, 2000]


def test_hole_is_reported_and_reading_resumes_at_the_next_whole_message():
    frames = segments(STREAM, 50)
    del frames[3]
    records, skipped = read(pcap(frames))
    assert sequences(records) == [1, 2, Gap(50), 5, 6, 7, 8, 9, 10]
    assert skipped == {Skip.MISSING: 50, Skip.PARTIAL: 2 * SIZE - 50}


def test_lost_tail_is_revealed_by_the_fin():
    records, _ = read(pcap([tcp(1000, PACKETS[0]), tcp(1000 + len(STREAM), flags=FIN)]))
    assert sequences(records) == [1, Gap(9 * SIZE)]


def test_hole_of_gigabytes_is_not_taken_for_a_repeat():
    records, _ = read(pcap([tcp(0, PACKETS[0]), tcp(3 * 2**30 + SIZE, PACKETS[1])]))
    assert sequences(records) == [1, Gap(3 * 2**30), 2]


def test_snap_length_leaves_a_hole():
    records, skipped = read(pcap([tcp(1000, STREAM)[: -SIZE - 5]]))
    assert sequences(records) == [*ALL[:8], Gap(SIZE + 5)]
    assert skipped[Skip.SNAPPED] == 1


def test_old_hole_is_given_up_and_its_bytes_are_not_read_out_of_order():
    frames = segments(STREAM, SIZE)
    records, skipped = read(pcap([frames[0], *frames[2:], frames[1]], step=5 * 10**9))
    assert sequences(records) == [1, Gap(SIZE), *ALL[2:]]
    assert skipped == {Skip.MISSING: SIZE, Skip.LATE: SIZE}


def test_buffer_behind_a_hole_is_bounded(monkeypatch):
    monkeypatch.setattr(reader, "_MAX_HELD", 1000)
    frames = segments(STREAM, SIZE)
    first, second = io.BytesIO(pcap([frames[0], *frames[2:]])), io.BytesIO(pcap([]))
    records = Reader([first, second])
    assert sequences([next(records) for _ in range(3)]) == [1, Gap(SIZE), 3]
    assert second.tell() == 0, "it waited for the end of the input"


@pytest.mark.parametrize("size", [1, 7, 1460])
def test_mid_stream_start_at_any_byte_loses_only_the_broken_message(size):
    for start in range(1, SIZE + 1):
        records, skipped = read(pcap(segments(STREAM[start : 3 * SIZE], size)))
        assert sequences(records) == [2, 3]
        assert skipped[Skip.PARTIAL] == SIZE - start


def test_bytes_inside_a_message_are_not_taken_for_a_heartbeat():
    decoy = sesm.sequenced(1, message("EN", execution_id=0x30_0001_30_0001).encode())
    start = decoy.index(b"\1\0" + b"0")
    assert sequences(read(pcap([tcp(5, decoy[start:] + PACKETS[1])]))[0]) == [2]


def test_mid_stream_heartbeats_are_read_and_show_the_direction():
    beat = sesm.ServerHeartbeat()
    records, skipped = read(pcap([tcp(0, beat.encode()), tcp(3, beat.encode() + PACKETS[0])]))
    assert sequences(records) == [beat, beat, 1]
    assert [record.from_firm for record in records] == [False] * 3
    assert not skipped


def test_other_tcp_traffic_is_counted_and_not_decoded():
    noise = b"HTTP/1.1 200 OK\r\n" + random.Random(1).randbytes(100_000)
    frames = [tcp(999, flags=SYN), *segments(noise, 1460)]
    assert read(pcap(frames)) == ([], {Skip.NOT_SESM: len(noise)})


def test_addresses_used_again_start_a_new_stream():
    frames = [tcp(9, flags=SYN), tcp(10, PACKETS[0] + PACKETS[1][:9]), tcp(4, flags=SYN)]
    records, skipped = read(pcap([*frames, tcp(5, PACKETS[1])]))
    assert (sequences(records), skipped) == ([1, 2], {Skip.PARTIAL: 9})


def test_message_may_span_two_files():
    frames = segments(STREAM, 50)
    assert sequences(read(pcap(frames[:4]), pcap(frames[4:]))[0]) == ALL


def test_quiet_connections_are_let_go_and_a_busy_one_is_kept(monkeypatch):
    monkeypatch.setattr(reader, "_MAX_CONVERSATIONS", 3)
    frames = []
    for port, frame in enumerate(segments(STREAM, 50)):
        frames += [frame, tcp(0, PACKETS[0][:20], target=(FIRM[0], port))]
    records = Reader(io.BytesIO(pcap(frames)))
    assert sequences([next(records) for _ in ALL]) == ALL
    assert records.skipped[Skip.PARTIAL] >= 200
