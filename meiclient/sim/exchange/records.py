"""What the simulator shows of its state. Prices are dollars, and series are OCC symbols."""

from decimal import Decimal

from attrs import frozen

from meiclient.wire.codes import EQuoteKind, LiquidityType, Side, TriggerReason


@frozen
class Resting:
    """An open quote or eQuote. `size` is what remains. A complex one has no `symbol`."""

    mpid: str
    symbol: str
    side: Side
    price: Decimal
    size: int
    client_message_id: int
    port: str
    post_only: bool
    kind: EQuoteKind | None
    strategy_id: int | None


@frozen
class Fill:
    """One execution of the firm's. For a stock leg, `symbol` is the underlying's."""

    mpid: str
    symbol: str
    side: Side
    price: Decimal
    size: int
    liquidity: LiquidityType
    client_message_id: int
    event_id: int
    trade_id: int
    execution_id: int
    cloud: str
    session: int
    time: int
    stock: bool
    test: bool

    @property
    def signed_size(self) -> int:
        return self.size if self.side is Side.BID else -self.size


@frozen
class Trade:
    """One side of a trade as it stands, after any corrections."""

    mpid: str
    symbol: str
    side: Side
    price: Decimal
    size: int
    trade_id: int
    execution_id: int
    stock: bool

    @property
    def signed_size(self) -> int:
        return self.size if self.side is Side.BID else -self.size


@frozen
class Protection:
    """What blocks one MPID in one underlying, and why. False when nothing does."""

    quotes: TriggerReason | None
    equotes: TriggerReason | None
    complex: TriggerReason | None
    #: Each blocked side, by OCC symbol or Strategy ID.
    single_sides: tuple[tuple[str | int, Side], ...]
    #: Whether a reset will fail until Trading Operations has acted.
    locked: bool

    def __bool__(self) -> bool:
        return bool(self.quotes or self.equotes or self.complex or self.single_sides)
