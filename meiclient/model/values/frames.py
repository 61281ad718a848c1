"""DataFrames, for those who have pandas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


def data_frame(columns: Mapping[str, Any], symbols: Iterable[list[str]] = ()) -> pandas.DataFrame:
    """The index comes in parts, since pandas keeps the GIL while it takes each in."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame() needs pandas. Install it: pip install pandas") from None
    parts = [pandas.Index(part, name="symbol") for part in symbols]
    index = parts[0].append(parts[1:]) if parts else None
    return pandas.DataFrame(columns, index=index)
