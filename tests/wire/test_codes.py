import copy
import pickle

import pytest

from meiclient.wire import codes
from meiclient.wire.codes import Activity, Code, Flag, QuoteStatus, Right, Side, Status, clearing

ENUMS = [cls for name in codes.__all__ if len(cls := getattr(codes, name))]
ENUMS += [cls for cls in Code.__subclasses__() if cls.__module__ == clearing.__name__]


@pytest.mark.parametrize("enum", ENUMS)
def test_every_byte_is_kept_and_explained(enum):
    members = [enum.from_byte(byte) for byte in range(256)]
    assert [member.byte for member in members] == list(range(256))
    assert {member for member in members if member.known} == set(enum)
    assert len(enum) == len(enum.__members__), "two names share a letter"
    assert all(member.explanation.isprintable() and member.explanation for member in members)


@pytest.mark.parametrize("enum", [enum for enum in ENUMS if issubclass(enum, Status)])
def test_only_a_space_is_success(enum):
    assert [byte for byte in range(256) if enum.from_byte(byte).ok] == [0x20]


def test_only_yes_and_active_are_true():
    assert [chr(byte) for byte in range(256) if Flag.from_byte(byte)] == ["Y"]
    assert [chr(byte) for byte in range(256) if Activity.from_byte(byte)] == ["A"]


@pytest.mark.parametrize("value", [Side.ASK, "ask", "Ask", "ASK", "A", "a"])
def test_member_name_or_letter_parses(value):
    assert Side.parse(value) is Side(value) is Side.ASK


@pytest.mark.parametrize(
    "value", ["sell", "S", "", None, 66, b"B", [], Right.CALL, "x" * 10**6], ids=range(9)
)
def test_anything_else_is_refused_with_the_choices(value):
    for parse in (Side.parse, Side):
        with pytest.raises(ValueError, match=r"^.{0,40} is not a valid Side: use 'bid', 'ask'$"):
            parse(value)


def test_stand_in_from_the_wire_does_not_parse():
    with pytest.raises(ValueError, match="UNKNOWN_3F"):
        Side.parse(Side.from_byte(0x3F))


@pytest.mark.parametrize("member", [QuoteStatus.TEST, QuoteStatus.from_byte(0)])
def test_member_stays_itself_through_pickle_and_copy(member: Code):
    assert pickle.loads(pickle.dumps(member)) is member
    assert copy.deepcopy(member) is member
