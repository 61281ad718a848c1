"""How the control API reaches the market, and finds what its arguments name."""

from contextlib import AbstractContextManager
from typing import Protocol

from meiclient.model.errors import InvalidArgument, NotListed
from meiclient.model.values.prices import brief
from meiclient.model.values.symbols import parse_underlying, spelling_in
from meiclient.sim.exchange.listing import Contract
from meiclient.sim.exchange.state.accounts import Account, OptionClass
from meiclient.sim.exchange.state.book import Book
from meiclient.sim.exchange.state.cloud import Cloud
from meiclient.sim.exchange.state.gateway import Line
from meiclient.sim.exchange.state.market import MarketState


class HasSymbol(Protocol):
    @property
    def symbol(self) -> str: ...


#: A client's `Series`, or an OCC symbol.
SeriesLike = HasSymbol | str
#: A series, or a complex strategy by its ID.
Security = SeriesLike | int


class Access:
    def _access(self) -> AbstractContextManager[MarketState]:
        """The market, for the length of one call. A host locks it here, and sends what results."""
        raise NotImplementedError


def contract_of(series: SeriesLike) -> Contract:
    return Contract.parse(getattr(series, "symbol", series))


def find_series(market: MarketState, series: SeriesLike) -> Book:
    return find_contract(market, contract_of(series))


def find_contract(market: MarketState, contract: Contract) -> Book:
    if option_class := market.roots.get(contract.root):
        cloud = option_class.cloud
        if book := cloud.series(cloud.product_ids.get(contract, 0)):
            return book
    raise NotListed(f"The simulator does not list {contract.symbol!r}.")


def find_book(market: MarketState, security: Security) -> Book:
    if not isinstance(security, int):
        return find_series(market, security)
    for cloud in market.clouds:
        if book := cloud.strategies.get(security):
            return book
    raise NotListed(f"There is no complex strategy {brief(security)}. Call add_strategy first.")


def find_class(market: MarketState, underlying: str) -> OptionClass:
    is_exact = type(underlying) is str and underlying in market.classes
    symbol = underlying if is_exact else parse_underlying(underlying)
    if symbol not in market.classes:
        raise NotListed(f"The simulator does not list the underlying {symbol!r}.")
    return market.classes[symbol]


def find_classes(market: MarketState, underlying: str | None) -> list[OptionClass]:
    return list(market.classes.values()) if underlying is None else [find_class(market, underlying)]


def find_mpid(market: MarketState, mpid: str | None) -> str:
    """None stands for the firm's only MPID."""
    mpid = mpid and spelling_in(market.mpids, mpid)
    if mpid in market.mpids or (mpid is None and len(market.mpids) == 1):
        return mpid or market.mpids[0]
    raise InvalidArgument(f"mpid must be one of {', '.join(market.mpids)}, not {brief(mpid)}.")


def find_account(market: MarketState, underlying: str, mpid: str | None) -> Account:
    return find_class(market, underlying).accounts[find_mpid(market, mpid)]


def find_accounts(market: MarketState, underlying: str | None, mpid: str | None) -> list[Account]:
    """None stands for every underlying, and for every MPID."""
    mpids = market.mpids if mpid is None else [find_mpid(market, mpid)]
    return [each.accounts[name] for each in find_classes(market, underlying) for name in mpids]


def find_clouds(market: MarketState, cloud: str | None) -> list[Cloud]:
    if found := [each for each in market.clouds if cloud in (None, each.name)]:
        return found
    raise InvalidArgument(f"The clouds are '1' to '{len(market.clouds)}', not {brief(cloud)}.")


def find_line(market: MarketState, port: str) -> Line:
    """By a name such as "1/full1", or "full1" where there is one cloud."""
    names = [port, f"1/{port}"] if len(market.clouds) == 1 else [port]
    for name in names:
        if isinstance(name, str) and name in market.lines:
            return market.lines[name]
    known = ", ".join(list(market.lines)[:8]) + (", ..." if len(market.lines) > 8 else "")
    raise InvalidArgument(f"There is no port {brief(port)}. The ports are {known}.")


def find_lines(market: MarketState, port: str | None) -> list[Line]:
    return list(market.lines.values()) if port is None else [find_line(market, port)]
