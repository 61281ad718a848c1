"""The simulated market, with no I/O: bytes and the time go in, and bytes come out."""

from meiclient.sim.exchange.core import Exchange
from meiclient.sim.exchange.records import Fill, Protection, Resting
from meiclient.sim.exchange.transport.connection import ServerConnection

__all__ = ["Exchange", "Fill", "Protection", "Resting", "ServerConnection"]
