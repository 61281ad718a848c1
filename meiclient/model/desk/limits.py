"""Changes to the config's limits, and which limits are then in force."""

import datetime
import difflib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs

from meiclient.model.desk.change import (
    Change,
    Content,
    as_content,
    one_underlying,
    parse_reason,
    parse_time,
    read_entries,
)
from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.limits import Limits, UnderlyingLimits, merged
from meiclient.model.values.prices import brief, parse_price, to_decimal
from meiclient.model.values.symbols import parse_underlying

RECORD = "limits"
KEYS = tuple(attrs.fields_dict(UnderlyingLimits))
_MOST = 25_000
_FIXED = "contract_multiplier"  # a fact, which the profit goes by too
_COLLARS = "collar", "collar_percent"
_AMOUNTS = "max_price", *_COLLARS

Value = int | bool | str
Name = tuple[str | None, str]  # an underlying, or `None` for all of them, and a key


@attrs.frozen(kw_only=True)
class LimitChange:
    """Make one with `limit_change`."""

    underlying: str | None
    key: str
    value: Value
    reason: str = attrs.field(converter=parse_reason)
    time: str = attrs.field(converter=parse_time)

    @property
    def name(self) -> Name:
        return self.underlying, self.key

    @property
    def moment(self) -> datetime.datetime:
        return datetime.datetime.fromisoformat(self.time).astimezone()

    def __str__(self) -> str:
        return f"{spell(self.name)}={str(self.value).lower()}"


def limit_change(
    underlying: object, key: object, value: object, reason: str, time: object
) -> LimitChange:
    """The value may be text, as typed. Raises `InvalidArgument`."""
    symbol, key = None if underlying is None else one_underlying(underlying), parse_key(key)
    if isinstance(value, str) and key not in _AMOUNTS:
        word = value.strip().lower()
        is_number = re.fullmatch(r"-?\d{1,20}", word, re.ASCII)
        value = int(word) if is_number else {"true": True, "false": False}.get(word, word)
    try:
        given: dict[str, Any] = {key: "" if value is None else value}
        value = getattr(UnderlyingLimits(**given), key)
    except ConfigError as error:
        raise InvalidArgument(f"{error}.") from None
    plain: Any = str(to_decimal(parse_price(value))) if key in _AMOUNTS else value
    return LimitChange(underlying=symbol, key=key, value=plain, reason=reason, time=time)


def parse_changes(
    settings: Iterable[tuple[str, object]], reason: str, time: datetime.datetime
) -> list[LimitChange]:
    """From names such as "SPY.max_position", and their values."""
    changes: dict[Name, LimitChange] = {}
    for text, value in settings:
        if (name := parse_name(text)) in changes:
            raise InvalidArgument(f"{spell(name)} is given twice.")
        changes[name] = limit_change(*name, value, reason, time)
    return list(changes.values())


