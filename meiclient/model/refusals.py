"""Why a local check stops new liquidity."""

from meiclient.model.values.named import Named


class RefusalReason(Named):
    """What stood in the way. For a limit, the value is its key in the config."""

    NOT_CONNECTED = "not_connected"
    SESSION_CLOSED = "session_closed"
    SYSTEM_STATUS = "system_status"
    INACTIVE = "inactive"
    PROTECTION = "protection"
    SINGLE_SIDE_PROTECTION = "single_side_protection"
    HOLD = "hold"
    WITHDRAWN = "withdrawn"
    IN_DOUBT = "in_doubt"
    CROSSED = "crossed"
    FINISHED = "finished"
    STORAGE = "storage"
    NOT_OWNER = "not_owner"
    FIRM_OUTAGE = "firm_outage"
    STALE_FEED = "stale_feed"
    STALE_AUCTION = "stale_auction"
    STALE_SPOT = "stale_spot"
    MAX_MOVE = "max_move"

    NO_LIMITS = "limits"
    POSITION_UNKNOWN = "position_unknown"
    NO_REFERENCE = "no_reference"
    SIBLING_CROSSED = "sibling_crossed"
    MAX_QUOTE_SIZE = "max_quote_size"
    MAX_QUOTE_NOTIONAL = "max_quote_notional"
    MAX_PRICE = "max_price"
    MAX_POSITION = "max_position"
    MAX_UNDERLYING_POSITION = "max_underlying_position"
    COLLAR = "collar"
    CLOSING_ONLY = "refuse_closing_only"
    MAX_MESSAGES_PER_SECOND = "max_messages_per_second"
