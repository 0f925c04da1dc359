from .plant import Plant
from .record import Simulation
from .run import simulate
from .sweeps import sweep

__all__ = ["Plant", "Simulation", "simulate", "sweep"]
