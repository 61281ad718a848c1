"""The base of the enums that a caller may also give as text."""

import enum
from typing import Self

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief


class Named(enum.Enum):
    """An enum that also takes its members' names, in any case."""

    @classmethod
    def _missing_(cls, value: object) -> Self:
        for member in cls:
            if isinstance(value, str) and value.upper() == member.name:
                return member
        choices = ", ".join(repr(member.value) for member in cls)
        raise InvalidArgument(f"{brief(value)} is not a valid {cls.__name__}: use {choices}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}.{self.name}"
