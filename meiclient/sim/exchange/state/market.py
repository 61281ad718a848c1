"""All the state that the clouds share."""

import itertools
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal

from meiclient.model.values.prices import parse_price
from meiclient.sim.exchange.clock import Clock
from meiclient.sim.exchange.listing import Listing
from meiclient.sim.exchange.scenario import Scenario
from meiclient.sim.exchange.settings import Settings
from meiclient.sim.exchange.state.accounts import Account
from meiclient.sim.exchange.state.arrivals import Arrivals
from meiclient.sim.exchange.state.book import Book, RunningAuction, Watcher
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.drops import DropGateway
from meiclient.sim.exchange.state.ledger import Ledger
from meiclient.sim.exchange.state.widths import Widths
from meiclient.sim.exchange.topology import Port
from meiclient.sim.feeds.settings import FeedSettings
from meiclient.wire.codes import SystemStatus

RequestKind = Literal["cancel", "reset", "quotes", "equote"]

_LIVE, _CLOSED = SystemStatus.LIVE_QUOTE_WINDOW, SystemStatus.CLOSED  # enum look-ups are slow


class MarketState:
    def __init__(
        self,
        now: int,
        listing: Listing,
        mpids: Sequence[str],
        clouds: int,
        ports: Sequence[Port],
        settings: Settings,
        log_requests: int,
        feed_settings: FeedSettings,
    ) -> None:
        self.clock = Clock(now)
        self.listing = listing
        self.mpids = tuple(
            sys.intern(str(mpid)) for mpid in mpids
        )  # they are keys on the quote path
        self.log_requests = log_requests
        self.settings = settings

        self.status: SystemStatus | None = None  # None until the interface has started
        self.testing = False
        self.widths = Widths()
        self.ledger = Ledger()
        self.drops: list[DropGateway] = []
        self.feed_settings = feed_settings
        self.book_watchers: list[Watcher] = []
        #: Called with the book, price and size of every trade, the firm's or not.
        self.trade_watchers: list[Callable[[Book, int, int], None]] = []
        #: Called as a quote or an eQuote of the firm's arrives.
        self.before_liquidity: Callable[[], None] = lambda: None
        #: Called with an underlying whose price has moved.
        self.tick_listeners: dict[object, Callable[[str], object]] = {}
        self.auctions: dict[int, RunningAuction] = {}
        self.flow: Arrivals | None = None
        self.scenario: Scenario | None = None
        self.seed = 0
        self.scripted: dict[RequestKind, deque[str]] = {}

        self.last_arm_default: dict[str, tuple[int, int] | None] = {}
        self.last_arm_trip: dict[str, int] = {}
        self.firm_lock: tuple[int, int] | None = None
        self.killed: dict[str, None] = {}

        self.product_ids = itertools.count(1)
        self.strategy_ids = itertools.count(1)
        self.event_ids = itertools.count(1)
        self.equote_ids = itertools.count(1)

        self.clouds = [
            Cloud(self, str(n + 1), listing.underlyings[n::clouds], ports) for n in range(clouds)
        ]
        self.classes = {key: each for c in self.clouds for key, each in c.classes.items()}
        self.roots = {key: each for c in self.clouds for key, each in c.roots.items()}
        self.lines = {line.name: line for c in self.clouds for g in c.gateways for line in g.lines}
        self.apply(settings)
        for contract, product_id in zip(listing.contracts, self.product_ids, strict=False):
            self.roots[contract.root].cloud.list_series(product_id, contract)

    def add_drop(self, clouds: Sequence[str], *, backup: bool, operator: bool = False) -> None:
        number = len(self.drops) + 1
        port = Port(f"drop{number}", "limited", backup=backup, operator=operator)
        self.drops.append(DropGateway(number, port, clouds, self.settings))
        self.lines |= {line.name: line for line in self.drops[-1].lines}

    def apply(self, settings: Settings) -> None:
        self.settings = settings
        self.max_price = parse_price(settings.max_price)
        for each in self.classes.values():
            each.min_quote_size = each.underlying.min_quote_size or settings.min_quote_size
        for line in self.lines.values():
            line.gateway.settings = settings

    @property
    def closed(self) -> bool:
        return self.status is _CLOSED

    @property
    def accepting(self) -> bool:
        return self.status is not SystemStatus.NOT_ACCEPTING

    @property
    def live(self) -> bool:
        """Whether new liquidity is real, rather than checked and discarded (MEI 1.4)."""
        return self.status is _LIVE and not self.testing

    def accounts(self, mpid: str | None = None) -> Iterator[Account]:
        for cloud in self.clouds:
            yield from cloud.accounts(mpid)

    def script(self, kind: RequestKind, statuses: Iterable[str]) -> None:
        self.scripted.setdefault(kind, deque()).extend(statuses)

    def scripted_status(self, kind: RequestKind) -> str | None:
        """The status that the next request of this kind is to get in place of being carried out."""
        statuses = self.scripted.get(kind)
        return statuses.popleft() if statuses else None
