"""One matching engine: its series, its ports, and who is told what (MEI 1.6)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from meiclient.sim.exchange.state.accounts import Account, OptionClass
from meiclient.sim.exchange.state.book import Book, Interest, Watcher
from meiclient.sim.exchange.state.gateway import Gateway
from meiclient.sim.feeds.publisher import Publisher
from meiclient.wire import mei

if TYPE_CHECKING:
    from meiclient.sim.exchange.listing import Contract, Underlying
    from meiclient.sim.exchange.state.market import MarketState
    from meiclient.sim.exchange.topology import Port, Routing

_TRIGGERS = mei.QuoteProtectionTrigger, mei.ComplexProtectionTrigger


class Cloud:
    def __init__(
        self,
        market: MarketState,
        name: str,
        underlyings: Sequence[Underlying],
        ports: Sequence[Port],
    ) -> None:
        self.market = market
        self.name = name
        self.session = 1
        self.ended = False
        self.sequence = 0
        day = market.listing.trading_date
        self.feeds = Publisher(name, market.feed_settings, day, market.clock.stamp)
        self.classes = {each.symbol: OptionClass(self, each) for each in underlyings}
        self.roots = {r: each for each in self.classes.values() for r in each.underlying.roots}
        self.contracts: dict[int, Contract] = {}
        self.product_ids: dict[Contract, int] = {}
        self.books: dict[int, Book] = {}  # made on first use, so a large listing is cheap
        self.new_book_watchers: list[Watcher] = []
        self.strategies: dict[int, Book] = {}
        #: By MPID and underlying, which is blank for the MPID's default.
        self.arm: dict[tuple[str, str], tuple[int, int]] = {}
        self.arm2: dict[tuple[str, str], tuple[int, int]] = {}
        self.gateways = [
            Gateway(name, port, n + 1, market.mpids, market.settings, market.log_requests)
            for n, port in enumerate(ports)
        ]
        self._served = [each for each in self.gateways if each.port.kind != "priority"]

    def next_sequence(self) -> int:
        self.sequence += 1
        return self.sequence

    def list_series(self, product_id: int, contract: Contract) -> None:
        self.contracts[product_id] = contract
        self.product_ids[contract] = product_id

    def series(self, product_id: int) -> Book | None:
        book = self.books.get(product_id)
        if book is None and (contract := self.contracts.get(product_id)):
            book = self.books[product_id] = Book(self.roots[contract.root], product_id, contract)
            for watcher in self.new_book_watchers:
                watcher(book)
        return book

    def accounts(self, mpid: str | None = None) -> Iterator[Account]:
        for option_class in self.classes.values():
            for account in option_class.accounts.values():
                if mpid in (None, account.mpid):
                    yield account

    def publish(self, message: mei.Message, mpid: str | None = None) -> None:
        """Tell every port that takes notifications, or those of them that carry `mpid`."""
        self.feeds.announce(message)
        data = message.encode()
        for gateway in self._served:
            if gateway.port.notifications and (mpid is None or mpid in gateway.mpids):
                gateway.send(data, sequenced=message.route is mei.Route.SEQUENCED)
                if isinstance(message, _TRIGGERS) and not self.market.settings.notices_share_time:
                    subject = message.mpid, message.underlying, message.reason
                    data = type(message)(self.market.clock.stamp(), *subject).encode()

    def publish_many(self, messages: Sequence[bytes]) -> None:
        """Tell the ports and the feeds of encoded series updates."""
        self.feeds.list_series(messages)
        for gateway in self._served:
            if gateway.port.notifications:
                for line in gateway.lines:
                    line.record(messages)

    def publish_about(self, interest: Interest, data: bytes, *, is_cancel: bool) -> None:
        """Route an execution or a cancel notification by the port that its liquidity came from."""
        assert interest.account
        sequenced = not (is_cancel and interest.is_quote)  # MEI 4.2.13
        for gateway in self._served:
            routing: Routing = gateway.port.cancels if is_cancel else gateway.port.executions
            wanted = routing == "always" or (routing != "never" and gateway is interest.gateway)
            if wanted and interest.account.mpid in gateway.mpids:
                gateway.send(data, sequenced=sequenced, private=True)
