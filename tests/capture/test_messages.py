"""What a record says about its message."""

import attrs

from meiclient.capture import Contract, Malformed, Skip
from meiclient.wire import ais, mach, mei, refresh, sesm, tom
from meiclient.wire.codes import LoginStatus, RefreshKind
from tests.capture.build import EXCHANGE, FIRM, SYN, message, pcap, read, tcp, udp
from tests.wire.vectors import example, vectors

PUT = Contract("BRKB7 270115P00472500", "BRKB")


def talk(*turns, port=9001, start=0):
    """The frames of a connection. A turn is `">"` or `"<"`, then bytes."""
    server = (EXCHANGE[0], port)
    ends = {">": (FIRM, server), "<": (server, FIRM)}
    frames = [tcp(start, b"", SYN, *ends[">"]), tcp(start, b"", SYN | 0x10, *ends["<"])]
    sent = dict.fromkeys(ends, start + 1)
    for way, data in turns:
        frames.append(tcp(sent[way], data, 0x10, *ends[way]))
        sent[way] += len(data)
    return frames


def notice(code, **changes):
    return "<", sesm.sequenced(1, message(code, **changes).encode())


def accepted(session):
    return "<", sesm.LoginResponse(LoginStatus.ACCEPTED, session, 0).encode()


def login(protocol):
    return ">", sesm.LoginRequest("1.1", "USER1", "COMP0001", protocol, 0, 0).encode()


def test_every_mei_message_is_found_mid_stream_with_its_sender():
    for vector in vectors("mei"):
        data = bytes.fromhex(vector["hex"])
        (record,), _ = read(pcap([tcp(0, b"rest of another" + sesm.unsequenced(data))]))
        assert (record.code, record.message) == (vector["type"], mei.decode(data))
        assert record.from_firm == (record.message.route is mei.Route.FIRM)


def test_response_is_linked_to_its_request():
    requests = [
        (">", sesm.unsequenced(message("eq", client_message_id=n).encode())) for n in (1, 2)
    ]
    answers = [notice("ER", client_message_id=n) for n in (2, 1, 3)]
    (first, second, *responses), _ = read(pcap(talk(*requests, *answers)))
    assert [response.request for response in responses] == [second, first, None]


def test_names_hold_for_one_port_and_session():
    fill = notice("EN", product_id=72200)
    frames = talk(accepted(1), notice("SU"), fill) + talk(accepted(1), fill, port=9002)
    frames += talk(accepted(1), fill, start=500) + talk(accepted(2), fill, start=900)
    records = [record for record in read(pcap(frames))[0] if record.code == "EN"]
    assert [record.contract(72200) for record in records] == [PUT, None, PUT, None]


def test_strategy_is_named_by_its_legs_and_is_not_the_product_with_its_number():
    turns = notice("SU", product_id=70001), notice("SC", strategy_id=70001)
    *_, cancel = read(pcap(talk(*turns, notice("XN", security_id=70001))))[0]
    assert cancel.contract_of(cancel.message).name == f"-1 {PUT.name} / +100 BRKB stock"
    assert cancel.contract(70001) == PUT


def test_bad_and_unknown_messages_do_not_cost_the_next():
    short, unknown = sesm.sequenced(1, b"EN123"), sesm.sequenced(2, b"zz123")
    turns = ("<", short + unknown + sesm.frame(ord("?"), b"") + b"\0\0"), notice("EN")
    records, skipped = read(pcap(talk(accepted(1), *turns)))
    assert [record.message for record in records[1:]] == [
        Malformed("Execution needs 51 bytes, but has 5"),
        mei.Unknown(b"zz", b"123"),
        mei.Unknown(b"?", b""),
        message("EN"),
    ]
    assert skipped[Skip.MALFORMED] == 2


def test_credentials_in_a_capture_are_in_no_repr():
    (record,), _ = read(pcap(talk(login("MEI2.2"))))
    assert "USER1" not in f"{record!r} {record.message!r} {record.data}"


def test_retransmission_line_is_read_as_the_feed_that_its_login_names():
    event, request = example("ais", "L"), refresh.RefreshRequest(RefreshKind.SERIES)
    answers = sesm.sequenced(7, event) + sesm.unsequenced(
        refresh.RefreshResponse(8, event).encode()
    )
    turns = login("AIS1.0"), (">", sesm.unsequenced(request.encode())), ("<", answers)
    records, _ = read(pcap(talk(*turns)))
    assert [(record.sequence, record.message) for record in records[1:]] == [
        (None, request),
        (7, ais.decode(event)),
        (8, ais.decode(event)),
    ]


def test_ctom_is_not_taken_for_another_feed_by_its_login():
    records, _ = read(pcap(talk(login("CTOM1.0"), ("<", sesm.sequenced(7, example("ctom", "b"))))))
    assert (records[1].protocol, records[1].message.price_cents) == ("ctom", -125)


def test_another_application_protocol_is_not_read_as_mei():
    records, skipped = read(pcap(talk(login("FXD2.0"), notice("EN"))))
    assert (len(records), skipped) == (1, {Skip.OTHER_PROTOCOL: 1})


def test_feed_messages_are_named_per_group_and_session_0_changes_nothing():
    series, bid = mach.frame(1, 3, 1, example("tom", "P")), mach.frame(2, 3, 1, example("tom", "B"))
    frames = [udp(series + mach.frame(0, 0, 0) + bid), udp(bid, group=2)]
    records, _ = read(pcap(frames), feed="tom")
    assert [record.type for record in records] == ["SeriesUpdate", "Heartbeat", *["CompactBid"] * 2]
    assert [record.contract(72200) for record in records[2:]] == [PUT, None]
    assert attrs.astuple(records[2].message) == attrs.astuple(tom.decode(example("tom", "B")))


def test_bad_datagrams_are_counted():
    frames = [udp(b"a DNS query, say"), udp(mach.frame(1, 3, 1, b"B") + b"x")]
    records, skipped = read(pcap(frames), feed="tom")
    assert [record.type for record in records] == ["Malformed"]
    assert skipped == {Skip.NOT_MACH: 1, Skip.MALFORMED: 2}
