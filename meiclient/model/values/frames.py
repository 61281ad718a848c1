"""DataFrames, for those who have pandas."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


def data_frame(columns: Mapping[str, Any], symbols: list[str] | None = None) -> pandas.DataFrame:
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame() needs pandas. Install it: pip install pandas") from None
    index = None if symbols is None else pandas.Index(symbols, name="symbol")
    return pandas.DataFrame(columns, index=index)
