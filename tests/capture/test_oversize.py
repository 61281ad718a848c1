"""A small file that unpacks to gigabytes is refused at once, and a large real one is read."""

import gzip
import io
import random
import struct

import pytest

from meiclient.capture import CaptureError, Reader, conversation, expansion
from meiclient.wire import mach, sesm
from tests.capped import run_command, run_python
from tests.capture.build import block, fills, message, pcap, pcapng, section, tcp, udp
from tests.capture.test_messages import notice, talk

EMPTY = "the record at byte 24 starts a run of over 1,000 empty ones"
RECORDS = "it unpacks to more records than it has bytes"
BYTES = "it unpacks to over 100 times its size"


def repeated(start, unit):
    """A gzip file of a few megabytes at most, which unpacks to two gigabytes."""
    return gzip.compress(start) + gzip.compress(unit * (2_000_000 // len(unit))) * 1000


def frames(frame):
    return repeated(pcap([]), pcap([frame])[24:])


def heartbeats():
    beats = sesm.ServerHeartbeat().encode() * 20_000
    return gzip.compress(pcap([tcp(n * len(beats), beats) for n in range(60)]))


BOMBS = {
    "zeros": (lambda: repeated(pcap([]), bytes(1000)), EMPTY),
    "tiny frames": (lambda: frames(b"x"), RECORDS),
    "large frames": (lambda: frames(tcp(0, bytes(60_000))), BYTES),
    "tiny blocks": (lambda: repeated(pcapng([]), block("<", 0xBAD, b"")), RECORDS),
    "large blocks": (lambda: repeated(pcapng([]), block("<", 0xBAD, bytes(999_000))), BYTES),
    "sections": (lambda: repeated(b"", section("<")), RECORDS),
    "options": (lambda: repeated(pcapng([]), block("<", 1, b"\1\0\0\0" * 200_000)), BYTES),
    "tiny messages": (heartbeats, RECORDS),
}


@pytest.mark.parametrize("name", BOMBS)
@pytest.mark.slow
def test_command_refuses_a_file_that_unpacks_to_too_much(tmp_path, name):
    make, told = BOMBS[name]
    (path := tmp_path / "day.pcap.gz").write_bytes(make())
    result = run_command("report" if name == "tiny messages" else "decode", path)
    assert result.returncode == 1
    assert told in result.stderr.splitlines()[-1]


def test_zeros_that_are_not_packed_are_refused_too(tmp_path):
    with open(tmp_path / "day.pcap", "wb") as file:
        file.write(pcap([]))
        file.truncate(1 << 31)
    assert EMPTY in run_command("report", tmp_path / "day.pcap").stderr


@pytest.mark.slow
def test_replay_of_a_feed_is_held_to_the_same_limits(tmp_path):
    (path := tmp_path / "day.pcap.gz").write_bytes(frames(udp(mach.frame(1, 0, 1) * 5000)))
    (config := tmp_path / "feeds.toml").write_text(
        'mpids = ["MM01"]\n[[clouds]]\nname = "1"\n'
        '[[clouds.feeds]]\nkind = "tom"\na = "239.0.0.1:5001"\ninterface = "127.0.0.1"\n'
    )
    result = run_command("feed", config, "--capture", path)
    assert result.returncode == 1
    assert BYTES in result.stderr


def test_library_gives_what_came_before_the_limit(tmp_path):
    start = pcap([tcp(0, fills(1)[0])])
    (path := tmp_path / "day.pcap.gz").write_bytes(repeated(start, bytes(1000)))
    code = (
        "import sys, meiclient.capture\n"
        "for record in meiclient.capture.Reader(open(sys.argv[1], 'rb')): print(record.type)"
    )
    result = run_python(code, path)
    assert result.stdout == "Execution\n"
    assert "CaptureError" in result.stderr


def test_limits_grow_with_the_file_so_a_real_one_of_any_size_is_read(monkeypatch):
    for name in "_FREE_BYTES", "_FREE_PACKET_BYTES", "_FREE_RECORDS":
        monkeypatch.setattr(expansion, name, 0)
    # Nothing that is really sent packs better than a feed's heartbeats.
    rng = random.Random(1)
    beat = pcap([udp(mach.frame(1, 0, 1))])[24:]
    times = [struct.pack("<II", second, rng.randrange(1000)) for second in range(5000)]
    data = gzip.compress(pcap([]) + b"".join(time + beat[8:] for time in times))
    assert sum(1 for _ in Reader(io.BytesIO(data), feed="tom")) == 5000
    with pytest.raises(CaptureError, match=BYTES):
        list(Reader(io.BytesIO(gzip.compress(pcap([]) + beat * 5000)), feed="tom"))


def test_messages_that_waited_behind_a_hole_count_too(monkeypatch):
    monkeypatch.setattr(expansion, "_FREE_RECORDS", 0)
    beat = sesm.ServerHeartbeat().encode()
    with pytest.raises(CaptureError, match=RECORDS):
        list(Reader(io.BytesIO(gzip.compress(pcap([tcp(0, beat), tcp(9, beat * 5000)])))))


def test_file_that_is_not_packed_has_no_limit(monkeypatch):
    for name in "_FREE_BYTES", "_FREE_PACKET_BYTES", "_FREE_RECORDS":
        monkeypatch.setattr(expansion, name, 0)
    data = pcap([udp(mach.frame(1, 0, 1))] * 100, step=0)
    assert sum(1 for _ in Reader(io.BytesIO(data), feed="tom")) == 100


def test_requests_that_await_an_answer_are_bounded_over_all_connections(monkeypatch):
    monkeypatch.setattr(conversation, "_MAX_UNANSWERED", 3)
    request = ">", sesm.unsequenced(message("eq", client_message_id=1).encode())
    talks = [talk(request, notice("ER", client_message_id=1), port=port) for port in range(5)]
    data = pcap([frame for turn in zip(*talks, strict=True) for frame in turn])
    answers = [record for record in Reader(io.BytesIO(data)) if record.code == "ER"]
    assert [each.request and each.request.destination for each in answers] == [
        *(None, None),
        *("10.0.0.2:2", "10.0.0.2:3", "10.0.0.2:4"),
    ]
