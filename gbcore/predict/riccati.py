"""The discrete-time Riccati equation, and the gains that follow from it."""

from contextlib import suppress

import numpy as np
from scipy.linalg import solve_discrete_are

from ..checks import Array

_DOUBLINGS = 40  # a horizon of 1e12 steps; a loop that needs more is not stable in any useful sense
_CONVERGED = 1e-13  # the share of the solution that one more doubling of the horizon may add
# What an answer may leave of the equation's largest term. Most leave 1e-14, but a plant with
# several poles near 1 loses digits under either method. A false answer leaves about 1.
_EXACT, _USABLE = 1e-9, 1e-4


def lqr(A: Array, B: Array, Q: Array, R: Array, S: Array | None = None) -> tuple[Array, Array]:
    """Return K of the best input ``u = -K x``, and P of its cost ``x'P x``.

    One step costs ``x'Q x + 2 x'S u + u'R u``. The states should have similar sizes. The gain of
    the steady-state Kalman predictor, for the noise covariances W and V, is ``lqr(A', C', W, V)``
    transposed.

    Raises
    ------
    numpy.linalg.LinAlgError
        If there is no solution that stabilises the loop.
    """
    S = np.zeros(B.shape) if S is None else S
    usable = []
    for solve in (by_doubling, _by_schur):
        with suppress(ValueError), np.errstate(all="ignore"):  # a LinAlgError is one
            P = solve(A, B, Q, R, S)
            pull = B.T @ P @ A + S.T
            K = np.linalg.solve(R + B.T @ P @ B, pull)
            terms = np.array([Q, A.T @ P @ A, -pull.T @ K, -P])
            residual, size = np.abs(terms.sum(axis=0)).max(), np.abs(terms).max()
            is_stable = np.abs(np.linalg.eigvals(A - B @ K)).max() < 1 - 2.0**-_DOUBLINGS
            if is_stable and residual <= _EXACT * size:
                return K, P
            if is_stable and residual <= _USABLE * size:
                usable.append((K, P))
    if not usable:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")
    return usable[0]


def _by_schur(A: Array, B: Array, Q: Array, R: Array, S: Array) -> Array:
    """Return P ten times more slowly, but also for a singular R, or a mode that Q does not see.

    SciPy's balancing stays off. It spoils the answer if some coefficients are next to zero, as
    those of a fit's oldest lags are.
    """
    return solve_discrete_are(A, B, Q, R, s=S, balanced=False)


def by_doubling(A: Array, B: Array, Q: Array, R: Array, S: Array) -> Array:
    """Return the P of `lqr`, as the cost of a horizon that is doubled until the cost settles."""
    cross = np.linalg.solve(R, S.T)
    A = A - B @ cross
    G = B @ np.linalg.solve(R, B.T)
    P = Q - S @ cross
    for _ in range(_DOUBLINGS):
        solved = np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G]))
        on_A, on_G = np.hsplit(solved, 2)
        added = A.T @ P @ on_A
        G = G + A @ on_G @ A.T
        A = A @ on_A
        P = P + added
        if np.abs(added).max() <= _CONVERGED * np.abs(P).max() < np.inf:
            return (P + P.T) / 2
    raise np.linalg.LinAlgError("the cost grows without a bound")
