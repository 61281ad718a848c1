"""Every step, in the order that they run. docs/reference/certification.md explains each."""

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Generic, TypeVar

from attrs import frozen

from meiclient.model.states import Scope
from meiclient.ops.certify import arm_steps, complex_steps, drop_steps
from meiclient.ops.certify import connection_steps as link
from meiclient.ops.certify import quoting_steps as quoting
from meiclient.ops.certify import session_steps as session
from meiclient.ops.certify import staff_steps as staff
from meiclient.ops.certify.cloud_ports import CloudPorts
from meiclient.ops.certify.findings import Seen
from meiclient.ops.certify.raw_quoter import RawQuoter
from meiclient.ops.certify.session_quoter import SessionQuoter
from meiclient.wire.codes import EQuoteKind

_T = TypeVar("_T")


@frozen
class Step(Generic[_T]):
    """`staff` is what the exchange's staff must always do for it. A fill is among those things."""

    name: str
    title: str
    run: Callable[[_T], Awaitable[Seen]]
    staff: str = ""


#: These always run, since nothing can be trusted without them.
FIRST: list[Step[CloudPorts]] = [
    Step("protocol", "What is the login's application protocol?", link.protocol),
    Step("reserved-fields", "Are zeros and spaces right in reserved fields?", link.reserved_fields),
]

ON_DROPS: list[Step[CloudPorts]] = [
    Step("drop-login", "What is a drop's application protocol?", drop_steps.login),
    Step("drop-replay", "Replay each drop", drop_steps.replay),
]

IN_SESSION: list[Step[SessionQuoter]] = [
    Step("login", "Log in", session.login),
    Step("replay", "Replay the day", session.replay),
    Step("heartbeats", "Stay up on heartbeats", session.heartbeats),
    Step("minimum-size", "What is the minimum quote size?", session.minimum_size),
    Step("maximum-price", "What is the maximum price?", session.maximum_price),
    Step("quote", "Quote and withdraw", session.quote),
    Step("ioc", "An IOC eQuote", partial(session.immediate_equote, EQuoteKind.IOC)),
    Step("iso", "An ISO eQuote", partial(session.immediate_equote, EQuoteKind.ISO)),
    Step("complex-ioc", "A complex IOC eQuote", complex_steps.immediate_equote),
    *(
        Step(f"cancel-{scope.value}", title, partial(session.cancel_and_reset, scope))
        for scope, title in [
            (Scope.QUOTES, "Cancel and reset quotes alone"),
            (Scope.SIMPLE, "Cancel and reset simple liquidity"),
            (Scope.COMPLEX, "Cancel and reset complex liquidity"),
            (Scope.ALL, "Cancel and reset all liquidity"),
        ]
    ),
    Step("cancel-everything", "Cancel every underlying", partial(session.cancel_and_reset, None)),
    Step("single-side", "Reset one side", session.single_side_reset),
    Step("arm", "Change an ARM setting", arm_steps.arm),
    Step("arm2", "Change an ARM² setting", arm_steps.arm2),
    Step("reconnect", "Reconnect and resume", session.reconnect),
    Step("complex-aoc", "A complex AOC eQuote", complex_steps.auction_response, "an auction"),
    Step("arm-netting", "Does ARM net bids against offers?", arm_steps.arm_netting, "two fills"),
    Step(
        "halt-notice",
        "Does the notice of a halt come before the fills of the auction that it ends?",
        session.halt_notice,
        "an auction and a halt",
    ),
    Step("opg", "An OPG eQuote", partial(session.opening_equote, EQuoteKind.OPG)),
    Step("aoc", "An AOC eQuote", partial(session.opening_equote, EQuoteKind.AOC)),
]

ON_RAW_PORTS: list[Step[RawQuoter]] = [
    Step("equote-id", "Does a replaced eQuote go by the replacement's ID?", staff.equote_id),
    Step("full-block", "A full block", quoting.full_block),
    Step("priority-cancel", "Cancel on a priority port", link.priority_cancel),
    Step("priority-rate", "How many cancels may a priority port take?", link.priority_rate),
    Step(
        "rejected-replacement",
        "Does a rejected replacement remove the resting quote?",
        quoting.rejected_replacement,
    ),
    Step(
        "already-cancelled",
        'Does "already cancelled" engage protection?',
        quoting.already_cancelled,
    ),
    Step("clock", "Are acknowledgements and notices stamped by one clock?", quoting.shared_clock),
    Step("notice-times", "Does a notice carry the same time on every port?", quoting.notice_times),
    Step(
        "purge-notice",
        "Is there a notice of the purge when a port group disconnects?",
        quoting.purge_notice,
    ),
    Step(
        "unknown-symbol",
        "Is a cancel of an unknown symbol answered, and not punished?",
        link.unknown_symbol,
    ),
    Step(
        "rejected-block",
        "How many entries does the answer to a rejected block have?",
        quoting.rejected_block,
    ),
    Step("reconnect-pause", "How long is the pause before a reconnect?", link.reconnect_pause),
    Step("silence", "How much silence counts as loss of communication?", link.silence),
    Step("backup-mode", "What does a backup in backup mode do with a request?", link.backup_mode),
    Step(
        "complex-off",
        'With complex trading off, is that half of a cancel "not supported"?',
        staff.complex_off,
    ),
    Step("drop-streams", "Has the drop one stream, or one for each cloud?", drop_steps.streams),
    Step(
        "fill-order",
        "Does a port deliver a fill before its answer to a later request?",
        staff.fill_order,
        "a fill",
    ),
    Step("drop-ids", "Has the drop MEI's trade and execution IDs?", drop_steps.trade_ids, "a fill"),
    Step("drop-correction", "What does a correction carry?", drop_steps.correction, "a correction"),
    Step("drop-split", "Do the pieces of a split get new trade IDs?", drop_steps.split, "a split"),
    Step("drop-bust", "What does a bust carry?", drop_steps.bust, "a bust"),
    Step(
        "backup-fills",
        "Does a backup replay the primary's fills?",
        staff.backup_fills,
        "a fill and a failover",
    ),
    Step("session-id", "Can a new session have the last one's ID?", staff.session_id, "a restart"),
    Step(
        "closed-early",
        'Is a cancel answered "closed" before the end of system hours is announced?',
        staff.closed_early,
        "the close",
    ),
]

NAMES = [step.name for steps in (FIRST, ON_DROPS, IN_SESSION, ON_RAW_PORTS) for step in steps]
