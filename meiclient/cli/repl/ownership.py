"""Warns of a call on the REPL's `session` that cannot reach the strategy it seems meant for."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from meiclient.cli.render.symbol_text import join_symbols
from meiclient.client.commands.mpid import MpidView
from meiclient.client.session import Session
from meiclient.model.errors import MeiError
from meiclient.model.series import Series
from meiclient.model.values.symbols import OCC_SYMBOL
from meiclient.ops.desk.book import owners

# What reaches the strategy, for each call that does not.
_OF_VIEW = {
    "withdraw": 'Use withdraw("{}"), with expiry=, side= or right=.',
    "reset_protection": 'It goes on refusing quotes there. Use reset("{}").',
    "take_over": 'It takes this for a protection, and stays out. Use reset("{}").',
    "reset_single_side": "Only its own call of reset_single_side lets it quote that side.",
}
_OF_SESSION = {"set_reference": "Its collar goes by its own prices. To change that, use limits()."}
_OF_POSITIONS = {
    "adjust": "Use adjust(series, by, id=...), with the same id.",
    "set_opening": "Use positions(opening=...).",
    "reconciled": "Only its own call of positions.reconciled() does.",
}


def warn_of_owners(session: Session, warn: Callable[[str], None]) -> Session:
    """Each call is still made, and first, since it may be for the REPL's own quotes."""

    def guard(target: object, advice: dict[str, str]) -> None:
        for name, instead in advice.items():
            setattr(target, name, guarded(getattr(target, name), instead))

    def guarded(call: Callable[..., object], instead: str) -> Callable[..., object]:
        @functools.wraps(call)
        def wrapper(*arguments: Any, **keywords: Any) -> object:
            result = call(*arguments, **keywords)
            subject = next(iter([*arguments, *keywords.values()]), None)
            for pid, names in _owners(session, subject).items():
                warn(
                    f"{call.__name__} does not reach process {pid}, which quotes "
                    f"{join_symbols(names)}. {instead.format(names[0])}"
                )
            return result

        return wrapper

    @functools.wraps(plain_mpid := session.mpid)
    def mpid(mpid: str) -> MpidView:
        guard(view := plain_mpid(mpid), _OF_VIEW)
        return view

    guard(session, _OF_VIEW | _OF_SESSION)
    guard(session.positions, _OF_POSITIONS)
    session.mpid = mpid  # type: ignore[method-assign]
    return session


def _owners(session: Session, subject: Any) -> dict[str, list[str]]:
    """A subject that does not say which underlying it is on may be on any."""
    try:
        return owners(session.config, _underlyings(session, subject) or set(session.underlyings))
    except MeiError:
        return {}


def _underlyings(session: Session, subject: Any) -> set[str]:
    if isinstance(subject, str):
        name = subject.strip().upper()
        return {session.series[name].underlying if OCC_SYMBOL.fullmatch(name) else name}
    if isinstance(subject, Series) or not isinstance(subject, Iterable):
        return {subject.underlying} if hasattr(subject, "underlying") else set()
    parts = subject.keys() if hasattr(subject, "keys") else subject
    return {name for each in parts for name in _underlyings(session, each)}
