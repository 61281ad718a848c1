"""Every channel of a config."""

from collections.abc import Collection, Iterable

from meiclient.feeds.ais import AisReader
from meiclient.feeds.channel import Channel
from meiclient.feeds.ctom import CtomReader
from meiclient.feeds.mor import MorReader
from meiclient.feeds.reader import Reader
from meiclient.feeds.tom import TomReader
from meiclient.feeds.venue import Outlet, Venue
from meiclient.model.catalogue import Catalogue
from meiclient.model.config import CloudConfig
from meiclient.model.errors import ConfigError
from meiclient.model.feed_config import Exchange, FeedKind

_READERS: dict[FeedKind, type[Reader]] = {
    "ais": AisReader,
    "mor": MorReader,
    "tom": TomReader,
    "ctom": CtomReader,
}


class Subscription:
    """Whoever calls into a channel, or reads a book, holds `lock`.

    Args:
        catalogue: Emerald's series. MIAX Options gets another, under the same lock.
        served: The clouds whose series a MEI port describes.
        offline: No retransmission line can be reached.

    Raises:
        ConfigError: A channel, or a line's address, is given twice.
    """

    def __init__(
        self,
        clouds: Iterable[CloudConfig],
        catalogue: Catalogue,
        outlet: Outlet,
        *,
        served: Collection[str] = (),
        offline: bool = False,
    ) -> None:
        self.lock = catalogue.lock
        self.outlet = outlet
        self.venues: dict[Exchange, Venue] = {
            "emerald": Venue("emerald", catalogue, served),
            "miax": Venue("miax", Catalogue()),
        }
        self.venues["miax"].catalogue.lock = self.lock
        self.channels: dict[str, Channel] = {}
        lines: dict[tuple[str, str | None], str] = {}
        for cloud in clouds:
            for config in cloud.feeds:
                name = channel_name(cloud.name, config.exchange, config.kind)
                if name in self.channels:
                    raise ConfigError(f"The feed {name} is given twice. A cloud has one of each.")
                for _, address, interface in config.lines():
                    if (other := lines.setdefault((address, interface), name)) != name:
                        raise ConfigError(f"The feeds {other} and {name} both listen on {address}.")
                venue = self.venues[config.exchange]
                reader = _READERS[config.kind](name, cloud.name, config, venue, outlet)
                self.channels[name] = Channel(config, reader, outlet.now(), offline=offline)


def channel_name(cloud: str, exchange: Exchange, kind: str) -> str:
    return f"{cloud}/{kind}" if exchange == "emerald" else f"{cloud}/{exchange}-{kind}"
