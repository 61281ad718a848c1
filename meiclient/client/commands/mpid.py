"""Everything that is done in the name of an MPID."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from meiclient.client.commands.equotes import EQuote
from meiclient.client.commands.quoting import Quoting
from meiclient.client.requests import Request
from meiclient.client.views.positions import Positions
from meiclient.client.views.quotes import Quotes
from meiclient.client.views.underlyings import Underlyings
from meiclient.model.complex import ComplexStrategy
from meiclient.model.errors import InvalidArgument
from meiclient.model.reports import CancelReport
from meiclient.model.series import Series
from meiclient.model.states import Scope
from meiclient.model.values.prices import Price, brief, parse_whole
from meiclient.model.values.read_only import cached_read_only
from meiclient.model.values.symbols import parse_code, parse_underlying
from meiclient.wire.codes import EQuoteKind, ShortSale, Side

if TYPE_CHECKING:
    from meiclient.model.auction import Auction


class MpidView(Quoting):
    """`session.mpid("MM02")`. A session with one MPID has all of this itself.

    Every command acts at once, and raises only `InvalidArgument`. Anything else that goes wrong
    fails its `Request`.
    """

    @cached_read_only
    def quotes(self) -> Quotes:
        """What rests at the exchange, by series."""
        return Quotes(self._driver, self._quotes)

    @cached_read_only
    def positions(self) -> Positions:
        """This MPID's fills alone. Limits apply to the session's positions."""
        return Positions(self._runtime, self._quotes.mpid)

    @cached_read_only
    def underlyings(self) -> Underlyings:
        """Each underlying's status and protections, by symbol."""
        return Underlyings(self._runtime, self._mpids)

    # eQuotes.

    def equote(
        self,
        series: Series,
        side: Side | str,
        price: Price,
        size: int,
        kind: EQuoteKind | str,
        event_id: int = 0,
        tag: object = None,
    ) -> EQuote:
        """Send an eQuote. `tag` is yours, and comes back on its executions.

        Raises:
            InvalidArgument: An argument is malformed, or the price is off its tick.
        """
        with self._runtime as driver:
            arguments = series, side, price, size, kind, event_id, tag
            return EQuote(self._runtime, driver.equotes.simple(self._quotes.mpid, *arguments))

    def complex_equote(
        self,
        strategy: ComplexStrategy,
        side: Side | str,
        price: Price,
        size: int,
        kind: EQuoteKind | str,
        event_id: int = 0,
        tag: object = None,
        *,
        short_sale: ShortSale | str | None = None,
    ) -> EQuote:
        """Send a complex eQuote. One that sells stock needs `short_sale`.

        `price` is the strategy's net price. A bid pays it and an ask receives it, so a bid for a
        credit is negative (MEI 4.1.5).

        Raises:
            InvalidArgument: An argument is malformed.
        """
        with self._runtime as driver:
            arguments = strategy, side, price, size, kind, event_id, tag, short_sale
            return EQuote(self._runtime, driver.equotes.complex(self._quotes.mpid, *arguments))

    def respond(
        self,
        auction: Auction,
        price: Price,
        size: int,
        *,
        tag: object = None,
        short_sale: ShortSale | str | None = None,
        max_age_ms: int | None = None,
    ) -> EQuote:
        """Answer an auction with an AOC eQuote, on its `response_side` and with its Event ID.

        It fails with `Refused` if the auction is older than `max_age_ms`, which by default is its
        feed's `max_auction_age_ms`.

        Raises:
            InvalidArgument: An argument is malformed.
        """
        with self._runtime as driver:
            channels = self._runtime.feeds.channels if self._runtime.feeds else {}
            arguments = channels, auction, price, size, tag, short_sale, max_age_ms
            return EQuote(self._runtime, driver.equotes.respond(self._quotes.mpid, *arguments))

    # Getting out.

    def mass_cancel(
        self, underlying: str | Iterable[str], scope: Scope | str = Scope.ALL
    ) -> Request[CancelReport]:
        """Cancel one underlying or several. Quoting them again takes `reset_protection`.

        The request fails with `CancelUnconfirmed` unless every cloud and MPID confirms.

        Raises:
            InvalidArgument: An argument is malformed.
        """
        names, scope = _symbols(underlying), Scope(scope)
        with self._runtime as driver:
            what = f"mass_cancel {_shortened(names)}"
            return Request(
                self._runtime, driver.commands.mass_cancel(what, self._mpids, names, scope)
            )

    def cancel_all(self, scope: Scope | str = Scope.ALL) -> Request[CancelReport]:
        """`mass_cancel` for every underlying on every cloud, whichever process quoted it.

        Raises:
            InvalidArgument: The scope is not one, or is `QUOTES`.
        """
        scope = Scope(scope)
        if scope is Scope.QUOTES:
            raise InvalidArgument(
                "The exchange cancels quotes alone only by underlying. Use mass_cancel, or "
                "scope='simple'."
            )
        with self._runtime as driver:
            cancel = driver.commands.mass_cancel("cancel_all", self._mpids, [None], scope)
            return Request(self._runtime, cancel)

    # Getting back in.

    def reset_protection(
        self, underlying: str | Iterable[str], scope: Scope | str = Scope.ALL
    ) -> Request[None]:
        """Allow quoting again. Quotes made before the answer wait for it.

        The exchange resets quotes and simple eQuotes together, so `QUOTES` acts as `SIMPLE`.

        Raises:
            InvalidArgument: An argument is malformed.
            NotListed: An underlying is not listed.
        """
        scope = Scope(scope)
        with self._runtime as driver:
            names, mpid = self._listed(underlying), self._quotes.mpid
            what = f"reset_protection {_shortened(names)}"
            return Request(
                self._runtime, driver.commands.reset_protection(what, mpid, names, scope)
            )

    def reset_single_side(
        self, instrument: Series | ComplexStrategy | None = None, side: Side | str | None = None
    ) -> Request[None]:
        """Lift single side protection: from one side, from both, or from everything.

        Raises:
            InvalidArgument: An argument is malformed.
        """
        everything = instrument is None and side is None
        if not (everything or isinstance(instrument, Series | ComplexStrategy)):
            raise InvalidArgument(f"{brief(instrument)} is not a Series or a ComplexStrategy.")
        side = None if side is None else parse_code(Side, side)
        with self._runtime as driver:
            reset = driver.commands.reset_single_side(self._quotes.mpid, instrument, side)
            return Request(self._runtime, reset)

    def take_over(self, underlyings: str | Iterable[str], *, force: bool = False) -> Request[None]:
        """Cancel, confirm, reset: start from a book that is known to be empty.

        With a `[firm]` it first takes the lease. A live owner's is refused, unless by `force`.

        Raises:
            InvalidArgument: An argument is malformed.
            NotListed: An underlying is not listed.
        """
        with self._runtime as driver:
            names, mpid = self._listed(underlyings), self._quotes.mpid
            what = f"take_over {_shortened(names)}"
            return Request(self._runtime, driver.commands.take_over(what, mpid, names, force))

    # ARM.

    def set_arm(self, underlying: str | None, *, percent: int, period_ms: int) -> Request[None]:
        """Have ARM trip when `percent` of quoted size trades within `period_ms` (MEI 3.2).

        With `None` it sets the MPID's default, on every cloud.

        Raises:
            InvalidArgument: `percent` is not 1 to 65,535, or `period_ms` is not a multiple of 100
                up to 15,000.
            NotListed: The underlying is not listed.
        """
        values = parse_whole(percent, "percent", 1, 65_535), _period(period_ms, 100, 15_000)
        return self._change_arm("set_arm", underlying, values)

    def delete_arm(self, underlying: str | None) -> Request[None]:
        """Delete an underlying's ARM setting, or with `None` the MPID's default.

        Raises:
            NotListed: The underlying is not listed.
        """
        return self._change_arm("delete_arm", underlying, None)

    def set_arm2(self, underlying: str, *, triggers: int, period_ms: int) -> Request[None]:
        """Have ARM² lock the underlying when ARM trips so often within `period_ms` (MEI 3.4).

        Raises:
            InvalidArgument: `triggers` is not 3 to 99, or `period_ms` is not a multiple of 1,000 up
                to 24,300,000.
            NotListed: The underlying is not listed.
        """
        values = parse_whole(triggers, "triggers", 3, 99), _period(period_ms, 1000, 24_300_000)
        return self._change_arm("set_arm2", parse_underlying(underlying), values)

    def delete_arm2(self, underlying: str) -> Request[None]:
        """Delete an underlying's ARM² setting.

        Raises:
            NotListed: The underlying is not listed.
        """
        return self._change_arm("delete_arm2", parse_underlying(underlying), None)

    def _change_arm(
        self, what: str, underlying: str | None, values: tuple[int, int] | None
    ) -> Request[None]:
        with self._runtime as driver:
            name = None if underlying is None else self._listed(parse_underlying(underlying))[0]
            change = driver.commands.change_arm(what, self._quotes.mpid, name, values)
            return Request(self._runtime, change)

    def _listed(self, underlyings: str | Iterable[str]) -> list[str]:
        names = _symbols(underlyings)
        for name in names:
            self._driver.catalogue.group_of(name)
        return names

    def __repr__(self) -> str:
        return f"<MpidView {self._quotes.mpid}>"


def _symbols(underlyings: object) -> list[str]:
    if isinstance(underlyings, str | bytes) or not isinstance(underlyings, Iterable):
        return [parse_underlying(underlyings)]
    names = list(dict.fromkeys(map(parse_underlying, underlyings)))
    if not names:
        raise InvalidArgument("The list of underlyings is empty.")
    return names


def _shortened(names: list[str]) -> str:
    return " ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")


def _period(period_ms: int, step: int, longest: int) -> int:
    period = parse_whole(period_ms, "period_ms", step, longest)
    if period % step:
        raise InvalidArgument(f"period_ms must be a multiple of {step:,}, not {period:,}.")
    return period
