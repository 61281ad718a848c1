"""The config of one market-data channel."""

from typing import Literal

from attrs import field, frozen
from attrs.validators import optional

from meiclient.model import fields


@frozen(kw_only=True)
class FeedConfig:
    """One channel of a feed: its two lines, and where to ask for what they missed."""

    kind: Literal["ais", "mor", "tom"] = field(validator=fields.one_of("ais", "mor", "tom"))
    a: str = field(validator=fields.host_and_port)
    b: str | None = field(default=None, validator=optional(fields.host_and_port))
    retransmission: tuple[str, ...] = ()
    username: str | None = field(default=None, repr=False)
    computer_id: str | None = field(default=None, repr=False)
