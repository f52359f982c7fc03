"""Problems from the suites of dymos, YAPSS, PSOPT, MAPTOR, pykep and OptimalControl.jl."""

from validation.suites.cases.peers import aircraft, mechanics, orbits, processes, rockets
from validation.suites.cases.peers.record import PEERS

__all__ = ["PEERS", "aircraft", "mechanics", "orbits", "processes", "rockets"]
