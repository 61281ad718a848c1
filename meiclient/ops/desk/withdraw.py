"""Taking part of a book down until `resume`."""

from meiclient.model.config import Config
from meiclient.model.desk import withdrawals
from meiclient.ops.desk.changes import Outcome, carry_out, stored


def keep_down(config: Config, part: withdrawals.Withdrawal) -> Outcome:
    """Each strategy answers once nothing rests there, or says how many sides still do."""
    terms = {key: getattr(part, key) for key in ("underlying", "expiry", "side", "right")}
    return carry_out(config, "withdraw", withdrawals.withdraw(part), **terms)


def stored_withdrawals(config: Config) -> list[withdrawals.Withdrawal]:
    return withdrawals.withdrawals_in(stored(config, withdrawals.RECORD))
