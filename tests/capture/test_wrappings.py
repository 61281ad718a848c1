"""A wrapping that is not read is named, with what to do about it."""

import bz2
import gzip
import io
import lzma
import struct
import tarfile
import zipfile

import pytest

from meiclient.capture import CaptureError, Reader, Skip
from meiclient.wire import mach
from tests.capture.build import ethernet, fills, ip, pcap, read, tcp
from tests.cli.firm_files import error_of, run

PACKET = tcp(1000, fills(1)[0])
FRAME = ethernet(PACKET)
CAPTURE = pcap([PACKET])


def zipped():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("day.pcap", CAPTURE)
    return data.getvalue()


def tarred(mode):
    with tarfile.open(fileobj=(data := io.BytesIO()), mode=mode) as archive:
        member = tarfile.TarInfo("day.pcap")
        member.size = len(CAPTURE)
        archive.addfile(member, io.BytesIO(CAPTURE))
    return data.getvalue()


FILES = [
    (bytes.fromhex("28b52ffd0458") + CAPTURE, "compressed with zstd", "zstd -d"),
    (bytes.fromhex("502a4d18040000004100000028b52ffd"), "compressed with zstd", "zstd -d"),
    (bytes.fromhex("04224d186440a7") + CAPTURE, "compressed with lz4", "lz4 -d"),
    (lzma.compress(CAPTURE, preset=0), "compressed with xz", "xz -d"),
    (lzma.compress(CAPTURE, lzma.FORMAT_ALONE, preset=0), "compressed with LZMA", "xz -d"),
    (bz2.compress(CAPTURE), "compressed with bzip2", "bzip2 -d"),
    (gzip.compress(gzip.compress(CAPTURE)), "gzip inside gzip", "gzip -d"),
    (zipped(), "a zip archive", "unzip"),
    (tarred("w"), "a tar archive", "tar -xf"),
    (tarred("w:gz"), "a tar archive", "tar -xf"),
    (b"7z\xbc\xaf'\x1c", "a 7z archive", "7z x"),
    (b"snoop\0\0\0\0\0\0\2", "a snoop capture", "editcap -F pcapng"),
]


@pytest.mark.parametrize(("data", "name", "command"), FILES, ids=[each[1] for each in FILES])
def test_file_is_named_with_the_command_that_unpacks_it(tmp_path, data, name, command):
    with pytest.raises(CaptureError, match=f"it is {name}, .* first: {command} FILE"):
        read(data)
    (path := tmp_path / "day.pcap").write_bytes(data)
    assert f"it is {name}, which is not read" in error_of("decode", path)
    assert f"it is {name}, which is not read" in error_of("report", path)


def over_ip(protocol, payload):
    return ethernet(ip(protocol, payload, bytes([10, 9, 0, 1]), bytes([10, 9, 0, 2])))


def over_udp(port, payload):
    return over_ip(17, struct.pack(">4H", 50000, port, 8 + len(payload), 0) + payload)


FRAMES = [
    ("ERSPAN", over_ip(47, bytes.fromhex("000088be") + FRAME)),
    ("ERSPAN", over_ip(47, bytes.fromhex("100088be 00000001 1000000100000000") + FRAME)),
    ("ERSPAN", over_ip(47, bytes.fromhex("100022eb 00000001 20000001") + bytes(8) + FRAME)),
    ("GRE", over_ip(47, bytes.fromhex("00000800") + PACKET)),
    ("IP-in-IP", over_ip(4, PACKET)),
    ("IPsec", over_ip(50, bytes(40))),
    ("VXLAN", over_udp(4789, bytes.fromhex("08000000 00002a00") + FRAME)),
    ("Geneve", over_udp(6081, bytes.fromhex("01006558 00002a00 01020300") + FRAME)),
    ("TZSP", over_udp(37008, bytes.fromhex("01000001 01") + FRAME)),
    ("MPLS", bytes(12) + bytes.fromhex("8847 00010140") + PACKET),
    ("MPLS", bytes(12) + bytes.fromhex("81000007 8847 00010140") + PACKET),
    ("PPPoE", bytes(12) + bytes.fromhex("8864 110000010000 0021") + PACKET),
    ("an Arista timestamp header", bytes(12) + bytes.fromhex("d28b 00010010") + FRAME[4:]),
]


@pytest.mark.parametrize(("name", "frame"), FRAMES, ids=[each[0] for each in FRAMES])
def test_frame_is_counted_under_its_wrapping_and_the_others_are_read(name, frame):
    reader = Reader(io.BytesIO(pcap([frame, FRAME, frame], 1)), feed="tom")
    assert [record.type for record in reader] == ["Execution"]
    assert {each.name: count for each, count in reader.wrappings.items()} == {name: 2}
    assert reader.skipped == {Skip.WRAPPED: 2}


@pytest.mark.parametrize(("port", "sequence"), [(4789, 8), (6081, 0x58650000), (37008, 0x01000001)])
def test_feed_on_a_tunnels_port_is_still_read(port, sequence):
    (record,), skipped = read(pcap([over_udp(port, mach.frame(sequence, 0, 1))], 1), feed="tom")
    assert (record.sequence, skipped) == (sequence, {})


@pytest.mark.parametrize("command", ["decode", "report"])
def test_commands_name_each_wrapping_and_say_what_to_do(tmp_path, command):
    (tmp_path / "mirror").write_bytes(pcap([FRAMES[0][1]] * 3, 1))
    (tmp_path / "card").write_bytes(pcap([FRAME], 197))
    assert run(command, tmp_path / "mirror", tmp_path / "card").stderr.splitlines()[:4] == [
        "Skipped frames of an unsupported link type: 1",
        "  1 in link type 197 (ERF). Capture on an Ethernet interface, or with tcpdump -i any.",
        "Skipped frames in a tunnel or under a header that is not read: 3",
        "  3 in ERSPAN. Cut off the outer headers with editcap -C, or capture on the host itself.",
    ]


def test_report_warns_that_a_tunnel_may_hide_fills():
    assert "may be incomplete" in run("report", "-", input=pcap([FRAMES[0][1]], 1)).stderr


@pytest.mark.parametrize("others", [[], [over_udp(53, b"x")]])
def test_replay_that_finds_no_feed_names_the_tunnel(tmp_path, others):
    (path := tmp_path / "day.pcap").write_bytes(pcap([dict(FRAMES)["VXLAN"], *others], 1))
    (config := tmp_path / "feeds.toml").write_text(
        'mpids = ["MM01"]\n[[clouds]]\nname = "1"\n'
        '[[clouds.feeds]]\nkind = "tom"\na = "127.0.0.1:5001"\n'
    )
    assert "frames in VXLAN are not read. Cut off" in run("feed", config, "--capture", path).stderr
