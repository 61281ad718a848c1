"""The reference vectors, and how their long field names map to the declared ones."""

import json
from pathlib import Path

VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text())

# A name that is not here is declared as it is. Matching by name, not by position, is what
# catches two neighbouring fields of one width declared in the wrong order.
_DECLARED_AS = {
    "acceptance_increment": """quote_acceptance_increment_indicator
        liquidity_acceptance_increment_indicator""",
    "action": "equote_action trade_action",
    "active": "active_on_emerald",
    "as_of_date": "trade_as_of_date",
    "ask_condition": "offer_condition",
    "ask_customer_size": "offer_priority_customer_size",
    "ask_price": "offer_price",
    "ask_price_cents": "offer_price_cents",
    "ask_size": "offer_size",
    "attributed_id": "attributable_id",
    "bid_customer_size": "bid_priority_customer_size",
    "client_message_id": "triggering_client_message_id",
    "closing_only": "restricted_option",
    "complex": "complex_mass_cancel complex_liquidity_reset",
    "complex_status": """complex_mass_liquidity_cancel_status
        complex_liquidity_protection_reset_status""",
    "condition": "trade_condition",
    "correction": "correction_number",
    "customer_size": "priority_customer_size priority_customer_volume",
    "engine_sequence": "engine_sequence_number",
    "event_id": "complex_event_id",
    "expected_time": "expected_event_time",
    "expiry": "expiration_date",
    "imbalance_size": "imbalance_quantity",
    "increment": "mpv_class",
    "invalid_count": "invalid_quote_count",
    "kind": "equote_type event_type",
    "liquidity": "liquidity_type",
    "long_term": "long_term_option",
    "long_term_multiplier": "long_term_option_multiplier",
    "low_price": "low_end_of_applicable_range",
    "matched_size": "matched_quantity",
    "max_width": "maximum_quote_width",
    "mpid": "executing_mpid",
    "multiplier": "relief_multiplier",
    "must_fill_size": "must_fill_quantity",
    "opening_market": "opening_underlying_market_code",
    "original_size": "original_volume",
    "parameters": "quote_parameters",
    "percent": "allowable_engagement_percentage",
    "period_ms": "counting_period",
    "posting_increment": "bbo_posting_increment_indicator",
    "price": "last_price net_price",
    "priority_width": "priority_quote_width",
    "quote_index": "bulk_quote_index triggering_bulk_quote_index",
    "ratio": "leg_ratio_qty",
    "reason": "event_reason trigger_reason update_reason cancel_reason",
    "reference_correction": "reference_correction_number",
    "remaining_size": "remaining_volume",
    "right": "call_or_put",
    "root": "security_symbol",
    "route_size": "route_quantity",
    "routing": "route_instruction",
    "scope": "security_id_scope simple_or_complex",
    "security_id": "product_id_or_strategy_id",
    "send_time": "client_send_time",
    "sequence": "requested_sequence",
    "session": "session_id requested_session",
    "short_sale": "stock_sell_short_indicator",
    "side": "leg_side imbalance_side order_side",
    "simple": "simple_mass_cancel simple_liquidity_reset",
    "simple_status": "simple_mass_liquidity_cancel_status simple_liquidity_protection_reset_status",
    "size": "last_size",
    "state": "notification_type",
    "status": """arm_settings_update_status bulk_quote_status quote_status equote_request_status
        simple_mass_quote_cancel_status quote_protection_reset_status system_status
        trading_status trade_status""",
    "strike": "strike_price",
    "time": "notification_time product_add_update_time quote_ack_time",
    "triggers": "arm_threshold_count",
    "underlying": "underlying_symbol",
    "version": "mei_version ctd_version",
}
NAMES = {long: short for short, longs in _DECLARED_AS.items() for long in longs.split()}
COUNTS = ("quote_count", "number_of_legs")


def vectors(*protocols):
    return [vector for vector in VECTORS if vector["protocol"] in protocols]


def label(vector):
    return f"{vector['protocol']}-{vector['type']}"


def example(protocol, code):
    """The bytes of the vector of one type."""
    (vector,) = [each for each in vectors(protocol) if each["type"] == code]
    return bytes.fromhex(vector["hex"])