def parse_key(key: object) -> str:
    name, known = str(key).strip().lower(), [each for each in KEYS if each != _FIXED]
    if name == _FIXED:
        raise InvalidArgument(f"{_FIXED} can be set only in the config.")
    if name not in known:
        close = difflib.get_close_matches(name[:100], known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"The limits are {', '.join(known)}."
        raise InvalidArgument(f"{brief(key)} is not a limit. {hint}")
    return name


def parse_name(text: str) -> Name:
    """From `max_position`, or `SPY.max_position`."""
    underlying, dot, key = text.rpartition(".")
    return parse_underlying(underlying) if dot else None, parse_key(key)


def spell(name: Name) -> str:
    return ".".join(filter(None, name))


def changes_in(content: Content) -> list[LimitChange]:
    return read_entries(RECORD, content, limit_change)


def set_limits(
    changes: Sequence[LimitChange], cleared: Collection[Name], reason: str, time: datetime.datetime
) -> Change:
    """A change for every underlying also ends the earlier changes that are looser than it."""
    common = {each.key: each.value for each in changes if each.underlying is None}

    ended = set(cleared)

    def edit(content: Content) -> Content:
        kept = {
            each.name: each
            for each in changes_in(content)
            if each.name not in ended
            if not (each.key in common and _is_above(each.key, each.value, common[each.key]))
        }
        kept |= {each.name: each for each in changes}
        return as_content(list(kept.values()), content, _MOST, "limit changes")

    words = [*map(str, changes), *(f"clear {spell(each)}" for each in cleared)]
    return Change(RECORD, "limits", ", ".join(words), parse_reason(reason), time, edit)


def _is_above(key: str, value: Value | None, other: Value | None) -> bool:
    """Whether the first lets more through."""

    def room(value: Value | None) -> float:
        if value is None or value is False or value in ("none", "refuse"):
            return float("inf")
        if value is True or value == "kill":
            return 0
        number = parse_price(value) if key in _AMOUNTS else int(value)
        return -number if key == "fill_interval_ms" else number

    return room(value) > room(other)


def _is_looser(key: str, value: Value, limits: UnderlyingLimits) -> bool:
    if key in _COLLARS and getattr(limits, key) is None:  # of two collars, the wider applies
        return any(getattr(limits, each) is not None for each in _COLLARS)
    return _is_above(key, value, getattr(limits, key))


class LimitsInForce:
    """A config's limits, as some changes leave them. It never changes, so any thread may use it."""

    def __init__(self, configured: object, changes: Iterable[LimitChange] = ()) -> None:
        self._configured = configured if isinstance(configured, Limits) else None
        self._may_loosen = bool(self._configured and self._configured.allow_looser)
        self._common = merged(self._configured or UnderlyingLimits(), None)
        self.changes: dict[str | None, dict[str, LimitChange]] = {}  # by underlying and key
        for each in changes:
            self.changes.setdefault(each.underlying, {})[each.key] = each
        self._usual = self._changed(self._common, None)

    def of(self, underlying: str | None, configured: UnderlyingLimits) -> UnderlyingLimits:
        """`configured` is what the config gives that underlying."""
        if underlying not in self.changes and configured == self._common:
            return self._usual
        return self._changed(configured, underlying)

    def _changed(self, configured: UnderlyingLimits, underlying: str | None) -> UnderlyingLimits:
        applied = self._applied(configured, underlying)
        values: dict[str, Any] = {key: each.value for key, each in applied.items()}
        return attrs.evolve(configured, **values) if values else configured

    def _applied(
        self, configured: UnderlyingLimits, underlying: str | None
    ) -> Mapping[str, LimitChange]:
        """A change for every underlying never loosens what the config gives one by name."""
        applied = {}
        for scope in None, underlying:
            for key, change in self.changes.get(scope, {}).items():
                is_meant = scope or getattr(configured, key) == getattr(self._common, key)
                if (self._may_loosen and is_meant) or not _is_looser(key, change.value, configured):
                    applied[key] = change
        return applied

    def _in_config(self, underlying: str | None) -> UnderlyingLimits:
        return self._configured.of(underlying) if self._configured and underlying else self._common

    def refusal(self, change: LimitChange) -> str | None:
        """Why the config does not allow a change, if it does not."""
        configured = self._in_config(change.underlying)
        if self._may_loosen or not _is_looser(change.key, change.value, configured):
            return None
        keys = _COLLARS if change.key in _COLLARS else [change.key]
        given = [f"{key} = {value}" for key in keys if (value := getattr(configured, key))]
        return (
            f"{change} is looser than the config's {' and '.join(given) or change.key}. "
            "That takes allow_looser = true under [limits], in the config of each session."
        )

    def check(self, change: LimitChange) -> None:
        if refusal := self.refusal(change):
            raise InvalidArgument(refusal)

    def named(self, wanted: object) -> list[Name]:
        """The changes that some names, keys or underlyings stand for. `True` stands for all."""
        names = [each.name for part in self.changes.values() for each in part.values()]
        if not isinstance(wanted, list | tuple | bool | None):
            raise InvalidArgument(f"Clear a list of names, or all with true, not {brief(wanted)}.")
        if not isinstance(wanted, list | tuple):
            return names if wanted else []
        found = []
        for text in wanted:
            word = str(text).strip().upper()
            matches = [name for name in names if word in (name[0], spell(name).upper())]
            if not matches:
                changed = ", ".join(map(spell, names[:20])) or "nothing"
                raise InvalidArgument(f"{brief(text)} has no change to clear. Changed: {changed}.")
            found += matches
        return found

    def rows(self) -> Iterator[Content]:
        """The common limits, and then those that an underlying has of its own, as JSON."""
        named = {*(self._configured.underlyings if self._configured else ()), *self.changes}
        for underlying in None, *sorted(filter(None, named)):
            configured = self._in_config(underlying)
            applied = self._applied(configured, underlying)
            limits = self.of(underlying, configured)
            for key in KEYS:
                value, own = getattr(limits, key), self.changes.get(underlying, {}).get(key)
                if own or value != (getattr(self._usual, key) if underlying else None):
                    change = own or applied.get(key)
                    yield {
                        "underlying": underlying,
                        "limit": key,
                        "value": plain_limit(value),
                        "config": plain_limit(getattr(configured, key)),
                        "change": change and attrs.asdict(change),
                        "ignored": bool(own) and applied.get(key) is not own,
                    }


def plain_limit(value: object) -> Value | None:
    return value if value is None or isinstance(value, int | str) else str(value)
