"""Damaged input ends in a result or `CaptureError`, in bounded time and memory."""

import contextlib
import gzip
import io
import random
import time
import tracemalloc

import pytest

from meiclient.capture import CaptureError, Reader
from meiclient.capture.tally import Tally
from meiclient.cli.render.record_text import as_json, as_text
from meiclient.cli.render.report_tables import write_text
from meiclient.ops.record_filter import RecordFilter
from meiclient.ops.report import TABLES
from meiclient.wire import mach, sesm
from tests.capture.build import block, fills, pcap, pcapng, segments, udp
from tests.capture.sample import SAMPLE
from tests.wire.vectors import vectors

STREAM = b"".join(sesm.sequenced(1, bytes.fromhex(each["hex"])) for each in vectors("mei"))
FEED = [udp(mach.frame(1, 3, 1, bytes.fromhex(each["hex"]))) for each in vectors("mor")]
SEEDS = [
    pcap(segments(STREAM, 200)),
    pcapng(FEED),
    gzip.compress(pcap(FEED), mtime=0),
    SAMPLE.read_bytes(),
]


def damage(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 2, 5, 20])):
        at = rng.randrange(len(data))
        if rng.random() < 0.9:
            patch = rng.choice([rng.randbytes(1), rng.randbytes(1), b"\0\0", b"\xff" * 4, b"\x1b"])
            data[at : at + len(patch)] = patch
        else:
            data[at : at + rng.randrange(40)] = rng.randbytes(rng.randrange(40))
    return bytes(data)


def use(data):
    """All that the two commands do. Returns how many records there were."""
    tally, chosen, lines = Tally(), RecordFilter([], ["SPY"], "00:00", None), []
    with contextlib.suppress(CaptureError):
        for record in Reader(io.BytesIO(data), feed="mor"):
            tally.add(record)
            chosen.wants(record)
            lines.append(as_text(record, lambda _: True) + as_json(record, lambda _: True))
    tally.finish()
    out = io.StringIO()
    for name, table in TABLES.items():
        write_text(name, table(tally), out)
    assert ("".join(lines) + out.getvalue()).replace("\n", "").isprintable()
    return len(lines)


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_damaged_file_gives_a_result_or_a_clear_error(seed):
    rng, counts = random.Random(seed), set()
    for _ in range(100):
        start = time.process_time()
        counts.add(use(damage(rng, SEEDS[seed])))
        assert time.process_time() - start < 2
    assert len(counts) > 1, "the damage always stops the reader in the same place"


def peak(data):
    stream = io.BytesIO(data)
    tracemalloc.start()
    try:
        count = sum(1 for _ in Reader(stream))
        return count, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_gzip_bomb_is_read_in_constant_memory():
    padding = gzip.compress(block("<", 0xBAD, bytes(100_000)) * 10)
    count, memory = peak(gzip.compress(pcapng([])) + padding * 50)
    assert (count, memory < 3_000_000) == (0, True)


def test_long_stream_is_read_in_constant_memory():
    packet = sesm.sequenced(1, fills(1)[0][11:] + bytes(5000))
    count, memory = peak(pcap(segments(fills(1)[0] + packet * 1500, 30_000)))
    assert (count, memory < 3_000_000) == (1501, True)
