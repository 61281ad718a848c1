"""What stands in the way of new liquidity."""

from attrs import frozen

from meiclient.model.errors import MeiError, NotSent, Refused
from meiclient.model.refusals import RefusalReason


@frozen
class Blocker:
    """A reason, with the sentence that explains it and says what to do."""

    reason: RefusalReason
    message: str

    def error(self) -> MeiError:
        if self.reason is RefusalReason.NOT_CONNECTED:
            return NotSent(self.message)
        return Refused(self.message, self.reason)
