"""What is kept on the server: JSON with a version and a size limit. Nothing read is trusted."""

import json
from typing import Any, NoReturn

from meiclient.model.errors import StorageError
from meiclient.model.values.symbols import printable

VERSION = 1
LARGEST = 1 << 16  # bytes


def encode(content: dict[str, Any], largest: int = LARGEST) -> bytes:
    """Raises `StorageError`."""
    data = json.dumps({"version": VERSION} | content, separators=(",", ":")).encode()
    if len(data) > largest:
        raise StorageError(f"The firm's server takes no record of more than {largest:,} bytes.")
    return data


def decode(data: bytes, largest: int = LARGEST) -> dict[str, Any]:
    """Without its version. Raises `ValueError`."""
    if len(data) > largest:
        raise ValueError(f"it is larger than {largest:,} bytes")
    try:
        content = json.loads(data, parse_constant=_refuse)
    except RecursionError:
        content = None
    if not isinstance(content, dict) or content.pop("version", None) != VERSION:
        raise ValueError(f"it is not in format version {VERSION}")
    return content


def as_text(value: object, longest: int = 200) -> str:
    """For a terminal or a log."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return printable(text[:longest])


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word} is not JSON")
