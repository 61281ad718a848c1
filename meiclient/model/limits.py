"""The limits that a session keeps to, for all underlyings and for each."""

import re
from collections.abc import Mapping
from typing import Any, Literal, NoReturn, cast

import attrs
from attrs import field, frozen
from attrs.validators import optional

from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.parsing import fields
from meiclient.model.parsing.fields import Amount
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.model.values.prices import MAX_SIZE
from meiclient.model.values.symbols import parse_underlying, spelling_in

_DAY_MS = 86_400_000


def _limit(validator: fields.Check, **options: Any) -> Any:
    return field(default=None, validator=optional(validator), **options)


@defaults_when_unpickled
@frozen(kw_only=True)
class UnderlyingLimits:
    """One underlying's limits. One that is `None` is not set. See docs/reference/limits.md."""

    max_quote_size: int | None = _limit(fields.whole(1, MAX_SIZE))
    max_quote_notional: int | None = _limit(fields.whole(1, 10**12))
    contract_multiplier: int | None = _limit(fields.whole(1, 10**6))
    max_price: Amount | None = _limit(fields.amount)
    max_position: int | None = _limit(fields.whole(0, 10**12))
    max_underlying_position: int | None = _limit(fields.whole(0, 10**12))
    max_underlying_position_action: Literal["refuse", "kill"] | None = _limit(
        fields.one_of("refuse", "kill"),
        converter=lambda value: spelling_in(["refuse", "kill"], value),
    )
    collar: Amount | None = _limit(fields.amount)
    collar_percent: Amount | None = _limit(fields.amount)
    reference_max_age_ms: int | None = _limit(fields.whole(1, _DAY_MS))
    max_filled_contracts: int | None = _limit(fields.whole(1, 10**12))
    fill_interval_ms: int | None = _limit(fields.whole(1, _DAY_MS))
    max_messages_per_second: int | None = _limit(fields.whole(1, 10**12))
    refuse_closing_only: bool | None = _limit(fields.flag)
    dead_man_ms: int | Literal["none"] | None = _limit(
        fields.check(
            lambda value: value == "none" or (type(value) is int and 1 <= value <= _DAY_MS),
            'a whole number of milliseconds, or "none"',
        ),
        converter=lambda value: spelling_in(["none"], value),
    )


_DEFAULTS = UnderlyingLimits(
    contract_multiplier=100, reference_max_age_ms=1000, fill_interval_ms=1000
)


def unpunctuated(symbol: str) -> str:
    """Vendors write one underlying as BRK.B, BRK/B, BRK-B, BRK B and BRKB."""
    return re.sub(r"[^A-Z0-9]", "", symbol)


class Overrides(dict[str, UnderlyingLimits]):
    """Limits by symbol. A session reads them once, so they refuse to be changed."""

    def __init__(self, overrides: Any = ()) -> None:
        super().__init__(overrides)
        self._spellings: dict[str, list[str]] = {}
        for name in self:
            self._spellings.setdefault(unpunctuated(name), []).append(name)

    def names_for(self, underlying: str) -> list[str]:
        """The underlying's own name if that is here, else those that differ only by punctuation."""
        if underlying in self:
            return [underlying]
        bare = unpunctuated(underlying)
        return self._spellings.get(bare, []) if bare else []

    def agreed(self, names: list[str]) -> UnderlyingLimits | None:
        """The limits that these names set, or `None` if they differ."""
        first = self[names[0]] if names else UnderlyingLimits()
        return first if all(self[name] == first for name in names) else None

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("Limits are read-only. To change one, make new ones with attrs.evolve.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Overrides, (dict(self),)


def _by_symbol(overrides: Mapping[str, UnderlyingLimits]) -> Mapping[str, UnderlyingLimits]:
    try:
        symbols = [parse_underlying(symbol) for symbol in overrides]
    except InvalidArgument as error:
        raise ConfigError(f"underlyings: {error}") from None
    fields.distinct(symbols, "the underlying")
    return Overrides(zip(symbols, overrides.values(), strict=True))


@defaults_when_unpickled
@frozen(kw_only=True)
class Limits(UnderlyingLimits):
    """The limits for every underlying, with overrides for some in `underlyings`.

    With `allow_looser`, a change to a running session's limits may be looser than these.
    """

    allow_looser: bool | None = _limit(fields.flag)
    underlyings: Mapping[str, UnderlyingLimits] = field(
        factory=dict, converter=_by_symbol, hash=False
    )

    def __attrs_post_init__(self) -> None:
        if not _given(self):
            raise ConfigError('no limit is set. Set one, or opt out with limits = "none"')

    def of(self, underlying: str) -> UnderlyingLimits:
        """The limits for an underlying: its own, else the common ones.

        Its own are found in any case, and with any punctuation unless two spellings disagree.
        """
        overrides = overrides_of(self)
        return merged(self, overrides.agreed(overrides.names_for(underlying.strip(" ").upper())))


def overrides_of(limits: Limits) -> Overrides:
    return cast(Overrides, limits.underlyings)


def merged(common: UnderlyingLimits, own: UnderlyingLimits | None) -> UnderlyingLimits:
    return UnderlyingLimits(**(_given(_DEFAULTS) | _given(common) | _given(own or common)))


def _given(limits: UnderlyingLimits) -> dict[str, Any]:
    values = {f.name: getattr(limits, f.name) for f in attrs.fields(UnderlyingLimits)}
    return {name: value for name, value in values.items() if value is not None}
