"""The base of every one-byte code."""

import enum
import functools
import reprlib
from typing import Any, Self


class Code(enum.Enum):
    """A byte with a meaning. MIAX adds codes between versions, so an unknown one is kept.

    `from_byte` is for the wire and takes anything. `parse`, and calling the class, are for people
    and take only what is declared.

    Attributes:
        letter: The character on the wire.
        byte: The same as an integer, as it is in a raw tuple.
        explanation: What it means, in plain words.
        known: False if this version of the SDK does not declare it.
    """

    letter: str
    byte: int
    explanation: str
    known: bool

    def __new__(cls, letter: str, explanation: str = "") -> Self:
        member = object.__new__(cls)
        member._describe(letter, explanation, known=True)
        return member

    def _describe(self, letter: str, explanation: str, *, known: bool) -> None:
        self._value_ = self.letter = letter
        self.byte = ord(letter)
        self.explanation = explanation
        self.known = known

    @classmethod
    def from_byte(cls, byte: int) -> Self:
        """The member for a byte; for an undeclared one, a stand-in whose `known` is false."""
        member: Self = _by_byte(cls)[byte]
        return member

    @classmethod
    def parse(cls, value: object) -> Self:
        """The member that `value` is, names in any case, or is the wire letter of.

        Raises:
            ValueError: It is none of these.
        """
        if isinstance(value, cls) and value.known:
            return value
        if isinstance(value, str) and value.isascii():
            text = value.upper()
            for member in cls:
                if text == member._name_ or text == member.letter:
                    return member
        choices = ", ".join(repr(member._name_.lower()) for member in cls)
        raise ValueError(f"{reprlib.repr(value)} is not a valid {cls.__name__}: use {choices}")

    @classmethod
    def _missing_(cls, value: object) -> Self:
        return cls.parse(value)

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self._name_}"

    def __reduce_ex__(self, protocol: object) -> Any:
        # The default goes by name or value, and a stand-in can be found by neither.
        return type(self).from_byte, (self.byte,)

    # Members are singletons, and Enum's own hash is a Python call on every dict lookup.
    __hash__ = object.__hash__


class Status(Code):
    """The exchange's answer to a request."""

    @property
    def ok(self) -> bool:
        """Whether the request took effect. Never true of a test answer or an unknown code."""
        return self.letter == " "


@functools.cache
def _by_byte(codes: type[Code]) -> tuple[Any, ...]:
    declared = {member.byte: member for member in codes}
    return tuple(
        declared[byte] if byte in declared else _stand_in(codes, byte) for byte in range(256)
    )


def _stand_in(codes: type[Code], byte: int) -> Code:
    member = object.__new__(codes)
    member._name_ = f"UNKNOWN_{byte:02X}"
    explanation = f"code {chr(byte)!a}, which this version of meiclient does not know"
    member._describe(chr(byte), explanation, known=False)
    return member
