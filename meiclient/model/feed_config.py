"""The config of one market-data channel."""

import ipaddress
import re
from collections.abc import Iterable
from typing import Any, Literal, get_args

from attrs import field, frozen
from attrs.validators import deep_iterable, optional

from meiclient.model.errors import ConfigError
from meiclient.model.parsing import fields
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import spelling_in
from meiclient.wire.feed_kinds import FEEDS
from meiclient.wire.feed_kinds import FeedKind as FeedKind

Exchange = Literal["emerald", "miax"]

_EXCHANGES = get_args(Exchange)
_HOUR_MS = 3_600_000


def _kind(word: str) -> Any:
    return spelling_in(FEEDS, word)


def _exchange(word: str) -> Any:
    return spelling_in(_EXCHANGES, word)


def _line(_: object, attribute: Any, value: str) -> None:
    try:
        ipaddress.IPv4Address(fields.split_address(value)[0])
    except ValueError:
        raise ConfigError(
            f'{attribute.name} must be an IPv4 address and port, such as "127.0.0.1:9201",'
            f" not {brief(value)}{fields.variable_hint(value)}"
        ) from None


def _addresses(values: Iterable[str]) -> tuple[str, ...]:
    if isinstance(values, str):
        raise ConfigError("retransmission must be a list of addresses, not one string")
    return tuple(values)


_interface = optional(
    fields.check(
        lambda value: isinstance(value, str) and re.fullmatch(r"[\w.:-]{1,15}", value, re.ASCII),
        "the name or the IPv4 address of a network interface",
    )
)


def is_multicast(address: str) -> bool:
    """Whether a line's "host:port" names a group."""
    return ipaddress.IPv4Address(fields.split_address(address)[0]).is_multicast


@frozen(kw_only=True)
class FeedConfig:
    """One channel of a feed: its two lines, and where to ask for what they missed.

    docs/reference/market-data.md explains each key.
    """

    kind: FeedKind = field(converter=_kind, validator=fields.one_of(*FEEDS))
    exchange: Exchange = field(
        default="emerald", converter=_exchange, validator=fields.one_of(*_EXCHANGES)
    )

    a: str = field(validator=_line)
    b: str | None = field(default=None, validator=optional(_line))
    interface: str | None = field(default=None, validator=_interface)
    b_interface: str | None = field(default=None, validator=_interface)
    receive_buffer: int = field(default=4 << 20, validator=fields.whole(4096, 1 << 30))

    retransmission: tuple[str, ...] = field(
        default=(), converter=_addresses, validator=deep_iterable(fields.host_and_port)
    )
    username: str | None = field(
        default=None, repr=False, validator=optional(fields.text(5, secret=True))
    )
    computer_id: str | None = field(
        default=None, repr=False, validator=optional(fields.text(8, secret=True))
    )
    application_protocol: str | None = field(default=None, validator=optional(fields.text(8)))

    gap_wait_ms: int = field(default=5, validator=fields.whole(0, 60_000))
    gap_buffer: int = field(default=32 << 20, validator=fields.whole(4096, 1 << 34))
    retransmission_timeout_ms: int = field(default=2000, validator=fields.whole(10, _HOUR_MS))
    stale_ms: int = field(default=500, validator=fields.whole(0, _HOUR_MS))
    silence_ms: int = field(default=3000, validator=fields.whole(10, _HOUR_MS))

    pull_quotes: bool = field(default=False, validator=fields.flag)
    collar_reference: bool = field(default=False, validator=fields.flag)
    max_auction_age_ms: int = field(default=500, validator=fields.whole(1, _HOUR_MS))

    def __attrs_post_init__(self) -> None:
        if self.exchange == "miax" and self.kind != "mor":
            raise ConfigError('exchange = "miax" has only kind = "mor"')
        if self.collar_reference and self.kind != "tom":
            raise ConfigError('collar_reference needs kind = "tom"')
        if self.retransmission and not (self.username and self.computer_id):
            raise ConfigError("retransmission needs a username and a computer_id")
        for name, address, interface in self.lines():
            # The default route is rarely the exchange's, and a join there fails in silence.
            if interface is None and is_multicast(address):
                raise ConfigError(f"{name.lower()} is a multicast group, so it needs an interface")
        if self.a == self.b and self.b_interface in (None, self.interface):
            raise ConfigError("a and b are the same line")

    def lines(self) -> list[tuple[str, str, str | None]]:
        """The name, address and interface of each line."""
        lines = [("A", self.a, self.interface)]
        if self.b is not None:
            lines.append(("B", self.b, self.b_interface or self.interface))
        return lines

    @property
    def protocol(self) -> str:
        """What to call the feed in a login. The defaults are the specs' sample versions."""
        default = "MOR2.0" if self.exchange == "miax" else FEEDS[self.kind].version
        return self.application_protocol or default
