"""The firm's fills, the trades that stand, and the positions and cash that they add up to."""

import itertools
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from meiclient.model.values.prices import to_decimal
from meiclient.sim.exchange.listing import Contract
from meiclient.sim.exchange.records import Fill
from meiclient.wire.codes import LiquidityType, Side, TradeSide
from meiclient.wire.codes.clearing import ClearedLiquidity, LiquidityIndicator

SHARES = 100  # that one contract delivers; a net price is per share of a one-lot


class Version(NamedTuple):
    """One side of a trade, as it stands. It has no `contract` if it is in the stock."""

    execution_id: int
    trade_id: int
    mpid: str
    symbol: str
    bought: bool
    price: int
    size: int
    time: int
    cloud: str
    underlying: str
    contract: Contract | None
    product_id: int
    liquidity: ClearedLiquidity
    indicator: LiquidityIndicator
    client_message_id: int = 0
    quote_index: int = 0
    event_id: int = 0
    number: int = 0

    @property
    def side(self) -> TradeSide:
        return TradeSide.BOUGHT if self.bought else TradeSide.SOLD

    def shown(self) -> dict[str, Any]:
        """The fields that the simulator's `Trade` and `Fill` share."""
        return {
            "mpid": self.mpid,
            "symbol": self.symbol,
            "side": Side.BID if self.bought else Side.ASK,
            "price": to_decimal(self.price),
            "size": self.size,
            "trade_id": self.trade_id,
            "execution_id": self.execution_id,
            "stock": self.contract is None,
        }


class Ledger:
    def __init__(self) -> None:
        self._fills: list[Fill] = []
        self._unread: list[tuple[Version, LiquidityType, int, bool]] = []
        self.standing: dict[int, Version] = {}  # by Execution ID
        self.last_number: Counter[tuple[int, bool]] = Counter()  # by trade ID and side
        self.options: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by MPID and symbol
        self.stock: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.cash: Counter[str] = Counter()  # by MPID, in ten-thousandths of a dollar
        self.trade_ids = itertools.count(1)
        self.execution_ids = itertools.count(1)

    def note_fill(self, fill: Version, liquidity: LiquidityType, session: int, test: bool) -> None:
        self._unread.append((fill, liquidity, session, test))

    def fills(self) -> list[Fill]:
        """Each is made when it is first asked for, which in a backtest is never."""
        self._fills += itertools.starmap(_fill, self._unread)
        self._unread.clear()
        return list(self._fills)

    def add(self, version: Version) -> None:
        self.standing[version.execution_id] = version
        self._count(version, version.size if version.bought else -version.size)

    def remove(self, version: Version) -> None:
        del self.standing[version.execution_id]
        self._count(version, -version.size if version.bought else version.size)

    def _count(self, version: Version, size: int) -> None:
        (self.options if version.contract else self.stock)[version.mpid][version.symbol] += size
        self.cash[version.mpid] -= size * version.price * (SHARES if version.contract else 1)


def _fill(version: Version, liquidity: LiquidityType, session: int, test: bool) -> Fill:
    return Fill(
        **version.shown(),
        liquidity=liquidity,
        client_message_id=version.client_message_id,
        event_id=version.event_id,
        cloud=version.cloud,
        session=session,
        time=version.time,
        test=test,
    )
