"""Which feeds the simulator publishes, and how badly the network treats them."""

from collections.abc import Iterable
from typing import Any, cast

from attrs import field, frozen
from attrs.validators import deep_iterable

from meiclient.model.errors import ConfigError
from meiclient.model.parsing import fields
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.model.values.symbols import spelling_in
from meiclient.wire.feed_kinds import FEEDS, FeedKind

KINDS = tuple(FEEDS)


def _kinds(kinds: Iterable[FeedKind] | FeedKind) -> tuple[FeedKind, ...]:
    if not isinstance(kinds, Iterable):
        raise ConfigError(f"the feeds must be a list of kinds, from {', '.join(KINDS)}")
    given = [kinds] if isinstance(kinds, str) else kinds
    return tuple(cast(FeedKind, spelling_in(KINDS, kind)) for kind in given)


def _chance() -> Any:
    accepts = fields.check(
        lambda value: type(value) in (int, float) and 0 <= value <= 1, "a number from 0 to 1"
    )
    return field(default=0.0, validator=accepts)


@defaults_when_unpickled
@frozen(kw_only=True)
class FeedSettings:
    """Each chance applies to each datagram on each line, independently.

    Attributes:
        loss: The chance that a datagram never arrives.
        repeat: The chance that it arrives twice.
        reorder: The chance that it is held back for up to `reorder_ms`, while others pass it.
        delay_ms: How late everything is.
        multicast: Send to groups on the loopback interface, in place of unicast.
        older_ctom: Send cToM's updates in their older form, which has no customer sizes.
    """

    kinds: tuple[FeedKind, ...] = field(
        default=KINDS, converter=_kinds, validator=deep_iterable(fields.one_of(*KINDS))
    )
    loss: float = _chance()
    repeat: float = _chance()
    reorder: float = _chance()
    reorder_ms: int = field(default=3, validator=fields.whole(1, 60_000))
    delay_ms: int = field(default=0, validator=fields.whole(0, 60_000))
    seed: int = field(default=0, validator=fields.whole(0, 2**64))
    # The exchange takes 1,000. A subscriber is not live until it hears something.
    heartbeat_ms: int = field(default=100, validator=fields.whole(1, 60_000))
    multicast: bool = field(default=False, validator=fields.flag)
    older_ctom: bool = field(default=False, validator=fields.flag)

    def __attrs_post_init__(self) -> None:
        fields.distinct(self.kinds, "the feed")


#: All the feeds or none; some of them by name; or their settings.
FeedChoice = bool | Iterable[FeedKind] | FeedSettings


def as_settings(feeds: FeedChoice) -> FeedSettings:
    if isinstance(feeds, FeedSettings):
        return feeds
    if isinstance(feeds, bool):
        return FeedSettings(kinds=KINDS if feeds else ())
    return FeedSettings(kinds=feeds)
