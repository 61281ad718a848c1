"""Changes to what is listed, and to the widths that hold for it."""

from collections.abc import Sequence

from meiclient.model.errors import InvalidArgument, NotListed
from meiclient.model.values.prices import Price, parse_price, parse_whole
from meiclient.model.values.symbols import parse_code
from meiclient.sim.exchange.control.access import (
    Access,
    Security,
    SeriesLike,
    contract_of,
    find_book,
    find_class,
    find_series,
)
from meiclient.sim.exchange.reporting import notices
from meiclient.sim.exchange.state.book import Leg
from meiclient.sim.exchange.state.widths import WidthRow
from meiclient.sim.exchange.trading import complex_book, day
from meiclient.wire import mei
from meiclient.wire.codes import ComplexCondition, Increment, SeriesStatus, UpdateReason


class Listings(Access):
    def add_series(self, symbol: str) -> None:
        """List one more series of a root that is listed already."""
        with self._access() as market:
            contract = contract_of(symbol)
            if contract.root not in market.roots:
                raise NotListed(f"No underlying of the simulator has the root {contract.root!r}.")
            cloud = market.roots[contract.root].cloud
            if contract in cloud.product_ids:
                raise InvalidArgument(f"{contract.symbol!r} is listed already.")
            product_id = next(market.product_ids)
            cloud.list_series(product_id, contract)
            cloud.publish_many([notices.series_update(cloud, product_id)])
            find_series(market, symbol).option_class.revision += 1

    def add_strategy(self, legs: Sequence[tuple[SeriesLike, int]], *, shares: int = 0) -> int:
        """List a complex strategy, and return its ID.

        Each leg is a series and its ratio; `shares` adds a stock leg. Negative means sold.
        """
        with self._access() as market:
            if not (legs and 2 <= len(legs) + bool(shares) <= 8):
                raise InvalidArgument("A complex strategy has 2 to 8 legs, the stock included.")
            books = [find_series(market, series) for series, _ in legs]
            option_class = books[0].option_class
            if len({book for book in books if book.option_class is option_class}) < len(books):
                raise InvalidArgument("The legs must be different series of one underlying.")
            parts = [Leg(book, _ratio(leg[1])) for book, leg in zip(books, legs, strict=True)]
            if shares:
                parts.append(Leg(None, _ratio(shares)))
            return complex_book.list_strategy(option_class, tuple(parts)).security_id

    def set_active(self, series: Security, active: bool) -> None:
        """Make a series or complex strategy tradable or not. What rests is purged (MEI 3.1)."""
        with self._access() as market:
            book = find_book(market, series)
            cloud = book.option_class.cloud
            before = {each: each.tradable for each in cloud.strategies.values()}
            book.active = bool(active)
            book.option_class.revision += 1
            if book.contract:
                cloud.publish_many([notices.series_update(cloud, book.security_id)])
            changed = [each for each, tradable in before.items() if each.tradable != tradable]
            for strategy in changed:
                notices.strategy(strategy, UpdateReason.UPDATED)
            for each in () if active else (book, *changed):
                day.clear(each)

    def set_closing_only(self, series: SeriesLike, closing_only: bool) -> None:
        """Mark a series as restricted to closing trades. It is announced, and not enforced."""
        with self._access() as market:
            book = find_series(market, series)
            book.closing_only = bool(closing_only)
            cloud = book.option_class.cloud
            cloud.publish_many([notices.series_update(cloud, book.security_id)])

    def announce_series_status(self, series: SeriesLike, status: SeriesStatus | str) -> None:
        """Say that one series is "reopening", or in its "closing_rotation" (MEI 4.2.2)."""
        with self._access() as market:
            book, status = find_series(market, series), parse_code(SeriesStatus, status)
            time = market.clock.stamp()
            notice = mei.SeriesTradingStatus(time, book.security_id, status, time)
            book.option_class.cloud.publish(notice)

    def set_complex_condition(self, strategy: int, condition: ComplexCondition | str) -> None:
        """Have cToM show this in place of "regular". The strategy trades as before."""
        with self._access() as market:
            book, shown = find_book(market, strategy), parse_code(ComplexCondition, condition)
            if not book.legs:
                raise InvalidArgument("It takes a complex strategy's ID, and not a series.")
            book.option_class.cloud.feeds.complex_conditions[book.security_id] = shown
            book.changed()

    def set_valid_widths(
        self, tick_class: Increment | str, rows: Sequence[tuple[Price, Price, Price]]
    ) -> None:
        """Replace a tick class's table. A row is its lowest bid, width and long-term multiplier."""
        with self._access() as market:
            if any(len(row) != len(WidthRow._fields) for row in rows):
                raise InvalidArgument("A row is (lowest bid, width, long-term multiplier).")
            table = sorted(WidthRow(*map(parse_price, row)) for row in rows)
            if not table or table[0].low_price:
                raise InvalidArgument("A table of widths must start with a row for a bid of 0.")
            market.widths.tables[parse_code(Increment, tick_class).letter] = tuple(table)
            notices.width_tables(market.clouds)

    def grant_width_relief(self, multiplier: Price, underlying: str | None = None) -> None:
        """Widen the valid widths of one underlying, or of the whole exchange (MEI 4.2.4)."""
        with self._access() as market:
            option_class = None if underlying is None else find_class(market, underlying)
            symbol = option_class.symbol if option_class else ""
            relief = market.widths.relief[symbol] = parse_price(multiplier)
            notice = mei.QuoteWidthRelief(market.clock.stamp(), symbol, relief)
            for cloud in [option_class.cloud] if option_class else market.clouds:
                cloud.publish(notice)


def _ratio(value: int) -> int:
    if ratio := parse_whole(value, "A leg's ratio", -0xFFFF, 0xFFFF):
        return ratio
    raise InvalidArgument("A leg's ratio cannot be 0.")
