import errno
import logging
import os
import random
import shutil
import subprocess
import threading
import tracemalloc
import types
from concurrent.futures import ThreadPoolExecutor

import attrs
import pytest

from meiclient.capture import CaptureError, Gap, Note, Skip, segments
from meiclient.host.journal import journal as journal_module
from meiclient.host.journal.journal import Journal
from meiclient.model.journal_config import JournalConfig
from meiclient.wire import sesm
from meiclient.wire.codes import CloseReason
from tests.capture.build import OPEN, fills, message, read, sequences
from tests.capture.sample import SAMPLE, Port, write_day
from tests.host.hosts import PATIENCE, output_of, until
from tests.uncompiled import PRELUDE

LOCAL, REMOTE = ("10.0.0.1", 40000), ("10.0.0.2", 9001)
LOGIN = sesm.LoginRequest("1.1", "USER1", "COMP0001", "MEI2.2", 0, 1)


class Rig:
    """A journal with a clock that moves only when told to, and a disk that can fill or stall."""

    def __init__(self, directory, monkeypatch):
        self.directory, self.now, self.room, self.free = directory, OPEN, None, 10**12
        self.moving, self.stalled = threading.Event(), threading.Event()
        self.moving.set()
        write = os.pwrite

        def pwrite(descriptor, data, offset):
            if not self.moving.is_set():
                self.stalled.set()
                assert self.moving.wait(PATIENCE)
            if self.room is None:
                return write(descriptor, data, offset)
            if not self.room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            written = write(descriptor, data[: self.room], offset)
            self.room -= written
            return written

        monkeypatch.setattr(os, "pwrite", pwrite)
        monkeypatch.setattr(
            os, "statvfs", lambda _: types.SimpleNamespace(f_bavail=self.free, f_frsize=1)
        )
        self.journals = []

    def stall(self, journal):
        """Returns once the journal's thread is stuck in a write."""
        self.moving.clear()
        journal.note("stuck")
        journal.flush()
        assert self.stalled.wait(PATIENCE)

    def open(self, **settings):
        journal = self.start(**settings)
        journal.wait(PATIENCE)
        return journal

    def start(self, **settings):
        self.journals.append(
            Journal(self.directory, JournalConfig(**settings), clock=lambda: self.now)
        )
        return self.journals[-1]

    def files(self):
        return sorted(self.directory.iterdir())

    def read(self):
        return read(*(path.read_bytes() for path in self.files()))

    def messages(self):
        return [record.message for record in self.read()[0]]


def flush(journal):
    journal.flush()
    journal.wait(PATIENCE)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    rig = Rig(tmp_path / "journal", monkeypatch)
    yield rig
    rig.moving.set()
    for journal in rig.journals:
        journal.close()


def test_flush_hands_over_every_record_with_its_time_port_and_direction(rig):
    journal = rig.open()
    recorder = journal.connection("2/limited1", ("::1", 40000), ("fe80::2%eth0", 9001))
    recorder.sent(sesm.ClientHeartbeat().encode())
    rig.now += 1
    recorder.received(fills(1)[0])
    journal.note("kill SPY: déjà vu")
    assert rig.messages() == []
    flush(journal)
    records, skipped = rig.read()
    assert [(r.time - OPEN, r.port, r.source, r.from_firm, r.message) for r in records] == [
        (0, "2/limited1", "[::1]:40000", True, sesm.ClientHeartbeat()),
        (1, "2/limited1", "[fe80::2]:9001", False, message("EN", execution_id=1)),
        (1, "", "", None, Note("kill SPY: déjà vu")),
    ]
    assert not skipped


def test_empty_data_leaves_no_record_and_any_address_will_do(rig):
    journal = rig.open()
    recorder = journal.connection("1/full1", ("a host name", 1), ("::1", 2))
    recorder.sent(sesm.ClientHeartbeat().encode())
    recorder.received(b"")
    recorder.received(fills(1)[0])
    journal.close()
    assert [(r.time - OPEN, r.message) for r in rig.read()[0]] == [
        (0, sesm.ClientHeartbeat()),
        (0, message("EN", execution_id=1)),
    ]


def test_reconnection_from_the_same_address_at_the_same_instant_is_kept_apart(rig):
    journal = rig.open()
    for packet in fills(2):
        journal.connection("1/full1", LOCAL, REMOTE).received(packet)
    journal.close()
    assert sequences(rig.read()[0]) == [1, 2]


