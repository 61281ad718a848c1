"""The limits that a session keeps to, for all underlyings and for each."""

from collections.abc import Mapping
from typing import Any, Literal

import attrs
from attrs import field, frozen
from attrs.validators import optional

from meiclient.model import fields
from meiclient.model.errors import ConfigError, InvalidArgument
from meiclient.model.fields import Amount
from meiclient.model.prices import MAX_SIZE
from meiclient.model.symbols import parse_underlying

_DAY_MS = 86_400_000


def _limit(validator: fields.Check) -> Any:
    return field(default=None, validator=optional(validator))


@frozen(kw_only=True)
class UnderlyingLimits:
    """The limits for one underlying. One that is `None` is not set. See docs/limits.md."""

    max_quote_size: int | None = _limit(fields.whole(1, MAX_SIZE))
    max_quote_notional: int | None = _limit(fields.whole(1, 10**12))
    contract_multiplier: int | None = _limit(fields.whole(1, 10**6))
    max_price: Amount | None = _limit(fields.amount)
    max_position: int | None = _limit(fields.whole(0, 10**12))
    max_underlying_position: int | None = _limit(fields.whole(0, 10**12))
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
        )
    )


_DEFAULTS = UnderlyingLimits(
    contract_multiplier=100, reference_max_age_ms=1000, fill_interval_ms=1000
)


def _by_symbol(overrides: Mapping[str, UnderlyingLimits]) -> Mapping[str, UnderlyingLimits]:
    try:
        symbols = [parse_underlying(symbol) for symbol in overrides]
    except InvalidArgument as error:
        raise ConfigError(f"underlyings: {error}") from None
    fields.distinct(symbols, "the underlying")
    return dict(zip(symbols, overrides.values(), strict=True))


@frozen(kw_only=True)
class Limits(UnderlyingLimits):
    """The limits for every underlying, with overrides for some in `underlyings`."""

    underlyings: Mapping[str, UnderlyingLimits] = field(
        factory=dict, converter=_by_symbol, hash=False
    )

    def __attrs_post_init__(self) -> None:
        if not _given(self):
            raise ConfigError('no limit is set. Set one, or opt out with limits = "none"')

    def of(self, underlying: str) -> UnderlyingLimits:
        """The limits in force for an underlying: its own, else the common ones."""
        own = self.underlyings.get(underlying, UnderlyingLimits())
        return UnderlyingLimits(**(_given(_DEFAULTS) | _given(self) | _given(own)))


def _given(limits: UnderlyingLimits) -> dict[str, Any]:
    values = {f.name: getattr(limits, f.name) for f in attrs.fields(UnderlyingLimits)}
    return {name: value for name, value in values.items() if value is not None}
