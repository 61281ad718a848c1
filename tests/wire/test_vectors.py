"""Every reference vector, both ways."""

import attrs
import pytest

from meiclient.wire import ais, ctd, ctom, mach, mei, mor, sesm, tom
from meiclient.wire.fields import Letter, Rest
from tests.wire.vectors import COUNTS, NAMES, label, vectors

PROTOCOLS = {"mei": mei, "ais": ais, "mor": mor, "tom": tom, "ctom": ctom, "ctd": ctd}


def build(cls, fields):
    """A message made from a vector's field values alone."""
    values = {}
    for long, value in fields.items():
        name = NAMES.get(long, long)
        kind = cls.layout.kinds.get(name)
        if long == "group":
            entries = tuple(build(cls.layout.entry.cls, each) for each in value)
            values[attrs.fields(cls)[-1].name] = entries
        elif isinstance(kind, Letter):
            values[name] = kind.codes.parse(value or " ")
        elif isinstance(kind, Rest):
            values[name] = bytes.fromhex(value)
        elif long not in COUNTS:
            values[name] = value
    return cls(**values)


def expected(classes, vector):
    (cls,) = [each for each in classes if each.layout.code == vector["type"].encode()]
    return build(cls, vector["fields"])


@pytest.mark.parametrize("vector", vectors(*PROTOCOLS), ids=label)
def test_message_matches_its_vector(vector):
    protocol, data = PROTOCOLS[vector["protocol"]], bytes.fromhex(vector["hex"])
    message = expected(protocol.MESSAGES, vector)
    assert message.encode() == data
    assert protocol.decode(data) == message


@pytest.mark.parametrize("vector", vectors("sesm"), ids=label)
def test_sesm_packet_matches_its_vector(vector):
    packet, data = expected(sesm.PACKETS, vector), bytes.fromhex(vector["hex"])
    assert packet.encode() == data
    assert [sesm.decode(*raw) for raw in sesm.Framer().feed(data)] == [packet]


@pytest.mark.parametrize("vector", vectors("mach"), ids=label)
def test_mach_packet_matches_its_vector(vector):
    fields, data = vector["fields"], bytes.fromhex(vector["hex"])
    kind = mach.PacketType(int(vector["type"]))
    packet = mach.Packet(
        fields["sequence"], kind, fields["session"], bytes.fromhex(fields["message"])
    )
    assert packet.encode() == data
    assert mach.decode(data) == [packet]


@pytest.mark.parametrize("name", PROTOCOLS)
def test_every_declared_message_has_a_vector(name):
    declared = sorted(cls.layout.code.decode() for cls in PROTOCOLS[name].MESSAGES)
    assert declared == sorted(vector["type"] for vector in vectors(name))


def test_routes_are_the_specs():
    def codes(route):
        return {cls.layout.code.decode() for cls in mei.MESSAGES if cls.route is route}

    assert codes(mei.Route.FIRM) == {"AS", "2S", "qq", "eq", "ce", "xq", "xk", "PX", "PC", "SS"}
    assert codes(mei.Route.UNSEQUENCED) == {
        "AA",
        "2R",
        "QR",
        "XR",
        "XP",
        "PR",
        "PK",
        "SR",
        "QP",
        "QC",
    }
    assert codes(mei.Route.EITHER) == {"XN"}
    assert len(codes(mei.Route.SEQUENCED)) == 16
