"""Simulated LPs: seeded prices behind real FIX acceptors, with faults on request.

`simulation` does no I/O and reads no clock; `server` puts it on loopback sockets.
"""

from feeds.sim.faults import Fault, PlannedFault
from feeds.sim.lineup import FeedSpec
from feeds.sim.server import Simulator
from feeds.sim.simulation import Simulation

__all__ = ["Fault", "FeedSpec", "PlannedFault", "Simulation", "Simulator"]
