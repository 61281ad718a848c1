"""`meiclient feed`: print market data as it comes."""

import logging
import math
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path

import click
import trio

from meiclient.cli.midnight import midnight_unlogged
from meiclient.cli.operating import config_argument
from meiclient.cli.render.feed_text import as_json, as_text, summary
from meiclient.client.feeds import Feeds
from meiclient.host.runners.feeds import open_feeds
from meiclient.model.auction import Auction
from meiclient.model.events import Event
from meiclient.model.feed_events import FeedEvent
from meiclient.model.market_data import ComplexSale, ComplexTopOfMarket, Order, Sale, TopOfMarket
from meiclient.model.values.symbols import parse_underlying

_TYPES: dict[str, tuple[type[Event], ...]] = {
    "auctions": (Auction,),
    "orders": (Order,),
    "tops": (TopOfMarket, ComplexTopOfMarket),
    "sales": (Sale, ComplexSale),
    "health": (FeedEvent,),
}


@click.command(
    "feed",
    epilog="\b\nExample, with the simulator in another terminal:\n"
    "  meiclient sim --feeds --write-config sim.toml\n"
    "  meiclient feed sim.toml --underlying SPY",
)
@config_argument
@click.option(
    "--capture",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Read this pcap or pcapng file in place of the network.",
)
@click.option("--cloud", "clouds", multiple=True, metavar="NAME", help="Only this cloud's feeds.")
@click.option(
    "--show",
    multiple=True,
    type=click.Choice(list(_TYPES), case_sensitive=False),
    help="Only these events.",
)
@click.option(
    "--underlying", "underlyings", multiple=True, metavar="SYMBOL", help="Only this underlying."
)
@click.option("--json", "json_lines", is_flag=True, help="Print JSON Lines.")
@click.option("--seconds", type=float, metavar="N", help="Stop after this long.")
def command(
    config_file: Path,
    capture: Path | None,
    clouds: tuple[str, ...],
    show: tuple[str, ...],
    underlyings: tuple[str, ...],
    json_lines: bool,
    seconds: float | None,
) -> None:
    """Print the auctions, orders and prices on a config's feeds, until Ctrl-C.

    It logs in to no MEI port. --cloud, --show and --underlying may be repeated. Each channel's
    statistics follow on standard error.
    """
    if seconds is not None and not seconds > 0:
        raise click.BadParameter("it must be above 0.", param_hint="--seconds")
    symbols = {parse_underlying(part) for each in underlyings for part in each.split(",")}
    if not show or "health" in show:  # or each warning would be printed twice
        logging.getLogger("meiclient").addHandler(logging.NullHandler())
    render = as_json if json_lines else as_text

    def show_event(event: Event) -> None:
        if not symbols or _underlying(event) in (None, *symbols):
            sys.stdout.write(render(event) + "\n")
            sys.stdout.flush()

    async def tail() -> None:
        async with open_feeds(
            config_file, clouds=clouds or None, capture=capture, wait=False
        ) as feeds:
            types = [each for name in show or _TYPES for each in _TYPES[name]]
            with midnight_unlogged(feeds._runtime), trio.move_on_after(seconds or math.inf):
                try:
                    await _until_stopped(feeds, types, show_event)
                except trio.Cancelled:  # by the time being up, or by midnight
                    _print_statistics(feeds)
                    raise
                _print_statistics(feeds)

    try:
        trio.run(tail)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


async def _until_stopped(
    feeds: Feeds, types: list[type[Event]], show_event: Callable[[Event], None]
) -> None:
    events = feeds.events(*types)
    token = trio.lowlevel.current_trio_token()
    with trio.CancelScope() as scope:
        stops = (signal.SIGINT, signal.SIGTERM)
        before = [
            signal.signal(each, lambda *_: token.run_sync_soon(scope.cancel)) for each in stops
        ]
        try:
            async for event in events:
                show_event(event)
        finally:
            for each, handler in zip(stops, before, strict=True):
                signal.signal(each, handler)


def _print_statistics(feeds: Feeds) -> None:
    for line in summary(feeds.statistics().values()):
        click.echo(line, err=True)


def _underlying(event: Event) -> str | None:
    subject = getattr(event, "series", None) or getattr(event, "strategy", None)
    subject = subject or getattr(event, "instrument", event)
    return getattr(subject, "underlying", None)
