"""A strategy's accounts, as the live view and the summaries show them."""

from meiclient.model.values.symbols import printable
from meiclient.strategy.profit import dollars
from meiclient.strategy.runner import Runner


def figures(runner: Runner) -> dict[str, str]:
    accounts, names = runner.accounts, runner.strategy.underlyings
    shown = {"Profit": dollars(runner.books.total(names).total)}
    if names:
        shown["ARM used"] = f"{max(map(accounts.engagement, names)):.0%}"
        shown["Two-sided"] = f"{runner.meters.quoted_now():.0%}"
    return shown


def closing_words(runner: Runner) -> str:
    """For a run that has ended well. The fills include any that came during the cancel."""
    accounts, names = runner.accounts, runner.strategy.underlyings
    profit, fills = runner.books.total(names), len(runner.session.executions)
    lines = [
        f"Logged out, with nothing left resting. Fills: {fills:,}.",
        f"Realised {dollars(profit.realised)}, unrealised {dollars(profit.unrealised)}, "
        f"fees {dollars(profit.fees)}.",
    ]
    short = [name for name in names if not accounts.compliance(name).met]
    if short and runner.session.statistics().quotes_sent:
        more = f" and {len(short) - 10:,} more" if len(short) > 10 else ""
        lines.append(
            printable(f"Short of its quoting obligations in {', '.join(short[:10])}{more}.")
        )
    return "\n".join(lines)
