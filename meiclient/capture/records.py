"""What the reader yields."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs


class Contract(NamedTuple):
    """A series under its OCC symbol, or a complex strategy under a list of its legs."""

    name: str
    underlying: str


@attrs.frozen
class Note:
    """A local decision, from a journal."""

    text: str


@attrs.frozen
class Gap:
    """Bytes of a TCP stream that the capture lacks. The messages in them are lost."""

    size: int


@attrs.frozen
class Malformed:
    """A packet or message that could not be decoded."""

    reason: str


#: A Product ID or a Strategy ID, and whether it is the latter: the two overlap (MEI 4.2.12).
ContractId = tuple[int, bool]


@attrs.frozen(kw_only=True)
class Record:
    """One message, with where and when it was seen.

    Attributes:
        time: When it was captured, in nanoseconds since the epoch.
        protocol: `"mei"`, `"ctd"`, `"sesm"`, `"mach"`, a kind of feed, `"tcp"` or `"journal"`.
        type: The message's name, such as `"Execution"`.
        code: Its type code, such as `"EN"`; empty if it has none.
        data: Its bytes, without the session layer's. Empty for a login.
        source: The sender, such as `"10.0.0.1:9001"`.
        destination: The receiver, or the multicast group.
        port: In a journal, the cloud and port, such as `"1/full1"`. Otherwise empty.
        from_firm: Whether the firm sent it, if that is known.
        session: The SesM or MACH session, if that is known.
        sequence: Its sequence number, if it is sequenced.
        request: For an MEI response, the request that it answers, if that was captured.
    """

    time: int
    protocol: str
    type: str
    code: str = ""
    data: bytes = attrs.field(default=b"", repr=False)
    source: str = ""
    destination: str = ""
    port: str = ""
    from_firm: bool | None = None
    session: int | None = None
    sequence: int | None = None
    request: "Record | None" = attrs.field(default=None, repr=False, eq=False)
    _decode: Callable[[bytes], object] = attrs.field(repr=False, eq=False)
    _contracts: Mapping[ContractId, Contract] = attrs.field(factory=dict, repr=False, eq=False)

    @functools.cached_property
    def message(self) -> Any:
        """A message of `meiclient.wire`, or a `Note`, `Gap` or `Malformed`. Never raises.

        It is decoded on first use, so filtering on the other attributes is quick.
        """
        return self._decode(self.data)

    def contract(self, number: int, *, complex: bool = False) -> Contract | None:
        """What a Product ID, or a Strategy ID, stands for here, if the capture has said."""
        return self._contracts.get((number, complex))

    def contract_of(self, part: object) -> Contract | None:
        """The contract that this record's message, or one of its quotes or legs, is about."""
        named = contract_id(part)
        return self._contracts.get(named) if named else None


def contract_id(part: Any) -> ContractId | None:
    """The ID of the contract that a message or entry names, under whichever field it uses."""
    if hasattr(part, "product_id"):
        return part.product_id, False
    if hasattr(part, "strategy_id"):
        return part.strategy_id, True
    if hasattr(part, "security_id"):
        code = part.scope if hasattr(part, "scope") else part.liquidity
        return part.security_id, code.name in ("COMPLEX_STRATEGY", "COMPLEX_EQUOTE")
    return None
