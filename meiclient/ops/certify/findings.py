"""What a run is asked to do, and what its steps come back with."""

import contextlib
import datetime
import enum
from collections.abc import Callable, Iterator

import trio
from attrs import define, field, frozen

from meiclient.model.states import Hold


@frozen(kw_only=True)
class Timing:
    """Seconds."""

    answer: float = 5.0  # for a request
    settle: float = 1.0  # for a notice that may never come
    login: float = 30.0  # through any pause after a disconnect
    silence: float = 15.0  # the longest that it stays silent
    idle: float = 4.0  # on heartbeats alone
    redial: float = 0.1
    poll: float = 1.0  # between requests that ask whether the staff have acted


@frozen(kw_only=True)
class Plan:
    series: str
    mpid: str
    legs: tuple[str, ...] = ()  # further series, which only a complex eQuote may use
    only: frozenset[str] = frozenset()  # the names of steps, or none for all
    wait: float = 0.0  # seconds for each thing that the exchange's staff must do
    timing: Timing = Timing()


class Verdict(enum.StrEnum):
    PASSED = "passed"
    ANSWERED = "answered"
    NEEDS_MIAX = "needs MIAX"
    NOT_RUN = "not run"
    FAILED = "FAILED"


@frozen
class Seen:
    """What a step saw. A question has an `answer`, and the config's `setting` if one follows."""

    evidence: str
    answer: str = ""
    setting: str = ""
    table: str = "[session]"  # where the setting goes


@frozen
class Finding:
    name: str
    title: str
    verdict: Verdict
    seen: Seen


@define
class Report:
    """It is filled in as the run goes, so that it is good however that ends."""

    plan: Plan
    on_finding: Callable[[Finding], None] = lambda finding: None
    on_request: Callable[[str], None] = lambda request: None  # for the exchange's staff
    began: datetime.datetime = field(factory=lambda: datetime.datetime.now(datetime.UTC))
    findings: list[Finding] = field(factory=list)
    stopped: str = ""  # why it ended early
    quotes_may_rest: bool = False
    advice: list[str] = field(factory=list)  # what the user must do afterwards

    def add(self, finding: Finding) -> None:
        self.findings.append(finding)
        self.on_finding(finding)

    def advise(self, text: str) -> None:
        if text not in self.advice:
            self.advice.append(text)

    @contextlib.contextmanager
    def asking_staff(self, request: str) -> Iterator[None]:
        """The block waits for them to act. Raises `NeedsMiax` if they do not."""
        if not self.plan.wait:
            raise NeedsMiax(f"Ask MIAX to {request}.")
        self.on_request(request)
        with trio.move_on_after(self.plan.wait) as waiting:
            yield
        if waiting.cancelled_caught:
            raise NeedsMiax(f"It waited {self.plan.wait:g} s for MIAX to {request}.")


class Unsettled(Exception):
    """A step has ended with nothing to show. The run goes on."""

    verdict = Verdict.NOT_RUN


class NeedsMiax(Unsettled):
    verdict = Verdict.NEEDS_MIAX


class Failed(Unsettled):
    verdict = Verdict.FAILED


class Stop(Exception):
    """It is not safe, or not possible, to go on."""


def held(hold: Hold) -> Stop:
    return Stop(f"{hold.underlying or 'Everything'} is on hold: {hold.reason}")


def offered_too_low(series: object) -> Stop:
    return Stop(f"{series} is offered at the lowest price. Name a series in the money.")


def yes_or_no(is_so: object) -> str:
    return "yes" if is_so else "no"
