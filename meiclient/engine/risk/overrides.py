"""Matches the names under `[limits.underlyings]` with what the exchange lists."""

from meiclient.engine.base.outbox import Outbox
from meiclient.model.catalogue import Catalogue
from meiclient.model.limits import Overrides, UnderlyingLimits, unpunctuated
from meiclient.model.values.symbols import near_match, printable

_MOST_NAMED = 10  # in one warning


class OverrideMatcher:
    """An override is for the underlying of its name. If none is listed, punctuation is ignored.

    Attributes:
        conflicts: Why an underlying has no limits to trust, for each that has none.
        unreported: The overrides that match nothing have yet to be warned of.
    """

    def __init__(self, overrides: Overrides, catalogue: Catalogue, outbox: Outbox) -> None:
        self._overrides = overrides
        self._catalogue = catalogue
        self._outbox = outbox
        self._respelt: dict[str, set[str]] = {}  # who has taken each override, by another name
        self.conflicts: dict[str, str] = {}
        self.unreported = bool(overrides)

    def match(self, underlying: str) -> UnderlyingLimits | None:
        """The override for an underlying that has just been listed or displaced."""
        self.conflicts.pop(underlying, None)
        if underlying in self._overrides:
            return self._overrides[underlying]
        listed = self._catalogue.groups
        names = [name for name in self._overrides.names_for(underlying) if name not in listed]
        if not names:
            return None
        for name in names:
            self._respelt.setdefault(name, set()).add(underlying)
        own, tables = self._overrides.agreed(names), " and ".join(map(_table, names))
        if own is None:
            text = f"{tables} differ, and each could mean {underlying}. Keep one, to quote it."
            self.conflicts[underlying] = printable(text)
            self._warn(text)
        elif any(len(self._respelt[name]) > 1 for name in names):
            others = " and ".join(sorted(set().union(*map(self._respelt.__getitem__, names))))
            self._warn(f"{tables} could mean {others}, and applies to each. Write the one meant.")
        else:
            self._outbox.note(f"{tables} applies to {underlying}, as the exchange writes it.")
        return own

    def displaced_by(self, underlying: str) -> list[str]:
        """Those that took this underlying's override before it was listed, and now lose it."""
        displaced = sorted(self._respelt.pop(underlying, ()))
        for other in displaced:
            self._outbox.note(f"{underlying} is listed, so its limits no longer apply to {other}.")
        return displaced

    def report(self, unseen_clouds: list[str]) -> None:
        """Warn, once, of the overrides that match nothing."""
        if not self.unreported:
            return
        self.unreported = False
        listed = self._catalogue.groups
        unused = [n for n in self._overrides if n not in listed and n not in self._respelt]
        if not unused:
            return
        named = ", ".join(_table(name) + self._hint(name) for name in unused[:_MOST_NAMED])
        more = f" and {len(unused) - _MOST_NAMED:,} more" if len(unused) > _MOST_NAMED else ""
        text = f"Limits NOT IN FORCE, for no underlying that this session lists: {named}{more}."
        if unseen_clouds:
            text += f" It cannot see what is on cloud {' or '.join(unseen_clouds)}."
        self._warn(text)

    def _hint(self, name: str) -> str:
        owner = self._catalogue.underlying_of_root(unpunctuated(name))
        if owner is not None:
            return f" (a root of {owner}, whose limits cover all its roots)"
        near = near_match(name, self._catalogue.groups)
        return f" (did you mean {near}?)" if near else ""

    def _warn(self, text: str) -> None:
        self._outbox.notes.append(text)
        self._outbox.warn(text, text)


def _table(name: str) -> str:
    return f"[limits.underlyings.{name}]" if name.isalnum() else f'[limits.underlyings."{name}"]'
