"""What the channels of one exchange share, and where their results go."""

from collections.abc import Callable, Collection

from attrs import define

from meiclient.feeds.core.tops import Tops
from meiclient.model.catalogue import Catalogue, closing_second
from meiclient.model.complex import ComplexStrategy
from meiclient.model.events import Event
from meiclient.model.feed_config import Exchange
from meiclient.wire.errors import Unusable
from meiclient.wire.feed import SeriesUpdate

#: Takes catalogue rows, their reference prices (-1 for none), and the time they are good at.
SetReferences = Callable[[memoryview, memoryview, int], None]


@define
class Outlet:
    """The owner's ends of the feeds.

    Attributes:
        wants: Whether any stream has asked for a type of event.
        define_strategy: Takes the feed's name, the strategy, and the exchange's time.
    """

    now: Callable[[], int]
    emit: Callable[[Event], None]
    wants: Callable[[type[Event]], bool]
    define_strategy: Callable[[str, ComplexStrategy, int], None] | None = None
    set_references: SetReferences | None = None


class Venue:
    """One exchange. Each has its own catalogue, so that their Product IDs can never meet.

    Args:
        served: The clouds whose series a MEI port describes. There, feeds only name series.
    """

    def __init__(
        self, exchange: Exchange, catalogue: Catalogue, served: Collection[str] = ()
    ) -> None:
        self.exchange = exchange
        self.catalogue = catalogue
        self.tops = Tops()
        self._served = served
        self._sessions: dict[str, int] = {}
        self._entered: dict[str, set[str]] = {}  # the feeds that are in each cloud's session

    def enter(self, cloud: str, feed: str, session: int) -> None:
        """Drop a cloud's Product IDs, once, when the first of its feeds starts a new session.

        A new session can have the old one's number, as it does from one day to the next.
        """
        if cloud in self._served:
            return
        if self._sessions.get(cloud) != session or feed in self._entered[cloud]:
            self._sessions[cloud], self._entered[cloud] = session, set()
            self.catalogue.forget_products(cloud)
        self._entered[cloud].add(feed)

    def list_series(self, cloud: str, session: int, update: SeriesUpdate) -> int:
        """The row of a series. Raises `Unusable` if its terms are nonsense."""
        if not update.product_id:
            raise Unusable("a series has the Product ID 0")
        underlying, root, expiry = (
            text.encode("latin-1") for text in (update.underlying, update.root, update.expiry)
        )
        right = bytes([update.right.byte])
        row = self.catalogue.intern(cloud, underlying, root, expiry, update.strike, right)
        if self._sessions.get(cloud) == session:
            self.catalogue.describe(
                row,
                cloud,
                update.product_id,
                0,  # a refreshed message does not have its own time (AIS 3.2.2.2)
                bool(update.active),
                bool(update.closing_only),
                bool(update.long_term),
                update.acceptance_increment.byte,
                update.posting_increment.byte,
                update.priority_width,
                closing_second(update.closing_time.encode("latin-1")),
            )
        return row
