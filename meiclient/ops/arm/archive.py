"""The XML parts of a workbook, read in time and memory that no file can raise beyond a limit."""

import io
import posixpath
import zipfile
import zlib
from collections.abc import Callable
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from meiclient.model.errors import InvalidArgument

#: Called at the end of each element, with its name, its attributes, the text since the tag before,
#: and the names and attributes of the elements that it is in. Elements' names have no prefix.
Visit = Callable[[str, dict[str, str], str, list[tuple[str, dict[str, str]]]], None]

_LARGEST_UNPACKED = 16 << 20
_ELEMENTS = 1_500_000  # what fits in that size when every cell has a value
_DEPTH = 100
_LONGEST_NAME = 255


class Link(NamedTuple):
    kind: str  # such as "worksheet"
    part: str


class Archive:
    """Each method raises `InvalidArgument`, or one of `DAMAGE`."""

    def __init__(self, data: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in self._zip.infolist()) > _LARGEST_UNPACKED:
            raise _too_large()
        # Counted as they are read too, since many sheets can name one part.
        self._bytes_left = _LARGEST_UNPACKED
        self._elements_left = _ELEMENTS

    def __contains__(self, name: object) -> bool:
        return name in self._zip.NameToInfo

    def links(self, name: str) -> dict[str, Link]:
        """What a part refers to, by ID. The archive itself is the part with no name."""
        if len(name) > _LONGEST_NAME:  # each link gets a copy of its folder
            raise ValueError(name)
        folder, file = posixpath.split(name)
        links = {}

        def visit(tag: str, attributes: dict[str, str], *_: object) -> None:
            if tag == "Relationship":
                target = posixpath.normpath(posixpath.join(folder, attributes["Target"]))
                kind = attributes["Type"].rpartition("/")[2]
                links[attributes["Id"]] = Link(kind, target.lstrip("/"))

        self.parse(posixpath.join(folder, "_rels", f"{file}.rels"), visit)
        return links

    def parse(self, name: str, visit: Visit) -> None:
        parents: list[tuple[str, dict[str, str]]] = []
        pieces: list[str] = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            self._elements_left -= 1
            if self._elements_left < 0:
                raise InvalidArgument(f"it has more than {_ELEMENTS:,} XML elements")
            if len(parents) == _DEPTH:
                raise InvalidArgument(f"its XML is nested more than {_DEPTH} deep")
            parents.append((tag.rpartition(":")[2], attributes))
            pieces.clear()

        def end(_: str) -> None:
            tag, attributes = parents.pop()
            visit(tag, attributes, "".join(pieces), parents)
            pieces.clear()

        # With no namespaces: expat would copy a namespace's name, however long, for each element.
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = pieces.append
        parser.Parse(self._read(name), True)

    def _read(self, name: str) -> bytes:
        part = self._zip.getinfo(name)
        self._bytes_left -= part.file_size
        if self._bytes_left < 0:
            raise _too_large()
        # The stated size may be false. `zipfile` unpacks no more than it is asked for only if it
        # is asked for a size, and only for these methods, which are all that workbooks use.
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InvalidArgument("it is not compressed as a workbook is. Save it again")
        with self._zip.open(part) as file:
            try:
                return file.read(part.file_size + 1)
            except zipfile.BadZipFile:
                raise InvalidArgument(
                    "it is damaged, or unpacks to more than it says. Save it again"
                ) from None


#: What `zipfile` and expat raise at a bad file, and what a missing or bad attribute does.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, expat.ExpatError),
    *(ArithmeticError, EOFError, LookupError, RuntimeError, ValueError),
)


def _too_large() -> InvalidArgument:
    return InvalidArgument(f"it unpacks to more than {_LARGEST_UNPACKED >> 20} MiB")


def _refuse_doctype(*_: object) -> NoReturn:
    raise InvalidArgument("its XML has a DOCTYPE, whose entities could expand without limit")
