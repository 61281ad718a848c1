"""The kinds of field that a declaration in `layout` is made of."""

import enum
import operator
from collections.abc import Callable
from typing import Annotated, Any

from meiclient.wire.codes.base import Code, by_byte
from meiclient.wire.errors import WireError


class Kind:
    """How one field looks in a `struct`, and how its raw item and its value convert."""

    format: str
    #: Gives the value of a raw item; `None` where the item is the value.
    load: Callable[[Any], Any] | None = None

    def dump(self, value: Any) -> Any:
        """The raw item of a value. The error leaves the value out, which may be a credential."""
        raise NotImplementedError


class Integer(Kind):
    """A little-endian integer."""

    def __init__(self, width: int, *, signed: bool = False) -> None:
        letter = {1: "B", 2: "H", 4: "I", 8: "Q"}[width]
        self.format = letter.lower() if signed else letter
        self.low = -(1 << 8 * width - 1) if signed else 0
        self.high = self.low + (1 << 8 * width) - 1

    def dump(self, value: Any) -> int:
        try:
            if self.low <= (number := operator.index(value)) <= self.high:
                return number
        except TypeError:
            pass
        raise WireError(f"must be an integer from {self.low} to {self.high}")


class Scaled(Integer):
    """An integer with four implied decimals. The codec leaves it whole; displays divide."""


class Text(Kind):
    """ASCII, padded on the right with spaces. With no width, the rest of the message."""

    def __init__(self, width: int | None = None) -> None:
        self.width = width
        self.format = "" if width is None else f"{width}s"
        padding = "" if width is None else " "
        # Latin-1 takes any byte, so a stray one cannot cost us the fill that carries it.
        self.load = lambda raw: raw.decode("latin-1").rstrip(padding)

    def dump(self, value: Any) -> bytes:
        if not (isinstance(value, str) and value.isascii()):
            raise WireError("must be ASCII text")
        if self.width is not None and len(value) > self.width:
            raise WireError(f"must be at most {self.width} characters")
        return value.encode().ljust(self.width or 0)


class Rest(Kind):
    """The rest of the message, as it is."""

    format = ""

    def dump(self, value: Any) -> bytes:
        if not isinstance(value, bytes):
            raise WireError("must be bytes")
        return value


class Letter(Kind):
    """One byte that stands for a `Code`. A field annotated with the enum is of this kind."""

    format = "B"

    def __init__(self, codes: type[Code]) -> None:
        self.codes = codes
        self.load = by_byte(codes).__getitem__

    def dump(self, value: Any) -> int:
        if not isinstance(value, self.codes):
            raise WireError(f"must be a member of {self.codes.__name__}")
        return value.byte


class Zeros:
    """Reserved bytes that the spec types as binary. They have no item in a raw tuple."""

    def __init__(self, width: int) -> None:
        self.format = f"{width}x"


class Spaces:
    """Reserved bytes that the spec types as alphanumeric. They are an item in a raw tuple."""

    def __init__(self, width: int) -> None:
        self.format = f"{width}s"
        self.fill = b" " * width


class Count(enum.Enum):
    """The byte that counts a group's entries, and what it means when the length disagrees."""

    #: Too few bytes are an error; further bytes are a later version's fields.
    STATED = enum.auto()
    #: Any disagreement is an error.
    EXACT = enum.auto()
    #: There are only as many entries as the bytes hold, up to the number stated.
    AT_MOST = enum.auto()


U8 = Annotated[int, Integer(1)]
U16 = Annotated[int, Integer(2)]
U32 = Annotated[int, Integer(4)]
U64 = Annotated[int, Integer(8)]
I32 = Annotated[int, Integer(4, signed=True)]

#: Ten-thousandths of a dollar.
Price = Annotated[int, Scaled(4)]
#: Ten-thousandths of a dollar; a complex strategy's net price has a sign.
NetPrice = Annotated[int, Scaled(8, signed=True)]
#: Hundredths of a dollar, in ToM's compact messages.
Cents = Annotated[int, Integer(2)]
#: The same with a sign, in cToM's.
NetCents = Annotated[int, Integer(2, signed=True)]
#: Ten-thousandths: 1.5 times is 15000.
Multiplier = Annotated[int, Scaled(4)]
#: Nanoseconds since midnight, US Eastern time.
DayTime = Annotated[int, Integer(8)]
#: Nanoseconds since the Unix epoch.
EpochTime = Annotated[int, Integer(8)]

Mpid = Annotated[str, Text(4)]
Underlying = Annotated[str, Text(11)]
