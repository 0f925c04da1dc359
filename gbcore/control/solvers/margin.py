"""A solver for a quadratic program whose limits share one margin that grows with the unknowns.

    minimise    x'H x + 2 f'x
    subject to  lower <= C x + s r(x) <= upper,     r(x) = sqrt(1 + |P x + p|^2).

The method is sequential quadratic programming, with DAQP for each step. A new unknown t stands for
r(x), and is held above the tangent of r at the last point. Earlier tangents stay, which takes the
place of a line search. As r is convex, each QP relaxes the limits: if it is infeasible, so is the
problem.
"""

from typing import Any

import daqp
import numpy as np
from scipy.linalg import blas, cholesky

from ...checks import Array
from ...errors import InfeasibleError
from .qp import ANSWERED, INFEASIBLE, INFINITY, settings

_FEASIBLE = 1e-9  # on each row, relative to the size of its terms
_QP_FEASIBLE = 1e-2 * _FEASIBLE  # DAQP's, which leaves room for the tangent's own error
_SINGULAR = 1e-13  # DAQP's least pivot; rows that differ only in a costly slack are nearly parallel
_STATIONARY = 1e-7  # on the distance from the Lagrangian's minimum, relative to the size of x
_ROUND_OFF = 1e-13  # relative to the forces on x, among which are the large prices of slacks
_MAX_ITERATIONS = 60
_STEEPEST_TANGENT = 10.0  # in DAQP's unknowns; a steeper one is nearly a bound on x alone
_SAME_TANGENT = 1e-6  # two tangents this close, relative to r, would make the active set singular
_SMALLEST_X = 1e-4  # times the largest force: the size assumed for x before the first answer

_Guess = tuple[Array, Array, float]  # x, the rows' multipliers, and the price of t >= r(x)


class MarginSolver:
    """The problem above, set up once for any `f`, ends and `p`.

    Parameters
    ----------
    H : (n, n) array
        Positive definite, or else this raises `ValueError`.
    C : (N, n) array
        It begins with the identity.
    s : (N,) array
        Not negative. It is zero on the identity, and on each row that has a lower end.
    P : (d, n) array
    """

    def __init__(self, H: Array, C: Array, s: Array, P: Array) -> None:
        n = len(H)
        # The unknowns get unit curvature and the rows unit length, so that units do not matter.
        self._unit = H.diagonal() ** -0.5
        self._H = H * np.outer(self._unit, self._unit)
        self._L = cholesky(self._H, lower=True)
        C = C * self._unit
        self._P = P * self._unit
        length = np.linalg.norm(C, axis=1)
        both = (length > 0) & (s > 0)
        # DAQP sees t in a unit that balances the rows, unless that makes the tangents steep.
        typical = float(np.median(s[both] / length[both])) if both.any() else 1.0
        steepness = typical * float(np.linalg.norm(self._P)) / _STEEPEST_TANGENT
        self._t_unit = typical / max(1.0, steepness)
        self._curvature = self._t_unit**2 * self._P.T @ self._P
        rows = np.column_stack([C, s / self._t_unit])
        self._length = np.where(rows.any(axis=1), np.linalg.norm(rows, axis=1), 1.0)
        self._rows = rows / self._length[:, None]
        self._afresh = np.zeros(n), np.zeros(len(rows)), 0.0
        self._last: _Guess | None = None  # a start from the last answer only saves time

    def solve(self, f: Array, upper: Array, lower: Array, p: Array) -> Array | None:
        """Return x (n,), or None without a certificate that it is feasible and optimal.

        It raises `InfeasibleError` if the rows seem impossible to meet.
        """
        upper = np.where(upper < INFINITY, upper / self._length, upper)
        lower = np.where(lower > -INFINITY, lower / self._length, lower)
        step = f * self._unit, upper, lower, p
        last, self._last = self._last, None
        with np.errstate(all="ignore"):
            self._last = (last and self._iterate(*step, last)) or self._iterate(*step, self._afresh)
        return None if self._last is None else self._last[0] * self._unit

    def _iterate(self, f: Array, upper: Array, lower: Array, p: Array, guess: Any) -> _Guess | None:
        """Improve a `_Guess` until it meets the optimality conditions."""
        x, y, price = guess
        # A row that is now switched off cannot start as active.
        y = y * (np.where(y > 0, upper, -lower) < INFINITY)
        point, cut = self._tangent(x, p)
        cuts = np.zeros((0, len(cut)))
        levels = np.zeros(0)
        size = max(lower.max(), -upper.min(), _SMALLEST_X * np.abs(f).max(), self._t_unit)
        for _ in range(_MAX_ITERATIONS):
            # The tangent is cut @ [x, t] <= level. An old one that nearly repeats it is dropped.
            level, r = cut.dot(point), point[-1]
            apart = levels - cuts.dot(point) > _SAME_TANGENT * r
            cuts = np.concatenate([[cut], cuts[apart]])
            levels = np.concatenate([[level], levels[apart]])
            # The Hessian of the Lagrangian, and the square of t's distance from the tangent. That
            # square makes H definite, and vanishes at the optimum.
            H = cut[:, None] * cut
            linear = -level * cut
            bend = price / r * (self._curvature - H[:-1, :-1])
            H[:-1, :-1] += self._H + bend
            linear[:-1] += f - bend.dot(x)
            z, _, status, info = daqp.solve(
                H,
                linear,
                np.concatenate([self._rows[len(f) :], cuts]),
                np.concatenate([upper, levels]),
                np.concatenate([lower, np.full(len(cuts), -INFINITY)]),
                dual_start=np.concatenate([y, [price or 1.0], np.zeros(len(cuts) - 1)]),
                sing_tol=_SINGULAR,
                **settings(len(y), _QP_FEASIBLE * size),
            )
            if status in INFEASIBLE and not guess[1].any():  # else the guess may be to blame
                raise InfeasibleError("the limits cannot be met")
            if status not in ANSWERED:
                return None
            x, y = z[:-1], info["lam"][: len(y)]
            point, cut = self._tangent(x, p)

            # Check the optimality conditions of the problem itself, with r(x) in place of t.
            force = y.dot(self._rows)
            values = self._rows.dot(point)
            price = max(force[-1], 0.0)
            rounding = _ROUND_OFF * max(np.abs(f).max(), np.abs(y).max())
            size = np.abs(x).max() + rounding / _FEASIBLE
            active = np.where(y > 0, upper, lower)
            due = np.where(y != 0, active, values).clip(lower, upper)
            if (np.abs(values - due) <= _FEASIBLE * (size + np.abs(values))).all():
                pull = self._H.dot(x)
                error = blas.dtrsv(self._L, pull + f + (force + price * cut)[:-1], lower=1)
                if np.sqrt(error.dot(error)) <= _STATIONARY * np.sqrt(x.dot(pull)) + 10 * rounding:
                    return x, y, price
        return None

    def _tangent(self, x: Array, p: Array) -> tuple[Array, Array]:
        """Return [x, r(x)] and the gradient of ``r(x) - t``, in the unit in which DAQP sees t."""
        w = self._P.dot(x) + p
        r = np.sqrt(1 + w.dot(w))
        slope = self._t_unit / r * w.dot(self._P)
        return np.concatenate([x, [self._t_unit * r]]), np.concatenate([slope, [-1.0]])
