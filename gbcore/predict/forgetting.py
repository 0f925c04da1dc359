"""Exponential forgetting that keeps what it knew in the directions that new data leave out."""

import numpy as np
from scipy.linalg import block_diag, solve_triangular, svdvals

from ..checks import Array
from .factor import absorb
from .regression import Regression

FLOOR = 0.25
"""The information that forgetting leaves in each direction, in windows of the first fit."""

TRUST = 4.0
"""The information at which the held model follows the present one at half the usual pace."""


def trusted(factor: Array, first: Regression) -> Array:
    """Return the map that keeps the directions of w that the data excite, and damps the others."""
    free = first.P_root.shape[1]
    whitened = factor[:, :free] @ first.P_root.T
    information = whitened.T @ whitened
    share = np.linalg.solve(information + TRUST * np.eye(first.rank), information)
    return first.rows[: first.rank, :free].T @ share @ first.P_root


def top_up(factor: Array, first: Regression, M: Array) -> tuple[Array, float]:
    """Keep the information in every direction above the floor; return the weight that took.

    Plain forgetting loses all it knew about directions that new data leave unexcited, and noise
    then decides the estimate there. The cure is a fraction of a window of made-up data: the first
    experiment again, run on the held model ``M``. That model follows the estimate where the data
    are informative, so it neither pulls back to an old plant nor wanders with the noise.
    """
    free = M.shape[1]
    w = factor[:, :free]
    y = factor[:, free:]
    noisy = np.flatnonzero(np.diag(first.L))
    misses = (y - w @ M.T).T[noisy]
    errors = solve_triangular(first.L[np.ix_(noisy, noisy)], misses, lower=True)
    lacking = FLOOR - svdvals(np.hstack([w @ first.P_root.T, errors.T]))[-1] ** 2
    if lacking <= 0:
        return factor, 0.0
    experiment = first.rows[: first.rank, :free]
    made_up = block_diag(experiment, first.L.T)
    made_up[: first.rank, free:] = experiment @ M.T
    return absorb(factor, [np.sqrt(lacking) * made_up]), lacking
