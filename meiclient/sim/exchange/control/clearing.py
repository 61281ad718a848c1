"""What happens to a trade after it is made, and trades that MEI never reports."""

from collections.abc import Sequence
from typing import Protocol

from meiclient.model.errors import InvalidArgument
from meiclient.model.values.prices import (
    MAX_SIZE,
    Price,
    brief,
    parse_price,
    parse_whole,
)
from meiclient.model.values.symbols import parse_code, spelling_in
from meiclient.sim.exchange.control.access import Access, SeriesLike, find_mpid, find_series
from meiclient.sim.exchange.records import Trade
from meiclient.sim.exchange.reporting import clearing
from meiclient.sim.exchange.state.ledger import Version
from meiclient.sim.exchange.state.market import MarketState
from meiclient.sim.exchange.topology import check_mpids
from meiclient.wire.codes import Side, SystemStatus
from meiclient.wire.codes.clearing import ClearedLiquidity, LiquidityIndicator

_LAST_NUMBER = 255  # a correction number is one byte


class HasExecutionId(Protocol):
    @property
    def execution_id(self) -> int: ...


#: A client's `Execution`, one of `executions` or `trades`, or an Execution ID.
TradeLike = HasExecutionId | int


class Clearing(Access):
    """The exchange's positions and cash follow these calls. A client hears only by a drop."""

    @property
    def trades(self) -> list[Trade]:
        """The firm's trades as they stand now, after busts and corrections."""
        with self._access() as market:
            return [_shown(v) for v in market.ledger.standing.values() if v.mpid in market.mpids]

    def bust(self, trade: TradeLike) -> None:
        """Cancel a trade. If the firm is on both sides of it, both go."""
        with self._access() as market:
            for version in _both_sides(market, _find(market, trade)):
                clearing.bust(market, version)

    def correct(
        self,
        trade: TradeLike,
        *,
        price: Price | None = None,
        size: int | None = None,
        mpid: str | None = None,
        split: Sequence[int | tuple[int, str]] = (),
    ) -> list[Trade]:
        """Change a trade's price or size, or move it to an MPID, which may be another firm's.

        `split` instead books it again in pieces: each a size, or a size and an MPID. Returns what
        stands in its place.
        """
        if bool(split) == any(each is not None for each in (price, size, mpid)):
            raise InvalidArgument("Pass price, size or mpid, or else split.")
        with self._access() as market:
            old = _find(market, trade)
            pieces = _pieces(market, old, split) if split else []
            if market.ledger.last_number[old.trade_id, old.bought] + len(pieces) >= _LAST_NUMBER:
                raise InvalidArgument(f"A trade takes at most {_LAST_NUMBER} corrections.")
            if split:
                return list(map(_shown, clearing.split(market, old, pieces)))
            units = old.price if price is None else parse_price(price)
            size = old.size if size is None else parse_whole(size, "size", 1, MAX_SIZE)
            mpid = old.mpid if mpid is None else _any_mpid(market, mpid)
            for other in _both_sides(market, old)[1:]:
                if (units, size) != (old.price, old.size):
                    clearing.correct(market, other, units, size, other.mpid)
            return [_shown(clearing.correct(market, old, units, size, mpid))]

    def add_trade(
        self,
        series: SeriesLike,
        side: Side | str,
        price: Price,
        size: int,
        mpid: str | None = None,
        *,
        manual: bool = False,
    ) -> Trade:
        """Book the trade of a FIX order, or one that staff entered, for any MPID. A bid buys."""
        terms = parse_code(Side, side) is Side.BID, parse_price(price)
        size = parse_whole(size, "size", 1, MAX_SIZE)
        with self._access() as market:
            book, ledger = find_series(market, series), market.ledger
            mpid = find_mpid(market, None) if mpid is None else _any_mpid(market, mpid)
            version = Version(
                *(next(ledger.execution_ids), next(ledger.trade_ids), mpid, book.symbol),
                *(*terms, size, market.clock.stamp()),
                book.option_class.cloud.name,
                book.option_class.symbol,
                book.contract,
                book.security_id,
                ClearedLiquidity.MANUAL if manual else ClearedLiquidity.ORDER,
                LiquidityIndicator.NOT_APPLICABLE if manual else LiquidityIndicator.REMOVED,
            )
            clearing.book(market, version)
            return _shown(version)

    def restart_drops(self, *, replay: bool = True) -> None:
        """Crash the drops, and start a new session, which may `replay` the records of the last."""
        with self._access() as market:
            for drop in market.drops:
                for connection in [each for line in drop.lines for each in line.connections]:
                    connection.drop()
                drop.session = drop.session % 255 + 1
                drop.begin(drop.lines[0].history if replay else [])
            if market.testing:
                clearing.announce(market, SystemStatus.TEST_STARTED)

    def close_drops(self) -> None:
        """Have the drops say that no more messages will come."""
        with self._access() as market:
            clearing.announce(market, SystemStatus.CLOSED)


def _find(market: MarketState, trade: TradeLike) -> Version:
    if market.testing:
        raise InvalidArgument("No trade is busted or corrected during a test session.")
    number = getattr(trade, "execution_id", trade)
    if isinstance(number, int) and number in market.ledger.standing:
        return market.ledger.standing[number]
    raise InvalidArgument(
        f"No trade stands with the Execution ID {brief(number)}. Pass one of `trades`."
    )


def _both_sides(market: MarketState, version: Version) -> list[Version]:
    """The two sides of a trade have neighbouring IDs, until one is split."""
    near = (market.ledger.standing.get(version.execution_id + step) for step in (-1, 1))
    wanted = version.trade_id, not version.bought, version.size
    return [version, *(v for v in near if v and (v.trade_id, v.bought, v.size) == wanted)]


def _any_mpid(market: MarketState, mpid: str) -> str:
    check_mpids([mpid])
    return spelling_in(market.mpids, mpid)


def _pieces(
    market: MarketState, whole: Version, split: Sequence[int | tuple[int, str]]
) -> list[tuple[int, str]]:
    if not isinstance(split, list | tuple):
        raise InvalidArgument(f"split must be a list of sizes, not {brief(split)}.")
    pairs = [p if isinstance(p, tuple) and len(p) == 2 else (p, whole.mpid) for p in split]
    pieces = [(parse_whole(n, "A piece", 1, MAX_SIZE), _any_mpid(market, m)) for n, m in pairs]
    if (total := sum(size for size, _ in pieces)) != whole.size:
        raise InvalidArgument(f"The pieces add up to {total}, and the trade is of {whole.size}.")
    return pieces


def _shown(version: Version) -> Trade:
    return Trade(**version.shown())