def test_burst_is_written_without_waiting_for_a_flush(rig):
    rig.open().connection("1/full1", LOCAL, REMOTE).received(fills(1)[0] * 3000)
    until(lambda: len(rig.read()[0]) == 3000)


@pytest.mark.parametrize("size", [1, 2, 5, 9, 13, 1000])
def test_credentials_are_blanked_however_they_are_split(rig, size):
    journal = rig.open()
    recorder = journal.connection("1/full1", LOCAL, REMOTE)
    goodbye = sesm.GoodBye(CloseReason.BAD_PACKET, "bad: user1COMP0001").encode()
    for record, data in (
        (recorder.sent, LOGIN.encode()),
        (recorder.received, fills(1)[0] + goodbye),
    ):
        for at in range(0, len(data), size):
            record(data[at : at + size])
            flush(journal)
    journal.note("GoodBye for USER1 (COMP0001), not USER10")
    journal.close()
    assert rig.messages() == [
        attrs.evolve(LOGIN, username="*****", computer_id="********"),
        message("EN", execution_id=1),
        sesm.GoodBye(CloseReason.BAD_PACKET, "bad: *************"),
        Note("GoodBye for ***** (********), not USER10"),
    ]


def test_username_spelt_like_the_mpid_leaves_the_messages_alone(rig):
    journal = rig.open()
    recorder = journal.connection("1/full1", LOCAL, REMOTE)
    recorder.sent(
        attrs.evolve(LOGIN, username="MM01").encode() + sesm.unsequenced(message("qq").encode())
    )
    recorder.received(fills(1)[0])
    journal.close()
    assert rig.messages()[1:] == [message("qq"), message("EN", execution_id=1)]


def test_echo_is_blanked_after_the_framing_is_lost(rig):
    journal = rig.open()
    Port(journal).recorder.received(b"\0\0\0 bad login USER1")
    journal.close()
    assert b"bad login *****" in rig.files()[0].read_bytes()


def test_files_rotate_by_size_and_each_reads_alone(rig):
    journal = rig.open(rotate_mb=1)
    recorder = journal.connection("1/full1", LOCAL, REMOTE)
    stream = (sesm.unsequenced(b"zz" + bytes(20_000)) + fills(1)[0]) * 150
    for at in range(0, len(stream), 70_001):
        recorder.received(stream[at : at + 70_001])
    journal.close()
    files = rig.files()
    assert [path.name for path in files] == [
        f"2027-01-15-093000-{os.getpid()}-0000{n}.pcapng" for n in (1, 2, 3)
    ]
    assert all(10**6 <= path.stat().st_size < 1.2 * 10**6 for path in files[:2])
    alone, _ = read(files[1].read_bytes())
    assert {record.port for record in alone} == {"1/full1"}
    assert len(alone) > 90
    assert sequences(rig.read()[0]).count(1) == 150


def test_exchange_midnight_starts_a_new_series(rig):
    journal = rig.open()
    for hours in (14, 1):  # 23:30, which is already tomorrow in UTC, and 00:30
        rig.now += hours * 3600 * 10**9
        journal.note("late")
        flush(journal)
    assert [path.name[:17] for path in rig.files()] == ["2027-01-15-093000", "2027-01-16-003000"]


def test_two_journals_never_share_a_file(rig):
    for journal in (rig.open(), rig.open()):
        journal.note("mine")
        journal.close()
    assert (len(rig.files()), rig.messages()) == (2, [Note("mine")] * 2)


@pytest.mark.parametrize(("keep_days", "kept"), [(None, [1, 12, 13, 14]), (2, [13, 14])])
def test_retention_deletes_only_old_journal_files_and_only_when_set(rig, keep_days, kept):
    rig.directory.mkdir()
    for day in (1, 12, 13, 14):
        (rig.directory / f"2027-01-{day:02}-093000-7-00001.pcapng").touch()
    (rig.directory / "2020-01-01-incident.pcapng").touch()
    journal = rig.open(keep_days=keep_days)
    for _ in range(5):
        flush(journal)
    expected = ["2020-01-01", *(f"2027-01-{day:02}" for day in [*kept, 15])]
    assert [path.name[:10] for path in rig.files()] == expected


