"""Text that came from the environment, which has no other way to give a number."""

import re
from collections.abc import Collection

_WHOLE = re.compile(r"[+-]?[0-9](?:_?[0-9]){0,30}")
_FRACTION = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?")


class Expanded(str):
    """A string of a file that had a ${NAME} in it. The type of its key says what it means."""

    __slots__ = ()

    def read_as(self, kinds: Collection[object]) -> str | int | float | bool:
        """It stays text where text will do, so that a username of 00123 keeps its zeros."""
        word = self.strip().lower()
        if str not in kinds:
            if bool in kinds and word in ("true", "false"):
                return word == "true"
            if int in kinds and _WHOLE.fullmatch(word):
                return int(word)
            if float in kinds and len(word) < 50 and _FRACTION.fullmatch(word):
                return float(word)
        return str(self)
