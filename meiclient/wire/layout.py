"""Declare a message once, as the spec's table, and get its codec.

    @message("PR", Route.UNSEQUENCED)
    class QuoteResetResponse(Message):
        client_message_id: U32
        mpid: Mpid
        _reserved: ClassVar = Zeros(4)
        status: ResetStatus

The result is a frozen attrs class. Rows that carry no value (reserved bytes, a group's count) are
class variables, so they keep their place in the table without becoming fields. A repeating group
is a last field of type `tuple[SomeEntry, ...]`.
"""

import enum
import inspect
import struct
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import compress
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform, get_args, get_origin

import attrs

from meiclient.wire.errors import WireError
from meiclient.wire.fields import Count, Kind, Letter, Spaces, Zeros


class Route(enum.Enum):
    """Who sends an MEI message, and in which kind of SesM packet."""

    FIRM = "firm"
    SEQUENCED = "sequenced"
    UNSEQUENCED = "unsequenced"
    EITHER = "either"


class Layout:
    """Where the fields of a message or a group entry lie, for its codec and for hot paths.

    A raw tuple is what `struct` packs and unpacks. It starts with the type code, if there is one.
    In it a code is its byte as an `int`, and text is `bytes` of the full width: pad it with
    spaces yourself, since `struct` pads with zeros.

    Attributes:
        code: The type code; empty for a group entry.
        struct: The fixed part, from the type code on.
        size: The fixed part's length.
        names: The items of a raw tuple. The type code is `"type"` and a group's count `"count"`.
        kinds: The kind of each field but the group.
        entry: The layout of one entry of the group, if there is a group.
    """

    def __init__(self, cls: type[Any], code: bytes, rows: Mapping[str, object]) -> None:
        self.cls = cls
        self.code = code
        self.kinds: dict[str, Kind] = {}
        self.entry: Layout | None = None
        self._tail = ""  # the field that follows the fixed part
        self._count = Count.STATED
        self._offsets: dict[str, int] = {}

        formats = "<"
        blank: list[object] = []
        for name, row in ({"type": code} | dict(rows) if code else rows).items():
            fill: object = None
            match row:
                case Zeros():
                    formats += row.format
                    continue
                case Layout():
                    self.entry, self._tail = row, name
                    continue
                case Kind(format=""):
                    self.kinds[name], self._tail = row, name
                    continue
                case Kind():
                    self.kinds[name], item = row, row.format
                case Count():
                    self._count, name, item = row, "count", "B"
                case Spaces():
                    fill, item = row.fill, row.format
                case _:
                    fill, item = code, f"{len(code)}s"
            self._offsets[name] = struct.calcsize(formats)
            formats += item
            blank.append(fill)

        self.struct = struct.Struct(formats)
        self.size = self.struct.size
        self.names = tuple(self._offsets)
        self._blank = blank
        fixed = [(self.index(n), n, kind) for n, kind in self.kinds.items() if n != self._tail]
        self._dumps = [(index, name, kind.dump) for index, name, kind in fixed]
        self._is_field = [name in self.kinds for name in self.names]
        self._loads = [(at, kind.load) for at, (_, _, kind) in enumerate(fixed) if kind.load]

    def offset(self, name: str) -> int:
        """How many bytes from the start of the message or entry a field lies."""
        return self._offsets[name]

    def index(self, name: str) -> int:
        """Where a field is in a raw tuple."""
        return self.names.index(name)

    @property
    def entry_struct(self) -> struct.Struct:
        """The `struct` of one entry of the group."""
        if self.entry is None:
            raise TypeError(f"{self.cls.__name__} has no group")
        return self.entry.struct

    def entry_count(self, data: bytes) -> int:
        """How many entries of the group to read from a message.

        Raises:
            WireError: The message's length does not allow the count that it states.
        """
        if len(data) < self.size:
            raise self._too_short(data)
        stated = data[self._offsets["count"]]
        held, spare = divmod(len(data) - self.size, self.entry_struct.size)
        if self._count is Count.AT_MOST:
            return min(stated, held)
        if held < stated or (self._count is Count.EXACT and (held > stated or spare)):
            needed = self.size + stated * self.entry_struct.size
            raise WireError(
                f"{self.cls.__name__} counts {stated} {self._tail}, which makes {needed} bytes,"
                f" but has {len(data)}"
            )
        return stated

    def decode(self, data: bytes) -> Any:
        """The message in `data`, whose type code the caller has looked at."""
        if len(data) < self.size:
            raise self._too_short(data)
        values = self._values(self.struct.unpack_from(data))
        if entry := self.entry:
            group = data[self.size : self.size + self.entry_count(data) * entry.size]
            raws = entry.struct.iter_unpack(group)
            values.append(tuple([entry.cls(*entry._values(raw)) for raw in raws]))
        elif self._tail:
            rest, load = bytes(data[self.size :]), self.kinds[self._tail].load
            values.append(load(rest) if load else rest)
        return self.cls(*values)

    def encode(self, record: object) -> bytes:
        """The bytes of a message or entry of this layout."""
        raw = self._blank.copy()
        tail = b""
        try:
            for index, name, dump in self._dumps:
                raw[index] = dump(getattr(record, name))
            name = self._tail
            if self.entry:
                entries = getattr(record, name)
                tail = self.entry._encode_all(entries)
                raw[self.index("count")] = len(entries)
            elif name:
                tail = self.kinds[name].dump(getattr(record, name))
        except WireError as error:
            raise WireError(f"{self.cls.__name__}.{name}: {error}") from None
        return self.struct.pack(*raw) + tail

    def _encode_all(self, entries: Any) -> bytes:
        if not isinstance(entries, tuple | list) or len(entries) > 255:
            raise WireError("must be a tuple of at most 255 entries")
        if not all(isinstance(each, self.cls) for each in entries):
            raise WireError(f"each entry must be a {self.cls.__name__}")
        return b"".join([self.encode(each) for each in entries])

    def _values(self, raw: tuple[Any, ...]) -> list[Any]:
        values = [*compress(raw, self._is_field)]
        for at, load in self._loads:
            values[at] = load(values[at])
        return values

    def _too_short(self, data: bytes) -> WireError:
        return WireError(f"{self.cls.__name__} needs {self.size} bytes, but has {len(data)}")