@pytest.mark.parametrize("room", [0, 1, 150])
def test_full_disk_is_a_failure_until_there_is_room_and_loses_nothing(rig, room):
    journal = rig.open()
    recorder = journal.connection("1/full1", LOCAL, REMOTE)
    rig.room = room
    for index, packet in enumerate(fills(3)):
        recorder.received(packet)
        journal.connection(f"1/limited{index}", LOCAL, REMOTE)
        flush(journal)
        assert "No space left on device" in journal.failure
    rig.room = None
    flush(journal)
    records, skipped = rig.read()
    assert (journal.failure, skipped) == (None, {})
    assert sequences(records) == [
        1,
        2,
        3,
        Note("The journal is being written again; 0 records were lost."),
    ]


def test_long_outage_keeps_bounded_memory_and_leaves_a_hole(rig, monkeypatch):
    monkeypatch.setattr(journal_module, "_BACKLOG_BYTES", 500)
    journal, packets = rig.open(), fills(10)
    recorder = journal.connection("1/full1", LOCAL, REMOTE)
    for index, packet in enumerate(packets):
        rig.room = 0 if index < 9 else None
        recorder.received(packet)
        flush(journal)
    note = Note("The journal is being written again; 6 records were lost.")
    assert sequences(rig.read()[0]) == [1, 2, 3, note, Gap(6 * len(packets[0])), 10]


def test_only_the_journals_thread_touches_the_disk(rig, monkeypatch):
    threads = {}

    def watch(name, call):
        def watched(*arguments, **options):
            threads.setdefault(name, set()).add(threading.current_thread().name)
            return call(*arguments, **options)

        monkeypatch.setattr(os, name, watched)

    rig.directory.mkdir()
    (rig.directory / "2020-01-01-093000-7-00001.pcapng").touch()
    names = "mkdir", "listdir", "open", "pwrite", "fstat", "statvfs", "unlink", "close"
    for name in names:
        watch(name, getattr(os, name))
    journal = rig.start(keep_days=1)
    Port(journal).recorder.received(fills(1)[0] * 3000)
    journal.flush()
    journal.close()
    assert threads == {name: {"meiclient journal"} for name in names}


def test_short_stall_holds_up_no_caller_and_loses_nothing(rig):
    journal = rig.open()
    rig.stall(journal)
    recorder = Port(journal).recorder
    for packet in fills(3):
        recorder.received(packet)
        recorder.sent(sesm.unsequenced(b"zz" + bytes(60_000)) * 10)
        journal.flush()
    recorder.closed()
    assert (journal.failure, rig.messages()) == (None, [])
    rig.moving.set()
    journal.close()
    records = rig.read()[0]
    assert sequences(r for r in records if r.type == "Execution") == [1, 2, 3]
    assert sum(record.data.startswith(b"zz") for record in records) == 30


def test_long_stall_is_a_failure_in_bounded_memory_and_leaves_a_hole(rig, monkeypatch, caplog):
    monkeypatch.setattr(journal_module, "_STALLED_BYTES", 2 * 10**6)
    monkeypatch.setattr(journal_module, "_BACKLOG_BYTES", 4 * 10**6)
    journal, packet = rig.open(), sesm.unsequenced(b"zz" + bytes(49_995))
    recorder = Port(journal).recorder
    rig.stall(journal)
    tracemalloc.start()
    failures = []
    for _ in range(600):
        recorder.received(bytes(bytearray(packet)))  # a copy, as each read is
        failures.append(journal.failure)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 7 * 10**6  # of 30 MB
    assert failures[39] is None
    assert "more than 2 MB behind" in failures[75]
    assert not caplog.messages  # the log may be on the same disk

    rig.moving.set()
    flush(journal)
    recorder.received(sesm.GoodBye(CloseReason.ORDERLY, "bye USER1").encode())
    journal.close()
    records = rig.read()[0]
    lost = 600 - sum(record.data.startswith(b"zz") for record in records)
    assert (journal.failure, 400 < lost < 530) == (None, True)
    assert [r.message for r in records if isinstance(r.message, Note | Gap)] == [
        Note("stuck"),
        Note(f"The journal is being written again; {lost} records were lost."),
        Gap(lost * len(packet)),
    ]
    assert b"bye *****" in rig.files()[0].read_bytes()
    assert "New liquidity is refused" in caplog.messages[0]


