"""The control API, which the I/O-free exchange and the one on sockets both have."""

from meiclient.sim.exchange.control.clearing import Clearing
from meiclient.sim.exchange.control.customers import Customers
from meiclient.sim.exchange.control.faults import Faults
from meiclient.sim.exchange.control.feeds import Feeds
from meiclient.sim.exchange.control.listings import Listings
from meiclient.sim.exchange.control.operations import Operations
from meiclient.sim.exchange.control.views import Views


class Control(Customers, Listings, Operations, Clearing, Faults, Feeds, Views):
    """Every call acts at once. A bad argument raises `InvalidArgument`."""
