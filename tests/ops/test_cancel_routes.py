"""What `cancel` makes of answers that come by several routes."""

from meiclient import CancelResult
from meiclient.ops.cancel import Outcome
from tests.desk import Desk


def test_an_idle_session_does_not_undo_the_answer_of_another_in_its_process():
    outcome = Outcome(Desk().config, ["SPY"], [])
    for confirmed in True, False:
        result = CancelResult("1", "MM01", "SPY", confirmed, None, None if confirmed else "no port")
        outcome.add("process 7", [result], final=True)
    assert outcome.answered()