def test_disk_that_hangs_from_the_start_is_a_failure_until_it_answers(rig):
    rig.moving.clear()
    journal = rig.start()
    journal.wait(0.01)
    assert "has not answered for 0.01 s" in journal.failure
    rig.moving.set()
    flush(journal)
    assert journal.failure is None


def test_close_gives_up_on_a_hung_disk_and_the_thread_finishes_later(rig, caplog):
    journal = rig.open()
    rig.stall(journal)
    journal.note("last")
    with ThreadPoolExecutor() as pool:
        pool.submit(journal.close, 0.01).result(PATIENCE)
    assert "last records may be lost" in caplog.text
    rig.moving.set()
    journal.close()
    assert {Note("stuck"), Note("last")} <= set(rig.messages())


def test_fault_in_the_thread_is_a_failure(rig, monkeypatch):
    journal = rig.open()
    monkeypatch.setattr(os, "pwrite", lambda *_: 1 / 0)
    journal.note("unlucky")
    flush(journal)
    assert "ZeroDivisionError" in journal.failure


FORKING = """
import os, pathlib, sys
from meiclient.host.journal.journal import Journal
from meiclient.model.journal_config import JournalConfig
journal = Journal(pathlib.Path(sys.argv[1]), JournalConfig())
journal.wait()
journal.note("before")
if not (child := os.fork()):
    journal.connection("1/full1", ("::1", 1), ("::1", 2)).sent(bytes(10**6))
    journal.note("child")
    journal.flush()
    journal.wait(1000)
    journal.close(1000)
    os._exit(journal.failure is not None)
assert os.waitpid(child, 0)[1] == 0
journal.note("after")
journal.close()
"""


def test_forked_child_neither_waits_nor_writes(rig):
    output_of(FORKING, rig.directory)
    assert rig.messages() == [Note("before"), Note("after")]


def test_unusable_folder_is_a_failure_at_once_and_can_be_mended(rig):
    rig.directory.write_text("a file in the way")
    journal = rig.open(keep_days=1)
    assert str(rig.directory) in journal.failure
    journal.note("kept")
    flush(journal)
    rig.directory.unlink()
    flush(journal)
    assert (journal.failure, rig.messages()[0]) == (None, Note("kept"))


def test_deleting_the_open_file_starts_another(rig):
    journal = rig.open()
    recorder = journal.connection("1/full1", LOCAL, REMOTE)
    shutil.rmtree(rig.directory)
    recorder.received(fills(1)[0])
    flush(journal)
    assert sequences(rig.read()[0]) == [1]


def test_low_disk_is_warned_of_every_five_minutes(rig, caplog):
    journal, warnings = rig.open(warn_free_mb=500), []
    for seconds, rig.free in ((0, 501 * 10**6), (10, 499 * 10**6), (290, 10**6), (10, 10**6)):
        rig.now += seconds * 10**9
        flush(journal)
        warnings.append(len(caplog.messages))
    assert warnings == [0, 1, 1, 2]
    assert "499 MB left" in caplog.messages[0]


def test_disk_that_will_fill_within_the_hour_is_warned_of(rig, caplog):
    journal, rig.free = rig.open(warn_free_mb=1), 183 * 10**6
    flush(journal)
    journal.connection("1/full1", LOCAL, REMOTE).received(bytes(10**6))
    journal.wait(PATIENCE)
    rig.now += 10 * 10**9
    flush(journal)
    ((_, level, text),) = caplog.record_tuples
    assert (level, "about 30 minutes" in text) == (logging.WARNING, True)


def test_disabled_or_closed_journal_ignores_everything(rig):
    disabled = rig.open(enabled=False)
    assert not rig.directory.exists()
    closed = rig.open()
    closed.close()
    for journal in (disabled, closed):
        Port(journal).recorder.closed()
        journal.note("unheard")
        flush(journal)
        assert journal.failure is None
    assert (len(rig.files()), rig.messages()) == (1, [])


def test_notes_from_another_thread_all_arrive_in_order(rig):
    journal, texts = rig.open(), [str(number) for number in range(3000)]
    thread = threading.Thread(target=lambda: [journal.note(text) for text in texts])
    thread.start()
    while thread.is_alive():
        flush(journal)
    journal.close()
    assert [note.text for note in rig.messages()] == texts


