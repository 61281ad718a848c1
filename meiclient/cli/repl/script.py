"""A script from a pipe. Each statement runs as soon as it has come, and shows its value."""

import ast
import codeop
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TextIO

from meiclient.model.errors import InvalidArgument, MeiError
from meiclient.model.values.symbols import printable

LONGEST_STATEMENT = 100_000  # characters
_GOES_ON = re.compile(r"\s|#|(else|elif|except|finally)\b")
_OPENS_BLOCK = re.compile(r"@|(if|for|while|with|try|def|class|async|match)\b")


def run_script(
    source: TextIO,
    names: dict[str, Any],
    before: Callable[[set[str]], None],
    translate: Callable[[str], str] = str,
    running: Callable[[str], AbstractContextManager[object]] = nullcontext,
) -> None:
    """`before` hears of the names that each statement uses. `translate` makes Python of a line.
    Each statement runs inside `running`.

    Raises:
        MeiError: A statement failed, which ends the script.
    """
    number = 1
    try:
        for statement in _statements(source, translate):
            with running(statement):
                for node in ast.parse(statement, "<script>").body:
                    before({each.id for each in ast.walk(node) if isinstance(each, ast.Name)})
                    if isinstance(node, ast.Expr):
                        exec(compile(ast.Interactive([node]), "<script>", "single"), names)
                    else:
                        exec(compile(ast.Module([node], []), "<script>", "exec"), names)
            number += statement.count("\n")
    except Exception as error:
        what = error.msg if isinstance(error, SyntaxError) else error
        raise MeiError(printable(f"Line {number}: {type(error).__name__}: {what}")) from error


def _statements(source: TextIO, translate: Callable[[str], str]) -> Iterator[str]:
    """A block ends where the next statement starts, so a blank line inside it is harmless."""
    pending = ""
    while line := source.readline(LONGEST_STATEMENT + 1):
        if pending and not _GOES_ON.match(line) and _is_whole(pending):
            yield pending
            pending = ""
        if not pending and len(line) <= LONGEST_STATEMENT:
            line = translate(line.removesuffix("\n")) + "\n" * line.endswith("\n")
        pending += line
        if len(pending) > LONGEST_STATEMENT:
            raise InvalidArgument(f"A statement has at most {LONGEST_STATEMENT:,} characters.")
        if not _OPENS_BLOCK.match(pending) and _is_whole(pending):
            yield pending
            pending = ""
    yield pending


def _is_whole(statement: str) -> bool:
    return codeop.compile_command(statement, "<script>", "exec") is not None
