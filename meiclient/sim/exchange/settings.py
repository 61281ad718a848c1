"""What Emerald sets by circular, and what its documents leave open."""

from typing import Any

from attrs import field, frozen
from attrs.validators import optional

from meiclient.model.parsing import fields
from meiclient.model.parsing.fields import Amount
from meiclient.model.values.pickles import defaults_when_unpickled
from meiclient.model.values.prices import MAX_SIZE

_DAY_MS = 86_400_000


def valid_arm_percent(percent: int) -> bool:
    """MEI 3.2. The true minimum is set by circular, so any positive figure is taken."""
    return 1 <= percent <= 65_535


def valid_arm_period(period_ms: int) -> bool:
    """MEI 3.2."""
    return 100 <= period_ms <= 15_000 and period_ms % 100 == 0


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and all(type(n) is int for n in value)


_arm = fields.check(
    lambda arm: (
        arm is None or (_is_pair(arm) and valid_arm_percent(arm[0]) and valid_arm_period(arm[1]))
    ),
    "None or (percent, period_ms): 1 to 65,535, and 100 to 15,000 in hundreds",
)
_firm_arm2 = fields.check(
    lambda arm: _is_pair(arm) and all(1 <= n <= _DAY_MS for n in arm),
    "None or (underlyings, period_ms), both above 0",
)
_mpids = fields.check(
    lambda value: isinstance(value, bool | tuple | list), "True, False or a list of MPIDs"
)


def _flag(default: bool) -> Any:
    return field(default=default, validator=fields.flag)


def _ms(default: int, least: int = 0) -> Any:
    return field(default=default, validator=fields.whole(least, _DAY_MS))


@defaults_when_unpickled
@frozen(kw_only=True)
class Settings:
    """How the simulated exchange behaves. docs/reference/simulator.md explains each field."""

    # The session.
    application_protocol: str = field(default="MEI2.2", validator=fields.text(8))
    heartbeat_ms: int = _ms(1000, least=1)
    silence_ms: int = _ms(3000, least=1)
    login_ms: int = _ms(5000, least=1)
    reconnect_pause_ms: int = _ms(0)
    priority_cancels_per_second: int = field(default=100, validator=fields.whole(1, 10**6))
    priority_pause_ms: int = _ms(1000)

    # Liquidity.
    min_quote_size: int = field(default=10, validator=fields.whole(1, MAX_SIZE))
    min_equote_size: int = field(default=1, validator=fields.whole(1, MAX_SIZE))
    max_price: Amount = field(default="9999.99", validator=fields.amount)
    complex_enabled: bool = _flag(True)
    stock_clearing: bool = _flag(True)

    # Protections.
    arm: tuple[int, int] | None = field(default=(105, 1000), validator=_arm)
    reset_on_quote: bool = _flag(True)
    firm_arm2: tuple[int, int] | None = field(default=None, validator=optional(_firm_arm2))
    single_side_protection: bool | tuple[str, ...] | list[str] = field(
        default=False, validator=_mpids
    )

    # Answers that the documents do not give. A client must be right under either.
    rejected_replacement_cancels: bool = _flag(True)
    already_cancelled_protects: bool = _flag(True)
    equote_cancels_on_purge: bool = _flag(False)
    entries_in_rejected_block: bool = _flag(True)
    arm_nets_sides: bool = _flag(False)
    backup_replays_fills: bool = _flag(True)
    backup_ignores_requests: bool = _flag(False)
    backup_rejects_cancels: bool = _flag(False)
    notice_of_disconnect_purge: bool = _flag(True)
    notice_of_close: bool = _flag(True)
    halt_notice_before_fills: bool = _flag(False)
    restart_keeps_session_id: bool = _flag(False)
    sync_complete_without_replay: bool = _flag(False)
    notices_before_answer: bool = _flag(False)
    notices_share_time: bool = _flag(True)
    replaced_equote_keeps_id: bool = _flag(False)
    unknown_symbol_disconnects: bool = _flag(False)
    complex_off_is_unsupported: bool = _flag(True)
    reserved_spaces_disconnect: bool = _flag(False)
    execution_delay_ms: int = _ms(0)
    ack_clock_offset_ms: int = field(default=0, validator=fields.whole(-3_600_000, 3_600_000))

    # The Clearing Trade Drop, and what is unconfirmed about it.
    drop_protocol: str = field(default="CTD1.2", validator=fields.text(8))
    drop_delay_ms: int = _ms(0)
    drop_has_mei_ids: bool = _flag(True)
    drop_backup_reorders: bool = _flag(False)
    correction_keeps_execution_id: bool = _flag(True)
    correction_has_new_number: bool = _flag(True)
    bust_is_a_correction: bool = _flag(False)
    split_keeps_trade_id: bool = _flag(False)
    cancel_repeats_terms: bool = _flag(True)

    @property
    def refuses_complex_halves(self) -> bool:
        return self.complex_off_is_unsupported and not self.complex_enabled

    def protects_single_sides(self, mpid: str) -> bool:
        chosen = self.single_side_protection
        return chosen if isinstance(chosen, bool) else mpid in chosen
