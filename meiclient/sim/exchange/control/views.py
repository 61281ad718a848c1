"""The exchange's side of the story, to compare a client's with. Each answer is a snapshot."""

from collections import Counter
from collections.abc import Callable
from decimal import Decimal

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import Price, parse_price, to_decimal
from meiclient.model.values.symbols import parse_code
from meiclient.sim.exchange.control.access import (
    Access,
    SeriesLike,
    contract_of,
    find_account,
    find_accounts,
    find_class,
    find_line,
    find_mpid,
    find_series,
)
from meiclient.sim.exchange.listing import Listing
from meiclient.sim.exchange.records import Fill, Protection, Resting
from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.risk import protections
from meiclient.sim.exchange.settings import Settings
from meiclient.sim.exchange.state.accounts import Scope
from meiclient.sim.exchange.state.book import Interest
from meiclient.wire import WireError, mei
from meiclient.wire.codes import Side


class Views(Access):
    """Where these take an `mpid`, it may be left out if the firm has only one."""

    @property
    def listing(self) -> Listing:
        """What was listed at the start."""
        with self._access() as market:
            return market.listing

    @property
    def settings(self) -> Settings:
        with self._access() as market:
            return market.settings

    @property
    def ports(self) -> list[str]:
        """The name of every port, such as "1/full1" and "1/full1-backup"."""
        with self._access() as market:
            return list(market.lines)

    @property
    def logged_in(self) -> list[str]:
        """The ports that the exchange believes the firm is logged in to."""
        with self._access() as market:
            return [name for name, line in market.lines.items() if line.connection]

    @property
    def executions(self) -> list[Fill]:
        """Every execution of the firm's, in order, over all clouds and sessions."""
        with self._access() as market:
            return market.ledger.fills()

    def quote(
        self, series: SeriesLike, side: Side | str, mpid: str | None = None
    ) -> Resting | None:
        """The standard quote that rests on one side."""
        with self._access() as market:
            resting = find_series(market, series).sides[parse_code(Side, side) is Side.BID]
            quote = resting.get(find_mpid(market, mpid))
            return _resting(quote) if quote else None

    def quotes(self, mpid: str | None = None) -> dict[tuple[str, Side], Resting]:
        """Every standard quote, by OCC symbol and side."""
        with self._access() as market:
            accounts = market.accounts(find_mpid(market, mpid))
            found = (_resting(quote) for account in accounts for quote in account.quotes)
            return {(each.symbol, each.side): each for each in found}

    def equotes(self, mpid: str | None = None) -> list[Resting]:
        """Every open eQuote, simple and complex."""
        with self._access() as market:
            accounts = find_accounts(market, None, find_mpid(market, mpid))
            return [_resting(each) for account in accounts for each in account.equotes.values()]

    def positions(self, mpid: str | None = None) -> Counter[str]:
        """Net contracts by OCC symbol. A flat series is left out, and reads as 0."""
        with self._access() as market:
            return _nonzero(market.ledger.options[find_mpid(market, mpid)])

    def stock_positions(self, mpid: str | None = None) -> Counter[str]:
        """Net shares from stock legs, by underlying."""
        with self._access() as market:
            return _nonzero(market.ledger.stock[find_mpid(market, mpid)])

    def cash(self, mpid: str | None = None) -> Decimal:
        """Dollars received for sales, less those paid: 100 to a contract, and stock legs too."""
        with self._access() as market:
            return to_decimal(market.ledger.cash[find_mpid(market, mpid)])

    def spot(self, underlying: str) -> float:
        """The underlying's price in dollars, which moves only in a scenario."""
        with self._access() as market:
            return find_class(market, underlying).spot

    def add_tick_listener(self, listener: Callable[[str], object]) -> Callable[[], object]:
        """Call it with each underlying whose price moves. Returns how to stop."""
        with self._access() as market:
            key = object()
            market.tick_listeners[key] = listener
        return lambda: market.tick_listeners.pop(key, None)

    def volatility(self, underlying: str) -> float:
        """The implied volatility at which the market values every series, where 0.2 is 20%."""
        with self._access() as market:
            return find_class(market, underlying).volatility

    def protection(self, underlying: str, mpid: str | None = None) -> Protection:
        """What the exchange blocks for an MPID on this underlying."""
        with self._access() as market:
            account = find_account(market, underlying, mpid)
            quotes, equotes, complex_equotes = (account.protection.get(scope) for scope in Scope)
            sides = tuple(
                (book.symbol or book.security_id, Side.BID if is_bid else Side.ASK)
                for book, is_bid in account.single_sides
            )
            locked = protections.lock(account) is not None
            return Protection(quotes, equotes, complex_equotes, sides, locked)

    def product_id(self, series: SeriesLike) -> int:
        """The series' Product ID in the current session."""
        with self._access() as market:
            return find_series(market, series).security_id

    def valid_width(self, series: SeriesLike, bid: Price) -> Decimal:
        """The widest quote that counts for an opening, with relief (MEI 4.2.4)."""
        with self._access() as market:
            underlying = find_series(market, series).option_class.underlying
            long_term = notices.is_long_term(contract_of(series), market.listing.trading_date)
            terms = underlying.symbol, underlying.tick_class, parse_price(bid), long_term
            return to_decimal(market.widths.valid_width(*terms))

    def requests(self, port: str) -> list[mei.Message]:
        """The last requests that a port received, oldest first. Needs `log_requests`."""
        with self._access() as market:
            if not market.log_requests:
                raise InvalidArgument("Requests are not logged. Pass log_requests=1000, say.")
            return [_decoded(data) for data in find_line(market, port).requests]


def _resting(interest: Interest) -> Resting:
    assert interest.account
    assert interest.gateway
    book = interest.book
    return Resting(
        mpid=interest.account.mpid,
        symbol=book.symbol,
        side=interest.side,
        price=to_decimal(interest.limit or interest.price),
        size=interest.size,
        client_message_id=interest.client_message_id,
        port=interest.gateway.lines[0].name,
        post_only=bool(interest.post_only),
        kind=interest.kind,
        strategy_id=book.security_id if book.legs else None,
    )


def _nonzero(positions: Counter[str]) -> Counter[str]:
    return Counter({symbol: size for symbol, size in positions.items() if size})


def _decoded(data: bytes) -> mei.Message:
    try:
        return mei.decode(data)
    except WireError:
        return mei.Unknown(data[:2], data[2:])