class _Declared:
    """Having attrs compile these methods for each class would nearly double the import time."""

    __slots__ = ()
    __attrs_attrs__: ClassVar[Any]
    layout: ClassVar[Layout]

    def _values(self) -> tuple[object, ...]:
        return tuple([getattr(self, field.name) for field in self.__attrs_attrs__])

    def __eq__(self, other: object) -> bool:
        if isinstance(other, _Declared) and type(other) is type(self):
            return self._values() == other._values()
        return NotImplemented

    def __hash__(self) -> int:
        return hash((type(self), self._values()))

    def __repr__(self) -> str:
        shown = (field.name for field in self.__attrs_attrs__ if field.repr)
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in shown)})"


class Entry(_Declared):
    """One element of a message's repeating group."""

    __slots__ = ()


class Message(_Declared):
    """Anything with a type code."""

    __slots__ = ()
    route: ClassVar[Route | None] = None

    def encode(self) -> bytes:
        """The message's bytes.

        Raises:
            WireError: A value does not fit its field.
        """
        return self.layout.encode(self)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        """Read a message that must be of this type. Bytes after the last field are ignored.

        Raises:
            WireError: It is of another type, or too short.
        """
        code = cls.layout.code
        if data[: len(code)] != code:
            raise WireError(f"{cls.__name__} must start with {code!r}")
        decoded: Self = cls.layout.decode(data)
        return decoded


@attrs.frozen
class Unknown(Message):
    """A message of a type that is not declared here, as a later version may send. No `layout`."""

    code: bytes
    body: bytes

    def encode(self) -> bytes:
        return self.code + self.body


_M = TypeVar("_M", bound=Message)
_E = TypeVar("_E", bound=Entry)


@dataclass_transform(frozen_default=True, field_specifiers=(attrs.field,))
def message(code: str, route: Route | None = None) -> Callable[[type[_M]], type[_M]]:
    """Declare a message with this type code."""

    def declare(cls: type[_M]) -> type[_M]:
        cls.route = route
        return _declare(cls, code)

    return declare


@dataclass_transform(frozen_default=True, field_specifiers=(attrs.field,))
def entry(cls: type[_E]) -> type[_E]:
    """Declare the element of a repeating group."""
    return _declare(cls, "")


_D = TypeVar("_D", bound=_Declared)


def _declare(cls: type[_D], code: str) -> type[_D]:
    # A subclass starts with its base's rows, so that types which share a table state it once.
    rows = {
        name: _row(base, name, annotation)
        for base in reversed(cls.__mro__)
        if base not in (Message, Entry, _Declared)
        for name, annotation in inspect.get_annotations(base).items()
    }
    declared = attrs.frozen(cls, eq=False, repr=False, weakref_slot=False)
    declared.layout = Layout(declared, code.encode(), rows)
    return declared


def _row(cls: type, name: str, annotation: Any) -> object:
    if annotation is ClassVar:
        return getattr(cls, name)
    if get_origin(annotation) is tuple:
        return get_args(annotation)[0].layout
    if isinstance(annotation, enum.EnumType):
        return Letter(annotation)  # type: ignore[arg-type]
    return annotation.__metadata__[0]


def declared_in(namespace: Mapping[str, object]) -> tuple[type[Message], ...]:
    """The messages among a module's names."""
    return tuple(
        each
        for each in namespace.values()
        if isinstance(each, type) and issubclass(each, Message) and "layout" in vars(each)
    )


def _by_length(older: Layout, decode_newer: Callable[[bytes], Any], data: bytes) -> Any:
    return older.decode(data) if len(data) == older.size else decode_newer(data)


def decoder(
    messages: Iterable[type[Message]], older: Iterable[type[Message]] = ()
) -> Callable[[bytes], Message]:
    """The `decode` function of a protocol that has these messages.

    `older` are shorter forms of some of them, each read where a message has exactly its length.
    """
    decoders: dict[bytes, Callable[[bytes], Any]] = {
        cls.layout.code: cls.layout.decode for cls in messages
    }
    for cls in older:
        decoders[cls.layout.code] = partial(_by_length, cls.layout, decoders[cls.layout.code])
    (width,) = {len(code) for code in decoders}

    def decode(data: bytes) -> Message:
        """Read one message. An undeclared type is `Unknown`; trailing bytes are ignored.

        Raises:
            WireError: The message is too short for its type, or for its group's count.
        """
        code = bytes(data[:width])
        if known := decoders.get(code):
            decoded: Message = known(data)
            return decoded
        if len(code) < width:
            raise WireError(f"a message of {len(data)} bytes has no room for its type")
        return Unknown(code, bytes(data[width:]))

    return decode
