"""The protocols that SesM and MACH carry, and the contract names learnt from them."""

from collections.abc import Callable, Iterable
from typing import Any

from meiclient.capture.records import Contract, ContractId
from meiclient.wire import ctd, feed, feed_kinds, mei
from meiclient.wire.codes import Side
from meiclient.wire.layout import Message


class Application:
    """Tells a message's type, and that it will decode, without decoding it."""

    def __init__(
        self, name: str, messages: Iterable[type[Message]], decode: Callable[[bytes], Message]
    ) -> None:
        self.name = name
        self.decode = decode
        self._types = {cls.layout.code: cls for cls in messages}
        self.code_size = len(next(iter(self._types)))

    def identify(self, data: bytes) -> type[Message]:
        """Raises `WireError` exactly when `decode` would."""
        cls = self._types.get(data[: self.code_size])
        if cls is None or len(data) < cls.layout.size:
            return type(self.decode(data))  # `Unknown`, or an older form
        if cls.layout.entry:
            cls.layout.entry_count(data)
        return cls


MEI = Application("mei", mei.MESSAGES, mei.decode)
CTD = Application("ctd", ctd.MESSAGES, ctd.decode)
FEEDS: dict[str, Application] = {
    kind: Application(kind, spec.codec.MESSAGES, spec.codec.decode)
    for kind, spec in feed_kinds.FEEDS.items()
}


def named_by(protocol: str) -> Application | None:
    """What a login's application protocol, such as "CTOM1.0", stands for."""
    name = protocol.lower()
    return next((each for each in (MEI, CTD, *FEEDS.values()) if name.startswith(each.name)), None)


_SERIES = (mei.SeriesUpdate, feed.SeriesUpdate)
_STRATEGIES = (mei.StrategyDefinition, feed.StrategyDefinition)


class Listing:
    """What the IDs of one cloud or feed stand for. They hold for one session (MEI 3.1)."""

    def __init__(self) -> None:
        self.session: int | None = None
        self.contracts: dict[ContractId, Contract] = {}

    def enter(self, session: int) -> None:
        if self.session not in (None, session):
            self.contracts = {}  # a new one, since earlier records keep the old
        self.session = session

    def learn(self, cls: type[Message], data: bytes) -> None:
        if cls in _SERIES:
            series: Any = cls.decode(data)
            name = (
                f"{series.root:<6}{series.expiry[2:]}{series.right.letter}{series.strike // 10:08}"
            )
            self.contracts[series.product_id, False] = Contract(name, series.underlying)
        elif cls in _STRATEGIES:
            strategy: Any = cls.decode(data)
            name = " / ".join(self._leg(leg, strategy.underlying) for leg in strategy.legs)
            self.contracts[strategy.strategy_id, True] = Contract(name, strategy.underlying)

    def _leg(self, leg: mei.Leg, underlying: str) -> str:
        if series := self.contracts.get((leg.product_id, False)):
            name = series.name
        else:
            name = f"product {leg.product_id}" if leg.product_id else f"{underlying} stock"
        sign = {Side.BID: "+", Side.ASK: "-"}.get(leg.side, "?")
        return f"{sign}{leg.ratio} {name}"
