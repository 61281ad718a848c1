"""The base of every one-byte code."""

import enum
import functools
import reprlib
from collections.abc import Mapping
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
        member: Self = by_byte(cls)[byte]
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


class _Members(dict[int, Any]):
    def __init__(self, codes: type[Code]) -> None:
        super().__init__({member.byte: member for member in codes})
        self._codes = codes

    def __missing__(self, byte: int) -> Any:
        letter = bytes((byte,)).decode("latin-1")
        member = object.__new__(self._codes)
        member._name_ = f"UNKNOWN_{byte:02X}"
        explanation = f"code {letter!a}, which this version of meiclient does not know"
        member._describe(letter, explanation, known=False)
        return self.setdefault(byte, member)  # the same one for every thread


@functools.cache
def by_byte(codes: type[Code]) -> Mapping[int, Any]:
    """What `from_byte` looks in, for a loop that cannot afford the call. It has every byte."""
    return _Members(codes)
