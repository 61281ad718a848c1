"""A backtest's HTML report: one file, with no script."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from html import escape

import attrs

from meiclient.model.values.prices import own_context
from meiclient.strategy.backtesting import charts
from meiclient.strategy.backtesting.result import Attribution, BacktestResult
from meiclient.strategy.profit import dollars

_SHORT = 12  # series listed. The JSON has them all.
_CENT = Decimal("0.01")
_PARTS = {
    "edge": "Edge at the fill",
    "move": "Underlying's move",
    "hedging": "Hedging",
    "fees": "Fees",
    "rest": "The rest",
}
_STYLE = """
:root { color-scheme: light dark; --ink: #1c2330; --dim: #5d6778; --rule: #e1e5ec; --card: #fff;
  --page: #f4f6f9 }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e4e8ef; --dim: #9aa4b5; --rule: #323a48; --card: #1c222c; --page: #12161d } }
body { margin: 0 auto; padding: 24px; max-width: 1200px; background: var(--page); color: var(--ink);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
  overflow-wrap: anywhere }
h1 { margin: 0; font-size: 24px } h2 { margin: 0; font-size: 15px }
p { margin: 2px 0 8px; color: var(--dim) }
dl, main { display: grid; gap: 12px; margin: 12px 0 }
dl { display: flex; flex-wrap: wrap } dl div { flex: 1; white-space: nowrap }
main { grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)) }
dl div, section { padding: 12px 16px; background: var(--card); border: 1px solid var(--rule);
  border-radius: 8px }
