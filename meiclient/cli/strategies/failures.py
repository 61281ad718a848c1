"""Shows an error in a user's code with their frames, and none of the runner's or trio's."""

import os
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import click

from meiclient.cli.strategies.loading import USER_MODULE
from meiclient.cli.strategies.signals import Hung
from meiclient.model.errors import MeiError
from meiclient.model.values.symbols import printable
from meiclient.strategy.runner import hook_depth

_to_stderr = partial(click.echo, err=True)


@contextmanager
def user_errors(show: Callable[[str], None] = _to_stderr) -> Iterator[None]:
    try:
        yield
    except (click.ClickException, click.exceptions.Exit):
        raise
    except (Exception, Hung) as error:
        steps = list(traceback.walk_tb(error.__traceback__))
        names = [str(frame.f_globals.get("__name__")) for frame, _ in steps]
        theirs = [n for n, name in enumerate(names) if name.startswith(USER_MODULE)]
        if isinstance(error, MeiError):
            lines = [str(error), *getattr(error, "__notes__", ())]
            if theirs:
                frame, line = steps[theirs[-1]]
                lines.append(f"({os.path.basename(frame.f_code.co_filename)}, line {line})")
            raise click.ClickException(printable(" ".join(lines))) from error
        depth = hook_depth([frame for frame, _ in steps])
        if depth is None and not theirs and not isinstance(error, SyntaxError):
            raise
        first = depth if depth is not None else min(theirs, default=len(steps))
        lines = traceback.StackSummary.extract(iter(steps[first:])).format()
        text = "".join([*lines, *traceback.format_exception_only(error)])
        show("\n".join(map(printable, text.splitlines())))
        raise click.ClickException("The strategy stopped with the error above.") from error
