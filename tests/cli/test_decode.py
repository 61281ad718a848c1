import gzip
import json
import sys

import pytest
from click.testing import CliRunner

from meiclient.cli.captures import Progress
from meiclient.cli.main import main
from meiclient.wire import mach, sesm
from meiclient.wire.codes import BlockStatus, CloseReason
from tests.capture.build import OPEN, message, pcap, tcp, udp
from tests.capture.sample import SAMPLE, Port, open_journal
from tests.wire.vectors import example


def decode(*arguments, data=None):
    return CliRunner().invoke(
        main, ["decode", *map(str, arguments)], input=data, catch_exceptions=False
    )


def codes(*arguments):
    lines = decode(SAMPLE, "--json", *arguments).stdout.splitlines()
    return " ".join(json.loads(line)["code"] or "-" for line in lines)


def test_lines_name_the_contracts():
    result = decode(SAMPLE, "--type", "QR,execution")
    assert (result.exit_code, result.stderr) == (0, "")
    assert result.stdout.splitlines()[:5] == [
        "2027-01-15 09:30:00.123856000 1/full1 <- BulkQuoteResponse client_message_id=1 mpid=MM01"
        " status=ACCEPTED invalid_count=1 time=09:30:00.000000000",
        '    index=0 contract="SPY   270115C00600000" status=ACCEPTED engine_sequence=1',
        '    index=1 contract="SPY   270115C00600000" status=ACCEPTED engine_sequence=2',
        '    index=2 contract="QQQ   270115C00600000" status=INVALID_PRICE engine_sequence=0',
        "2027-01-15 09:30:00.123906000 1/full1 <- Execution sequence=3"
        ' contract="SPY   270115C00600000" time=09:30:00.001000003 mpid=MM01 product_id=1'
        " liquidity=QUOTE client_message_id=1 quote_index=1 event_id=0 trade_id=9 execution_id=1"
        " status=NEW price=4.20 side=SOLD size=3",
    ]


def test_json_has_exact_times_and_prices_and_only_the_chosen_underlyings_quotes():
    quote = {"index": 2, "contract": "QQQ   270115C00600000", "product_id": 2, "parameters": 0}
    assert json.loads(decode(SAMPLE, "--json", "--type=qq", "--underlying=qqq").stdout) == {
        "time": OPEN + 350_000,
        "protocol": "mei",
        "type": "BulkQuote",
        "code": "qq",
        "source": "10.0.0.1:40000",
        "destination": "10.0.0.2:9001",
        "port": "1/full1",
        "from_firm": True,
        "session": 1,
        "sequence": None,
        "message": {
            "client_message_id": 1,
            "mpid": "MM01",
            "send_time": OPEN,
            "quotes": [quote | {"price": "3.01", "size": 10, "side": "BID"}],
        },
    }


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--type Note --type G", "- G"),
        ("--underlying QQQ", "SU qq QR xq XR"),
        ("--underlying SPY --type EN,SU", "SU EN EN"),
        ("--underlying IWM", "xq XR"),
        ("--since 09:30:00.123856 --until 09:30:00.123956", "QR EN"),
        ("--since 2027-01-15T14:30:00.12405Z", "xq XR G"),
        ("--since 2027-01-15T09:30:00.12405 --until 9:31", "xq XR G"),
        ("--until 2027-01-15", ""),
    ],
)
def test_filters(arguments, expected):
    assert codes(*arguments.split()) == expected


def test_feed_is_read_from_standard_input_only_when_named():
    packets = [mach.frame(n, 3, 1, example("ais", code)) for n, code in enumerate("PL", 1)]
    data = gzip.compress(pcap([udp(b"".join(packets))]))
    line = decode("-", "--feed", "ais", "--underlying", "BRKB", data=data).stdout.splitlines()[1]
    assert '239.0.0.1:5001 LiquidityEvent feed_session=1 sequence=2 contract="BRKB7 270115P' in line
    result = decode("-", data=data)
    assert result.stdout == ""
    assert (
        result.stderr == "Skipped UDP datagrams, since no feed was named (see decode --feed): 1\n"
    )


def test_rejected_block_shows_no_accepted_quotes():
    response = sesm.unsequenced(message("QR", status=BlockStatus.INVALID_BLOCK).encode())
    output = decode("-", data=pcap([tcp(0, response)])).stdout
    assert ("INVALID_BLOCK" in output, "ACCEPTED" in output) == (True, False)


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_credentials_in_anyones_capture_are_not_printed(form):
    output = decode("-", *form, data=pcap([tcp(0, example("sesm", "L"))])).stdout
    assert ("MEI2.2" in output, "USER1" in output, "COMP0001" in output) == (True, False, False)


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_text_from_the_wire_cannot_steer_a_terminal_or_forge_a_line(tmp_path, form):
    journal = open_journal(tmp_path)
    goodbye = sesm.GoodBye(CloseReason.ORDERLY, "\x1b[2J\r\nforged?").encode()
    Port(journal, "1/\x1b]0;x\x07").recorder.received(goodbye.replace(b"?", b"\x9b"))
    journal.note("\u202eright\u2028to left\x7f")
    journal.close()
    lines = decode(*tmp_path.iterdir(), *form).stdout_bytes.decode().split("\n")[:-1]
    assert (len(lines), "forged" in lines[2]) == (4, True)
    assert all(line.isprintable() for line in lines)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.pcap"], "Cannot read missing.pcap: No such file"),
        ([SAMPLE.parent], "it is a folder"),
        (["--type", "Executions"], "Did you mean Execution?"),
        (["--underlying", ""], "not an underlying"),
        (["--since", "25:00"], "'25:00' is not a time"),
        (["--since", "2027-02-30"], "not a time"),
        (["--until", ""], "not a time"),
        (["--since", "10:00", "--until", "09:00"], "earlier than --until"),
    ],
)
def test_mistake_is_one_line_before_anything_is_read(arguments, cause):
    result = decode(SAMPLE, *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert cause in result.stderr


def test_damaged_file_is_printed_up_to_the_damage():
    result = decode("-", data=SAMPLE.read_bytes() + b"\xff" * 12)
    assert (result.exit_code, result.stdout) == (1, decode(SAMPLE).stdout)
    assert result.stderr.startswith("Error: Cannot read standard input: it is damaged")


@pytest.mark.parametrize(
    ("terminal", "shown"), [(True, "\rRead 1 MB of 4 (25%)\x1b[K\r\x1b[K"), (False, "")]
)
def test_progress_shows_only_on_a_terminal(tmp_path, capsys, monkeypatch, terminal, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with open(tmp_path / "large", "wb") as file:
        file.truncate(4_000_000)
    progress = Progress([str(tmp_path / "large")])
    for _ in range(5):
        progress.advance(250_000)
    progress.clear()
    assert capsys.readouterr().err == shown
