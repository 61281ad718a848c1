"""Running a strategy over TCP, on trio."""

from __future__ import annotations

import contextlib
import math
from collections.abc import AsyncIterator, Callable, Iterable
from functools import partial

import trio

from meiclient.client.session import Session
from meiclient.host.control.verbs import offering
from meiclient.host.runners.exceptions import plain_nursery
from meiclient.host.runners.sessions import open_session
from meiclient.model.config import ConfigSource, as_config
from meiclient.model.errors import InvalidArgument, MeiError
from meiclient.model.values.prices import brief
from meiclient.strategy.accounts import Accounts
from meiclient.strategy.base import Strategy
from meiclient.strategy.hedgers import hedging
from meiclient.strategy.hedges import Hedger
from meiclient.strategy.obligations import Obligations
from meiclient.strategy.profit import Fees
from meiclient.strategy.reentry import Reentry
from meiclient.strategy.runner import Runner, Terms, check_strategy, check_taken, underlyings_of
from meiclient.strategy.set_verb import set_parameters
from meiclient.strategy.sources import NoSource, Source, check_source
from meiclient.strategy.standby import Waiting, check_standby, lease, log_waiting, wait_for_ports
from meiclient.strategy.threads import TrioThreads


async def run_strategy(
    strategy: Strategy,
    config: ConfigSource,
    *,
    source: Source | None = None,
    hedger: Hedger | None = None,
    seconds: float | None = None,
    take_over: bool = False,
    standby: bool = False,
    reentry: Reentry | None = None,
    fees: Fees | None = None,
    obligations: Obligations | None = None,
) -> Accounts:
    """Open a session and run a strategy on it, for `seconds`, or until cancelled or closed.

    However the run ends, its quotes are cancelled. With `take_over` it starts by cancelling and
    resetting the strategy's underlyings, apart from any on hold. Otherwise only `reentry` resets.
    A `standby` waits until no live process of its `[firm]` owns them, and then takes them over.

    Raises:
        Whatever a hook, the source or the hedger raised, and all that `open_session` does.
    """
    if not (seconds is None or (isinstance(seconds, int | float) and seconds >= 0)):
        raise InvalidArgument(f"seconds must be a number from 0 up, not {brief(seconds)}.")
    terms = Terms.of(reentry=reentry, fees=fees, obligations=obligations)
    async with running(
        strategy,
        config,
        source,
        terms,
        hedger=hedger,
        take_over=take_over,
        standby=log_waiting if standby else None,
    ) as runner:
        await trio.sleep(math.inf if seconds is None else seconds)
    return runner.accounts


@contextlib.asynccontextmanager
async def running(
    strategy: Strategy,
    config: ConfigSource,
    source: Source | None,
    terms: Terms,
    *,
    hedger: Hedger | None = None,
    take_over: bool = False,
    standby: Waiting | None = None,
    clouds: Iterable[str] | None = None,
    on_open: Callable[[Session], None] = lambda session: None,
) -> AsyncIterator[Runner]:
    """The strategy runs for the length of the block, which is cut short if the strategy ends."""
    check_strategy(strategy)
    check_source(source)
    source = NoSource() if source is None else source
    runner, threads = None, TrioThreads()
    if standby:
        check_standby(config := as_config(config))
        await wait_for_ports(config, clouds, standby)
    async with hedging(hedger) as hedger_line:
        try:
            async with open_session(config, clouds=clouds) as session:
                on_open(session)
                if session.config.firm:
                    await lease(session, underlyings_of(strategy, session), take_over, standby)
                runner = Runner(strategy, session, source, terms, threads)
                for requests in runner.take_over() if take_over or standby else ():
                    for request in requests:
                        with contextlib.suppress(MeiError):
                            await request
                        check_taken(request)
                await hedger_line.attach(runner)
                async with _supervising(runner, source, threads):
                    with offering(session, "set", partial(set_parameters, runner)):
                        yield runner
        except BaseException as error:
            if runner is None or runner.error is None:
                raise
            # A hook's exception comes first, even before a cancellation.
            if isinstance(error, MeiError):
                runner.error.add_note(f"And then: {error}")
        finally:
            if runner:
                runner.finish()


@contextlib.asynccontextmanager
async def _supervising(runner: Runner, source: object, threads: TrioThreads) -> AsyncIterator[None]:
    """Runs the source's task, if it has one. An error leaves outside any `ExceptionGroup`."""
    async with plain_nursery() as nursery:
        runner.on_failure = nursery.cancel_scope.cancel
        runner.session._runtime.driver.lifecycle.closed.then(nursery.cancel_scope.cancel)
        await nursery.start(threads.serve)
        if feed := getattr(source, "run", None):
            nursery.start_soon(feed)
        try:
            for _ in runner.starting():
                await trio.lowlevel.checkpoint()
            yield
        finally:
            runner.session.close()  # before the source's task has its say
            nursery.cancel_scope.cancel()
