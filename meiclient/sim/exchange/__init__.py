"""The simulated market, with no I/O: bytes and the time go in, and bytes come out."""

from meiclient.sim.exchange.connection import Connection
from meiclient.sim.exchange.core import Exchange
from meiclient.sim.exchange.records import Fill, Protection, Resting

__all__ = ["Connection", "Exchange", "Fill", "Protection", "Resting"]
