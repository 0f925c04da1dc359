"""Gaussian behaviors and stochastic data-driven control."""

from .errors import DataError, DataWarning, InfeasibleError, SolverError

__all__ = ["DataError", "DataWarning", "InfeasibleError", "SolverError"]
