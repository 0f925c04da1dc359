"""Gaussian behaviors: a subspace of nominal trajectories, blurred by Gaussian noise."""

from ._gaussian import GaussianBehavior, Predictive
from ._statespace import observability_matrix, toeplitz_matrix

__all__ = ["GaussianBehavior", "Predictive", "observability_matrix", "toeplitz_matrix"]