@pytest.mark.parametrize(
    "setting",
    [{"flush_ms": 0}, {"rotate_mb": 1.5}, {"keep_days": 0}, {"keep_days": True}, {"enabled": "no"}],
)
def test_bad_setting_is_refused_by_name(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        JournalConfig(**setting)


def test_format_1_is_still_read():
    records, skipped = read(SAMPLE.read_bytes())
    assert "".join(record.code or "-" for record in records) == "LRSUSUqqQRENEN-xqXRG"
    assert (records[6].contract(1).name, records[6].message.price) == (
        "SPY   270115C00600000",
        42000,
    )
    assert (records[8].message, skipped) == (Note("kill: end of day"), {})


def test_format_has_not_changed_without_a_new_version(tmp_path):
    write_day(tmp_path)
    assert next(tmp_path.iterdir()).read_bytes() == SAMPLE.read_bytes()


VARIED = """
import pathlib, random, sys
from meiclient.wire import sesm
from tests.capture.sample import Port, open_journal
rng, journal = random.Random(7), open_journal(pathlib.Path(sys.argv[1]))
recorders = [Port(journal).recorder, journal.connection("1/full1", ("::1", 1), ("::2", 2))]
for _ in range(1500):
    recorder, size = rng.choice(recorders), rng.choice([20] + [2000] * 99 + [65_500])
    text = rng.randbytes(rng.randrange(size)) + b"user1"
    packet = sesm.HEADER.pack(len(text) + 1, rng.choice(b"GTSU")) + text
    record, cut = rng.choice([recorder.sent, recorder.received]), rng.randrange(len(packet))
    record(packet[:cut])
    record(packet[cut:])
journal.close()
"""


@pytest.mark.skipif(segments.__file__.endswith(".py"), reason="there is only one form to run")
def test_compiled_and_plain_forms_write_the_same_file(tmp_path):
    files = []
    for name, prelude in ("built", ""), ("plain", PRELUDE):
        output_of(prelude + VARIED, tmp_path / name)
        files.append(next((tmp_path / name).iterdir()).read_bytes())
    assert files[0] == files[1]
    assert len(files[0]) > 10**6


def test_later_format_is_refused():
    with pytest.raises(CaptureError, match=r"format '2'.*Upgrade"):
        read(SAMPLE.read_bytes().replace(b"journal 1", b"journal 2"))


def test_journal_cut_at_any_byte_reads_up_to_the_cut():
    data, counts = SAMPLE.read_bytes(), []
    whole, _ = read(data)
    for cut in range(0, len(data), 3):
        records, skipped = read(data[:cut])
        assert records == whole[: len(records)]
        assert set(skipped) <= {Skip.CUT_OFF}
        counts.append(len(records))
    assert set(counts) == set(range(len(whole) + 1))


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_finds_no_fault_and_reassembles_the_same_bytes(rig):
    rng, expected = random.Random(4), []
    rig.now = OPEN | 0xFFFF_F000  # so that the sequence numbers wrap
    journal = rig.open()
    for hosts in (("10.0.0.1", "10.0.0.2"), ("::1", "2001:db8::2")):
        recorder = journal.connection("1/full1", (hosts[0], 40000), (hosts[1], 9001))
        sent, received = b"", b""
        for size in (3, 854, 1, 2, 140_000, 1460):
            out, back = sesm.unsequenced(rng.randbytes(size % 999)), rng.randbytes(size)
            recorder.sent(out)
            recorder.received(back)
            sent, received = sent + out, received + back
        recorder.closed()
        expected.append((sent.hex(), received.hex()))
    journal.note("kill SPY: a drill")
    journal.close()

    command = [
        "tshark",
        "-n",
        "-r",
        rig.files()[0],
        "-o",
        "ip.check_checksum:TRUE",
        "-P",
        "-t",
        "e",
    ]
    for statistic in ("expert,warn", "follow,tcp,raw,0", "follow,tcp,raw,1"):
        command += ["-z", statistic]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert not {"Errors", "Warns"} & set(output.split())
    assert "kill SPY: a drill" in output
    assert f"{rig.now // 10**9}.{rig.now % 10**9:09}" in output
    followed = []
    for stream in output.split("Node 1:")[1:]:
        lines = stream.split("\n=")[0].splitlines()[1:]  # the second node's are indented
        sides = ("".join(x.strip() for x in lines if x.startswith("\t") == back) for back in (0, 1))
        followed.append(tuple(sides))
    assert sorted(followed) == sorted(expected)