dt, th { color: var(--dim); font-weight: normal }
dd { margin: 0; font-size: 19px; font-weight: 600 }
table { width: 100%; border-collapse: collapse; overflow-wrap: normal }
div:has(> table) { overflow-x: auto } section:has(th:nth-child(6)) { grid-column: 1 / -1 }
th, td { padding: 4px 0 4px 8px; border-bottom: 1px solid var(--rule); text-align: right }
th:first-child, td:first-child { padding-left: 0; text-align: left }
svg { display: block; width: 100% } text { fill: var(--dim); font-size: 11px }
polyline { fill: none; stroke: var(--c); stroke-width: 1.6; stroke-linejoin: round }
rect { fill: var(--c) } .grid { stroke: var(--rule) } .zero { stroke: var(--dim) }
.mark { stroke: var(--ink); stroke-dasharray: 4 4 } .figure { fill: var(--ink); font-weight: 600 }
.legend { margin: 4px 0 0; text-align: center } .legend span { margin: 0 7px; white-space: nowrap }
i { display: inline-block; width: 14px; margin: 0 5px 3px 0; border-top: 3px solid var(--c) }
i.dashed { border-top: 2px dashed var(--ink) } .caveat { color: #d1493f; font-weight: 600 }
.c0 { --c: #2f74d0 } .c1 { --c: #e08a1e } .c2 { --c: #2a9d6f } .c3 { --c: #d1493f }
.c4 { --c: #8e62c9 } .c5 { --c: #1ba3b8 } .c6 { --c: #c95fa0 } .c7 { --c: #8a8f3a }
"""


def headline(result: BacktestResult) -> dict[str, str]:
    """The figures that the report and the command's summary both start with."""
    profit, met = result.profit, [each.obligations_met for each in result.underlyings.values()]
    return {
        "Profit": dollars(profit.total),
        "Realised": dollars(profit.realised),
        "Fees": dollars(profit.fees),
        "Contracts traded": f"{result.contracts:,}",
        "Quotes sent": f"{result.quotes_sent:,}",
        "Protections": f"{len(result.protections):,}",
        "Obligations met": f"{sum(met)} of {len(met)}",
    }


def in_cents(attribution: Attribution, profit: Decimal) -> dict[str, Decimal]:
    """The rest takes up the rounding, so that the figures add up as they are shown."""
    with own_context():
        parts = {name: part.quantize(_CENT) for name, part in attrs.asdict(attribution).items()}
        parts["rest"] += profit.quantize(_CENT) - sum(parts.values())
    return parts


def sources_of_profit(result: BacktestResult) -> Iterator[Sequence[str]]:
    """A table, with its heading first and its sum last."""
    yield "Source of profit", "Dollars"
    for name, part in in_cents(result.attribution, result.profit.total).items():
        yield _PARTS[name], dollars(part)
    yield "Profit", dollars(result.profit.total)


def circumstances(result: BacktestResult) -> str:
    hedges = f", hedges at ${result.hedge_cost:g} a share after {result.hedge_delay_ms:g} ms"
    market = [] if "quotes" in result.recorded else [f"seed {result.seed}"]
    if result.recorded:
        market.insert(0, f"recorded on {result.began:%Y-%m-%d from %H:%M:%S}")
    delays = result.feed_latency_ms, result.entry_latency_ms, result.response_latency_ms
    latency = f"{delays[0] or result.latency_ms:g} ms each way"
    if len(set(delays)) > 1:
        latency = "feed {:g} ms, entry {:g} ms, response {:g} ms".format(*delays)
    hooks = f", {result.hook_ms:g} ms a hook" * bool(result.hook_ms)
    return (
        f"{result.seconds:,g} s over {result.series:,} series, {', '.join(market)}, "
        f"{latency}{hooks}{hedges * bool(result.hedges)}"
    )


def _warning(result: BacktestResult) -> str:
    if "quotes" in result.recorded:
        return "Nobody in a recording reacts to your quotes, so this is no forecast of profit."
    return "The market is simulated, and no forecast of profit."


def by_underlying(result: BacktestResult) -> Iterator[Sequence[str]]:
    """A table, with its heading first."""
    yield "Underlying", "Profit", "Traded", "Position", "Time quoted", "Obligations"
    for name, each in result.underlyings.items():
        verdict = "met" if each.obligations_met else "short"
        figures = dollars(each.profit), f"{each.contracts:,}", f"{each.position:+,}"
        yield name, *figures, f"{each.time_quoted:.0%}", verdict


def render(result: BacktestResult) -> str:
    name = escape(result.strategy)
    tiles = (f"<div><dt>{k}</dt><dd>{v}</dd></div>" for k, v in headline(result).items())
    caveats = (f'<p class="caveat">{escape(caveat)}</p>' for caveat in result.caveats)
    parameters = (f"{key}={value}" for key, value in result.parameters.items())
    sections = (
        f"<section><h2>{title}</h2><p>{note}</p>{body}</section>"
        for title, note, body in (*_plots(result), *_tables(result))
    )
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Backtest of {name}</title><style>{_STYLE}</style></head><body>",
            f"<h1>Backtest of {name}</h1>",
            f"<p>{circumstances(result)}. {_warning(result)}</p>",
            *caveats,
            f"<dl>{''.join(tiles)}</dl><main>",
            *sections,
            f"</main><p>Parameters: {escape(', '.join(parameters))}</p></body></html>\n",
        ]
    )


def _plots(result: BacktestResult) -> Iterator[tuple[str, str, str]]:
    samples = result.samples
    times = [each.time for each in samples]
    percent = "{:.0%}".format

    parts = in_cents(result.attribution, result.profit.total)
    plot = charts.waterfall("Sources of profit", parts, "profit", dollars, _round_dollars)
    note = "Edge at the fill, the underlying's move, hedging, fees, and time and volatility."
    yield "Sources of profit", note, plot

    sums = {name: [float(getattr(each.attribution, name)) for each in samples] for name in parts}
    plot = charts.lines("Sources over time", times, sums, _round_dollars)
    yield "Sources over time", "Each part so far. Together they are the profit.", plot

    profits = {"total": [s.profit for s in samples], "realised": [s.realised for s in samples]}
    plot = charts.lines("Profit", times, profits, _round_dollars)
    yield "Profit", "Marked at the market's own values.", plot

    busiest = sorted(result.underlyings, key=lambda name: -result.underlyings[name].contracts)
    shown = [name for name in result.underlyings if name in busiest[: charts.COLOURS]]
    which = "each underlying" if len(shown) == len(busiest) else "the busiest underlyings"
    held = {name: [each.positions[name] for each in samples] for name in shown}
    plot = charts.lines("Inventory", times, held, "{:,g}".format)
    yield "Inventory", f"Net contracts in {which}.", plot

    if stocks := list(dict.fromkeys(name for each in samples for name in each.shares or ())):
        first = [name for name in shown if name in stocks] or stocks[: charts.COLOURS]
        held = {name: [(each.shares or {}).get(name, 0) for each in samples] for name in first}
        plot = charts.lines("Stock", times, held, "{:,.0f}".format)
        yield "Stock", "Net shares, from hedges and stock legs.", plot

    marks = {f"{each.seconds:g} s": each.dollars for each in result.markouts}
    plot = charts.bars("Markouts", marks, dollars) if marks else "<p>There were no fills.</p>"
    yield "Markouts", "What a contract had made, so long after its fill.", plot

    quoted = {"series quoted": [each.two_sided for each in samples]}
    plot = charts.lines("Obligations", times, quoted, percent, ("all", 1))
    yield "Obligations", "The share of series quoted two-sided, within the width that counts.", plot

    used = {"most in any underlying": [each.engagement for each in samples]}
    plot = charts.lines("ARM engagement", times, used, percent, ("ARM trips", 1))
    yield "ARM engagement", "The estimated share of the allowance in use.", plot

    rows: dict[str, list[tuple[float, float, str]]] = {name: [] for name in shown}
    for each in result.protections:
        if each.underlying in rows:
            span = each.start, times[-1] if each.end is None else each.end, each.cause
            rows[each.underlying].append(span)
    note = f"When quotes were blocked in {which}." if result.protections else "There were none."
    yield "Protections", note, charts.spans("Protections", times[-1], rows)


def _round_dollars(amount: float) -> str:
    return dollars(amount).removesuffix(".00")


def _tables(result: BacktestResult) -> Iterator[tuple[str, str, str]]:
    yield "Underlyings", "Traded and held in contracts.", _table(by_underlying(result))

    sources = [("Underlying", *map(str.capitalize, _PARTS))]
    for name, each in result.underlyings.items():
        sources.append((name, *map(dollars, in_cents(each.attribution, each.profit).values())))
    yield "Sources by underlying", "Each row adds up to its profit.", _table(sources)

    short = [pair for each in result.underlyings.values() for pair in each.short.items()]
    worst = sorted(short, key=lambda pair: pair[1])[:_SHORT]
    rows = [("Series", "Time quoted"), *((symbol, f"{share:.0%}") for symbol, share in worst)]
    note = f"{len(short):,} were not quoted for long enough{', worst first' * bool(short)}."
    yield "Series that fall short", note, _table(rows) if short else ""


def _table(rows: Iterable[Sequence[str]]) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    heading, *body = rows
    rows_of_cells = "".join(row(cells, "td") for cells in body)
    return f"<div><table>{row(heading, 'th')}{rows_of_cells}</table></div>"
