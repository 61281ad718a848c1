"""The short names at the prompt. Each waits for its answer, and prints it."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial, wraps
from inspect import signature
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from meiclient.cli.desk import looking, quoting
from meiclient.cli.desk import positions as position_verbs
from meiclient.cli.desk.limits import limits
from meiclient.cli.desk.parameters import set_parameters
from meiclient.cli.operating import by_hand, require_state_dir
from meiclient.cli.render import cancel_text, panels
from meiclient.cli.render.panels import text
from meiclient.cli.resuming import resume_and_report
from meiclient.host.control.client import Json, NoAnswer
from meiclient.model.errors import InvalidArgument, MeiError, NotSent
from meiclient.model.values.symbols import parse_underlying, printable
from meiclient.ops.arm.exchange import send_setting, settings_for
from meiclient.ops.operator import OperatorSession
from meiclient.ops.status import positions, status
from meiclient.ops.symbol_lists import split_symbols

_BEHIND_THE_SERIES = "The cancel is sent. Its answer comes behind the series."


class Helpers:
    def __init__(self, operator: OperatorSession, console: Console) -> None:
        self._operator = operator
        self._config = operator.session.config
        self._console = console

    def names(self) -> dict[str, Callable[..., None]]:
        names = "cancel", "cancel_all", "resume", "resume_all", "arm", "positions", "status"
        verbs = limits, quoting.withdraw, quoting.reset, position_verbs.adjust, looking.audit
        bound = {verb.__name__: self._bound(verb) for verb in (*verbs, set_parameters)}
        return {name: getattr(self, name) for name in names} | bound | {"kill": self.cancel}

    def _bound(self, verb: Callable[..., None]) -> Callable[..., None]:
        """With the REPL's config for its first argument."""

        @wraps(given := partial(verb, self._config))
        def call(*arguments: object, **options: object) -> None:
            require_state_dir(self._config)
            try:
                (shape := signature(given)).bind(*arguments, **options)
            except TypeError as error:
                names = ", ".join(shape.parameters)
                raise InvalidArgument(f"{verb.__name__}: {error}. It takes {names}.") from None
            given(*arguments, **options)

        call.__name__, call.__doc__ = verb.__name__, verb.__doc__
        return call

    def warn(self, line: str) -> None:
        self._say(line, "yellow")

    def cancel(self, *underlyings: str | Iterable[str], reason: str | None = None) -> None:
        """Pull the quotes on these underlyings, and keep them down until `resume`."""
        self._cancel(
            _symbols(underlyings, "cancel", set(self._operator.session.underlyings)), reason
        )

    def cancel_all(self, *, reason: str | None = None) -> None:
        """Pull every quote, and keep them down until `resume_all`."""
        self._cancel([None], reason)

    def resume(self, *underlyings: str | Iterable[str], reason: str | None = None) -> None:
        """Lift these underlyings' holds and withdrawals. Running strategies may quote again."""
        held = {hold.underlying for hold in self._operator.session.holds}
        self._resume(_symbols(underlyings, "resume", held), reason)

    def resume_all(self, *, reason: str | None = None) -> None:
        """Lift every hold."""
        self._resume([None], reason)

    def arm(
        self,
        underlying: str | None = None,
        percent: int | None = None,
        period_ms: int | None = None,
        *,
        mpid: str | None = None,
    ) -> None:
        """arm() and arm("SPY") show ARM settings. arm("SPY", 150, 1000) changes one."""
        self._operator.wait_loaded()
        if not self._operator.has_request_port:
            raise NotSent("ARM settings need a port, and the REPL has none. See status().")
        symbol = None if underlying is None else parse_underlying(underlying)
        if percent is not None and period_ms is not None:
            send_setting(self._operator.session, mpid, symbol, (percent, period_ms)).result()
            self._say(f"ARM for {symbol or 'the default'}: {percent}% within {period_ms:,} ms.")
            return
        if (percent, period_ms) != (None, None):
            raise InvalidArgument('Give both, as in arm("SPY", percent=150, period_ms=1000).')
        rows = [
            (each.mpid or "exchange", each.underlying or "default", each.percent, each.period_ms)
            for each in settings_for(self._operator.session, symbol, mpid)
        ]
        headings = "MPID", "Underlying", "Percent", "Period, ms"
        self._table("ARM settings", headings, [tuple(map(text, row)) for row in rows], right=2)

    def positions(self, **options: Any) -> None:
        """Each running strategy's positions, or with none running, those seen on our own ports.

        It takes the command's `opening`, `json` and `reason`.
        """
        if options:
            self._bound(position_verbs.positions)(**options)
            return
        for peer, state in positions(self._operator):
            if isinstance(state, NoAnswer):
                self._say(str(state), "red")
            elif peer:
                self._positions(f"Positions of {peer}", state)
            else:
                self._positions("Positions from the fills on the REPL's ports", state)
        self._if_possible(partial(position_verbs.show_adjustments, self._config))

    def status(self, underlying: str | None = None, **options: Any) -> None:
        """Every session's ports, holds and protections, and then what the command shows."""
        show = partial(self._bound(looking.status), underlying, **options)
        if underlying is None and not options:
            self._sessions()
            self._if_possible(show)
        else:
            show()

    def _if_possible(self, show: Callable[[], None]) -> None:
        """A plain look must not end a script, whose next line may be a cancel."""
        try:
            show()
        except MeiError as error:
            self._say(str(error), "red")

    def _sessions(self) -> None:
        found = status(self._config, self._operator.session)
        states = {"the REPL": found.own} if found.own else {}
        for peer, state in found.strategies.items():
            if isinstance(state, NoAnswer):
                self._say(str(state), "red")
            else:
                states[str(peer)] = state
        ports = [(text(name), *row) for name, s in states.items() for row in panels.port_rows(s)]
        self._table("Ports", ("Session", "Port", "State", ""), ports)
        stops = [row for state in states.values() for row in panels.stop_rows(state)]
        distinct = {tuple(cell.plain for cell in row[:2]): row for row in stops}
        self._table("Holds and protections", ("Underlying", "Kind", "Cause"), [*distinct.values()])
        if more := max(state["protected"] - len(state["protections"]) for state in states.values()):
            self._say(f"{more:,} more protections are not shown.", "dim")

    def _cancel(self, underlyings: Sequence[str | None], reason: str | None) -> None:
        delayed = partial(self._say, _BEHIND_THE_SERIES, "yellow")
        outcome = self._operator.cancel(underlyings, reason or by_hand("cancel"), delayed)
        rows = [
            tuple(text(cell, "" if confirmed else "bold red") for cell in cells)
            for confirmed, cells in cancel_text.rows(outcome)
        ]
        self._table("", cancel_text.HEADINGS, rows)
        for note in cancel_text.remarks(outcome, "cancel_all()"):
            self._say(note, "yellow")
        cancel_text.raise_if_failed(outcome, self._operator.listed, "cancel_all()")

    def _resume(self, underlyings: Sequence[str | None], reason: str | None) -> None:
        require_state_dir(self._config)
        why = reason or by_hand("resume")
        resume_and_report(self._config, underlyings, why, "resume_all()", self._say)

    def _positions(self, title: str, state: Json) -> None:
        rows = sorted(panels.position_rows(state), key=lambda row: row[0].plain)
        self._table(title, ("Series", "Net"), rows, right=1)
        for caveat in state["caveats"]:
            self._say(f"They may be incomplete. {caveat}", "yellow")

    def _say(self, line: str, style: str = "") -> None:
        self._console.print(Text(printable(line), style), soft_wrap=True)

    def _table(
        self, title: str, headings: Sequence[str], rows: Sequence[panels.Row], right: int = 0
    ) -> None:
        """The last `right` columns are numbers."""
        if title:
            self._say(title if rows else f"{title}: none", "bold")
        table = Table(box=box.ROUNDED, border_style="dim")
        for index, heading in enumerate(headings):
            table.add_column(heading, justify="right" if index >= len(headings) - right else "left")
        for row in rows:
            table.add_row(*(Text(cell.plain, cell.style, overflow="fold") for cell in row))
        if rows:
            self._console.print(table)


def _symbols(
    arguments: Sequence[str | Iterable[str]], helper: str, known: Collection[str | None]
) -> list[str]:
    """A slip, such as `None` or an empty list, never means everything."""
    texts = [
        symbol
        for each in arguments
        for symbol in (each if isinstance(each, Iterable) and not isinstance(each, str) else [each])
    ]
    if not (symbols := split_symbols(texts, known)):
        raise InvalidArgument(f'Name an underlying, as in {helper}("SPY"), or use {helper}_all().')
    return symbols
