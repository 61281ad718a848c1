"""How the contracts that trade at one price are shared out (manual 6.03, 6.07, 7.02, 7.05)."""

import enum
from collections.abc import Hashable, Sequence
from typing import NamedTuple


class Tier(enum.IntEnum):
    """Each is filled in full before the next gets anything."""

    CUSTOMER = enum.auto()
    PRIORITY_QUOTE = enum.auto()
    MARKET_MAKER = enum.auto()  # without priority; a tier of its own only on a complex book
    PROFESSIONAL = enum.auto()


class Claim(NamedTuple):
    """Interest at the price. Claims are always given in the order in which they arrived."""

    size: int
    tier: Tier
    owner: Hashable = None


def share(size: int, claims: Sequence[Claim]) -> list[int]:
    """What each claim gets of `size`: Priority Customers in time order, other tiers pro rata."""
    shares = [0] * len(claims)
    for tier in sorted({claim.tier for claim in claims}):
        members = [n for n, claim in enumerate(claims) if claim.tier is tier]
        divide = _in_turn if tier is Tier.CUSTOMER else _pro_rata
        for n, part in zip(members, divide(size, [claims[n].size for n in members]), strict=True):
            shares[n] = part
            size -= part
    return shares


def share_with_contra(
    size: int, claims: Sequence[Claim], *, original: int, auto_match: bool, last_priority: bool
) -> list[int]:
    """As `share`, at the final price of a PRIME or cPRIME auction of `original` contracts.

    The contra order takes whatever the claims do not get.
    """
    others = {claim.owner for claim in claims if claim.tier is not Tier.CUSTOMER}
    for_customers = sum(claim.size for claim in claims if claim.tier is Tier.CUSTOMER)
    left = max(size - for_customers, 0)
    if auto_match:
        guarantee = left * 40 // 100
    else:
        guarantee = original * (50 if len(others) == 1 else 40) // 100
    # The manual gives no rounding. Down, but never to nothing, as in its 6.04 and 6.05.
    guarantee = 0 if last_priority else min(max(guarantee, 1), left)
    return share(size - guarantee, claims)


def _in_turn(size: int, wanted: list[int]) -> list[int]:
    parts = []
    for each in wanted:
        parts.append(min(each, size))
        size -= parts[-1]
    return parts


def _pro_rata(size: int, wanted: list[int]) -> list[int]:
    total = sum(wanted)
    if size >= total:
        return wanted
    parts = [size * each // total for each in wanted]
    # The manual is silent on odd contracts. They go one each to the largest, then the earliest.
    for n in sorted(range(len(wanted)), key=lambda n: -wanted[n])[: size - sum(parts)]:
        parts[n] += 1
    return parts
