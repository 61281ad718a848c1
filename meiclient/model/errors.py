"""Every error that meiclient raises. Each says what happened and what to do next."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from meiclient.model.cancel_report import CancelReport
    from meiclient.model.refusals import RefusalReason
    from meiclient.wire.codes import Code, LoginStatus


class MeiError(Exception):
    """The base of them all."""


class ConfigError(MeiError, ValueError):
    """The config has an unknown key or a bad value."""


class InvalidArgument(MeiError, ValueError):
    """A call was malformed. It changed nothing and sent nothing."""


class NotListed(InvalidArgument, KeyError):
    """No such series, underlying or complex strategy is listed."""

    __str__ = Exception.__str__  # KeyError would put the sentence in quotes


class StorageError(MeiError):
    """Something that must outlast the process could not be read from or stored in `state_dir`."""


class FirmUnreachable(StorageError):
    """The firm's server did not answer, or would not do what was asked."""


class NotSent(MeiError):
    """There was no usable connection. The exchange never saw the request."""


class OutcomeUnknown(MeiError):
    """The request was sent and never answered. It may or may not have taken effect."""


class DayEnded(MeiError):
    """Midnight has passed in New York, so the session has closed. Open a new one."""


class Overflow(MeiError):
    """A stream's reader fell too far behind. Open a new stream, and read the current state."""


class StreamClosed(MeiError):
    """The stream, or its session, is closed, and all its events have been read."""


class _Detailed(MeiError):
    """An error with one value beside its message, which survives pickling."""

    def __init__(self, message: str, detail: Any) -> None:
        super().__init__(message, detail)

    def __str__(self) -> str:
        return str(self.args[0])


class LoginRejected(_Detailed):
    """The exchange turned the login down."""

    @property
    def status(self) -> LoginStatus:
        """The exchange's code for why."""
        status: LoginStatus = self.args[1]
        return status


class Refused(_Detailed):
    """A local check stopped the request. The exchange never saw it."""

    @property
    def reason(self) -> RefusalReason:
        """Which check it was."""
        reason: RefusalReason = self.args[1]
        return reason


class Rejected(_Detailed):
    """The exchange turned the request down."""

    @property
    def status(self) -> Code:
        """The exchange's code for why."""
        status: Code = self.args[1]
        return status


class CancelUnconfirmed(_Detailed):
    """A mass cancel was not confirmed everywhere, so quotes may still rest."""

    @property
    def report(self) -> CancelReport:
        """What each cloud answered, or that it did not."""
        report: CancelReport = self.args[1]
        return report
