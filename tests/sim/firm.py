"""A firm that speaks raw wire messages to an I/O-free exchange."""

from decimal import Decimal
from typing import Any, TypeVar

from meiclient.sim import Exchange, Settings
from meiclient.wire import mei, sesm
from meiclient.wire.codes import (
    EQuoteAction,
    EQuoteKind,
    Flag,
    ShortSale,
    Side,
    SimpleCancel,
)

T = TypeVar("T")

MS = 1_000_000
BID, ASK = Side.BID, Side.ASK
CALL = "SPY   270115C00600000"
PUT = "SPY   270115P00600000"
HIGHER_CALL = "SPY   270115C00605000"
QQQ = "QQQ   270115C00520000"
NICKEL = "AAPL  270115C00240000"
DIME = "ACME  270115C00080000"


def units(dollars: str) -> int:
    return int(Decimal(dollars) * 10_000)


def make_exchange(settings: dict[str, Any] | None = None, **options: Any) -> Exchange:
    return Exchange(**{"listing": 60, "settings": Settings(**settings or {}), **options})


def login_request(config: Any, port: str, **changes: Any) -> bytes:
    ports = dict(pair for cloud in config.clouds for pair in cloud.named_ports())
    own = ports[port.removesuffix("-backup")]
    fields = {
        "version": "1.1",
        "username": own.username,
        "computer_id": own.computer_id,
        "application_protocol": "MEI2.2",
        "session": 0,
        "sequence": 0,
    }
    return sesm.LoginRequest(**fields | changes).encode()


def only(kind: type[T], things: list[Any]) -> list[T]:
    return [each for each in things if isinstance(each, kind)]


def codes(messages: list[Any]) -> list[str]:
    return [each.layout.code.decode() for each in messages]


class Firm:
    """One connection. Each request returns its answer, and leaves the rest for `read`."""

    def __init__(
        self, exchange: Exchange, port: str = "1/full1", mpid: str = "MM01", **login: Any
    ) -> None:
        self.exchange = exchange
        self.mpid = mpid
        self.connection = exchange.connect(port, self.now)
        self.sequences: list[int] = []
        self.last_id = 100
        self._unread: list[Any] = []
        self.feed(login_request(exchange.make_config("unused"), port, **login))
        self.login: Any = self._pop(sesm.LoginResponse) if self.connection.has_output else None

    @property
    def now(self) -> int:
        return self.exchange.market.clock.now

    def feed(self, data: bytes) -> None:
        self.connection.feed(data, self.now)

    def close(self) -> None:
        self.connection.close(self.now)

    def wait(self, milliseconds: int) -> None:
        """Let time pass, as a firm that keeps up its heartbeats."""
        self.connection.feed(sesm.ClientHeartbeat().encode(), self.now + milliseconds * MS)

    def read(self, kind: Any = object) -> list[Any]:
        """What has arrived since the last call: MEI messages, and other SesM packets."""
        found, self._unread = self._unread, []
        for packet_type, payload in sesm.Framer().feed(self.connection.take()):
            packet = sesm.decode(packet_type, payload)
            if isinstance(packet, sesm.SequencedData):
                self.sequences.append(packet.sequence)
            is_data = isinstance(packet, sesm.SequencedData | sesm.UnsequencedData)
            found.append(mei.decode(packet.message) if is_data else packet)
        return only(kind, found)

    def _pop(self, kind: Any) -> Any:
        self._unread = self.read()
        (answer,) = only(kind, self._unread)
        self._unread.remove(answer)
        return answer

    def encode(self, kind: Any, *fields: Any) -> bytes:
        self.last_id += 1
        return sesm.unsequenced(kind(self.last_id, self.mpid, *fields).encode())

    def ask(self, kind: Any, answer: Any, *fields: Any) -> Any:
        self.feed(self.encode(kind, *fields))
        response = self._pop(answer)
        assert (response.client_message_id, response.mpid) == (self.last_id, self.mpid)
        return response

    def entry(
        self, series: str | int, side: Side, price: str, size: int, parameters: int = 0
    ) -> mei.Quote:
        product_id = series if isinstance(series, int) else self.exchange.product_id(series)
        return mei.Quote(product_id, parameters, units(price), size, side)

    def block(self, *quotes: tuple[Any, ...]) -> Any:
        entries = tuple(self.entry(*quote) for quote in quotes)
        return self.ask(mei.BulkQuote, mei.BulkQuoteResponse, 0, entries)

    def quote(self, *quote: Any) -> str:
        return self.block(quote).results[0].status.letter

    def equote(
        self,
        security: str | int,
        side: Side,
        price: str,
        size: int,
        kind: str = "I",
        *,
        event: int = 0,
        action: str = "N",
        target: int = 0,
        short: str = " ",
    ) -> Any:
        """A simple eQuote for a symbol, and a complex one for a Strategy ID."""
        letters = EQuoteAction.from_byte(ord(action)), EQuoteKind.from_byte(ord(kind))
        terms = *letters, event, target, units(price), size, side
        if isinstance(security, str):
            product_id = self.exchange.product_id(security)
            return self.ask(mei.EQuote, mei.EQuoteResponse, 0, product_id, *terms)
        marking = ShortSale.from_byte(ord(short))
        return self.ask(mei.ComplexEQuote, mei.ComplexEQuoteResponse, 0, security, *terms, marking)

    def cancel(self, underlying: str = "SPY", scope: str = "YY") -> str:
        halves = SimpleCancel.from_byte(ord(scope[0])), Flag.from_byte(ord(scope[1]))
        kinds = mei.MassLiquidityCancel, mei.MassLiquidityCancelResponse
        return _both(self.ask(*kinds, 0, underlying, *halves))

    def reset(self, underlying: str = "SPY", scope: str = "YY") -> str:
        halves = (Flag.from_byte(ord(letter)) for letter in scope)
        kinds = mei.LiquidityProtectionReset, mei.LiquidityProtectionResetResponse
        return _both(self.ask(*kinds, underlying, *halves))


def _both(response: Any) -> str:
    return response.simple_status.letter + response.complex_status.letter


def join(settings: dict[str, Any] | None = None, **options: Any) -> tuple[Exchange, Firm]:
    exchange = make_exchange(settings, **options)
    return exchange, Firm(exchange)
