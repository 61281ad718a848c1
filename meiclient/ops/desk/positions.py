"""Corrections and overnight positions, stored for the day."""

import datetime
from collections import Counter
from collections.abc import Mapping

from meiclient.model.config import Config
from meiclient.model.desk import positions
from meiclient.model.desk.positions import Adjustment, Terms
from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import brief
from meiclient.ops.desk.changes import Outcome, carry_out, now, stored


def adjust(config: Config, adjustment: Adjustment) -> Outcome:
    if adjustment.mpid and adjustment.mpid not in [each.upper() for each in config.mpids]:
        known = ", ".join(config.mpids)
        raise InvalidArgument(
            f"{brief(adjustment.mpid)} is not one of the config's MPIDs: {known}."
        )
    terms = {key: getattr(adjustment, key) for key in ("id", "series", "by", "price", "mpid")}
    return carry_out(config, "adjust", positions.adjust(_today(config), adjustment), **terms)


def set_opening(config: Config, held: Mapping[Terms, int], reason: str) -> Outcome:
    change = positions.set_opening(_today(config), held, reason, now())
    return carry_out(config, "opening", change)


def adjustments(config: Config) -> list[Adjustment]:
    return positions.adjustments_in(stored(config, positions.adjustments_record(_today(config))))


def opening(config: Config) -> dict[Terms, int]:
    return positions.opening_in(stored(config, positions.opening_record(_today(config))))


def without_fills(config: Config) -> dict[Terms, int]:
    """What is stored adds up to this. Only a session knows the day's fills."""
    held = Counter(opening(config))
    for each in adjustments(config):
        held[positions.parse_series(each.series)] += each.by
    return held


def _today(config: Config) -> datetime.date:
    return config.trading_date or now().date()
