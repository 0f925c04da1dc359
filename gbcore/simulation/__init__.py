"""One simulator for open loop, feedback policies and closed loop, over many realisations."""

from ._plant import Plant
from ._record import Simulation
from ._run import simulate

__all__ = ["Plant", "Simulation", "simulate"]
