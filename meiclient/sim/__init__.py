"""A simulated MIAX Emerald that speaks real SesM and MEI. See docs/reference/simulator.md."""

from meiclient.sim.exchange import Exchange
from meiclient.sim.exchange.listing import Listing, Underlying
from meiclient.sim.exchange.scenario import Day, Flow, Gap, Halt, NewSeries, Outage, Scenario
from meiclient.sim.exchange.settings import Settings
from meiclient.sim.exchange.topology import Port
from meiclient.sim.feeds.settings import FeedSettings
from meiclient.sim.hosts import open_simulator, start_simulator
from meiclient.sim.simulator import Simulator

__all__ = [
    "Day",
    "Exchange",
    "FeedSettings",
    "Flow",
    "Gap",
    "Halt",
    "Listing",
    "NewSeries",
    "Outage",
    "Port",
    "Scenario",
    "Settings",
    "Simulator",
    "Underlying",
    "open_simulator",
    "start_simulator",
]
