"""Journals and packet captures, read as decoded messages. Start at `Reader`."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from meiclient.capture.problems import CaptureError, Skip
    from meiclient.capture.reader import Reader
    from meiclient.capture.records import Contract, Gap, Malformed, Note, Record

__all__ = ["CaptureError", "Contract", "Gap", "Malformed", "Note", "Reader", "Record", "Skip"]

if not TYPE_CHECKING:

    def __getattr__(name):
        # Every session imports this package to write its journal, and need not load the reader.
        if name in __all__:
            for module in ("problems", "records", "reader"):
                if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
                    return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
