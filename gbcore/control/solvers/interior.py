"""An interior-point solver that exploits the structure of the feedback problem.

    minimise    x'H0 x + 2 f'x + tr(G'H G) + 2 tr(F'G),     H = H0[-n:, -n:]
    subject to  C[i] x + |A[i] G + B[i]| <= b[i]  for every row i,     G[:first[j], j] = 0.

This file chooses the rows that matter and the start, and certifies the answer. `cones` arranges
the rows, and `central_path` has the iterations. A call on the same rows as the last one starts near
that answer: the less the problem has changed, the nearer. While a loop rests on a limit, that saves
over half of the iterations.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, cholesky, lapack

from ...checks import Array, Index
from ...display import with_progress
from ...threads import one_thread
from .central_path import CentralPath, Point
from .cones import ConeMap, Cones, Staircase, left

_TOLERANCE = 1e-8  # on the duality gap, relative to the cost
_ACCEPTABLE = 3e-7  # still returned when rounding stops progress before _TOLERANCE
_FEASIBLE = 1e-9  # on each row, relative to the size of its terms
# Starts, as (distance into the cones, complementarity, shortest step) in units of the violation.
# The first is quick. The second copes with large multipliers, as where soft limits give way.
_HARD_STARTS = ((0.4, 0.25, 0.1), (30.0, 1e7, 1e-3))
_SOFT_STARTS = ((1.0, 100.0, 0.02), (30.0, 1e7, 1e-3))
# The search ends once every feasible point is proved to be this many violations away.
_HARD_REACH, _SOFT_REACH = 1e4, 1e7
_FAR_GAP = 1e4  # in squared violations. Only a gap that has grown so far hints at such a proof
# A start mixes the last answer with a fresh start, which keeps it inside the cones. The fresh one
# has this share for each violation by which a row's margin has changed. On random plants, a share
# from a tenth to one needs about as many iterations.
_FRESH_SHARE = 0.25
# A point is worth the time of a check once its gap over the cost, and its residual over the
# violation, are this small. An iteration gains two or three digits at most.
_CHECKED_GAP, _CHECKED_RESIDUAL = 1e-5, 1e-4
_LEAST_SCALE = 1e-4  # of the cost. `_TOLERANCE` times a smaller scale would be lost in rounding
_ROW_ROUNDING = 1e-12  # what rounding leaves of a row that is met, as a share of its terms
# A cost counts as zero below the first share of what the violation costs, and at most below the
# second share of the caller's own units, since a nearly singular cost makes the violation huge.
_ZERO_COST, _ZERO_COST_CAP = 1e-6, 1e-5
_ZERO_ROW, _ZERO_ROW_CAP = 1e-2, 0.1  # the same for a row's terms, before `_FEASIBLE` applies
_SLOW = 200  # with more inputs over the horizon, a search can take seconds


class _Step(NamedTuple):
    """The data of one call, and what follows from the optimum without limits."""

    f: Array
    b: Array  # scaled as the rows are
    x: Array  # that optimum
    margin: Array  # its margin in each row
    violation: float  # by how much it misses the rows: the unit of length
    lowest: float  # no feasible point costs less
    noise: float  # what counts as zero in the cost


class FeedbackSolver:
    """The problem above, set up once for any `f` and `b`.

    Parameters
    ----------
    H0 : (n0, n0) array
        Positive definite, or else this raises `ValueError`. The last n entries of x are the inputs.
        The others are the slacks of soft limits. Each has a cost of its own, which rises from zero
        on, and the first rows say ``-slack <= 0``.
    F : (n, k) array
    first : (k,) array of int
        The first free row of each column of G: non-decreasing, n for a column of zeros.
    C : (N, n0) array
    A : (N, n) array
    B : (N, k) array
    line : (N,) array of int
        Equal for rows with the same norm, such as the two sides of a limit.
    """

    def __init__(
        self, H0: Array, F: Array, first: Index, C: Array, A: Array, B: Array, line: Index
    ) -> None:
        n = len(F)
        self._slacks = len(H0) - n
        self._last: Any = None  # the rows, the margins and the answer of the last search
        self._stairs = stairs = Staircase(n - first, n)
        self._H0 = H0
        self._H = np.flip(H0[-n:, -n:]).copy()
        self._F = F[::-1].T * stairs.mask
        A = A[:, ::-1] * stairs.mask.any(axis=0)
        self._L0 = cholesky(H0, lower=True)
        self._L = cholesky(self._H, lower=True)
        self._G0 = -stairs.unwhiten(self._L, stairs.whiten(self._L, self._F))
        # Rows get unit length in the metric of the cost, so that units do not matter.
        whitened = np.vstack([left(self._L0, C.T), left(self._L, A.T)])
        length = np.linalg.norm(whitened, axis=0)
        self._rows = ConeMap(C, A, B, length, line)
        self._norms0 = self._rows.norms(self._G0)

    def solve(self, f: Array, b: Array) -> tuple[Array, Array] | None:
        """Return x (n0,) and G (n, k), or None without a certificate that they are optimal.

        A row whose entry of `b` is +inf has no effect.
        """
        # On matrices this small, the thread pools of NumPy and SciPy only wait for each other.
        with np.errstate(all="ignore"), one_thread():
            found = self._solve(f, (b - self._rows.fixed) / self._rows.length)
        return found and (found[0], found[1].T[::-1].copy())

    def _solve(self, f: Array, b: Array) -> Any:
        rows = self._rows
        if not np.where(rows.live, b > -np.inf, b >= 0).all():
            return None
        # The optimum with no limit but "slack >= 0" is the answer, or else the starting point.
        x = -lapack.dpotrs(self._L0, f, lower=1)[0]
        G = self._G0
        x[: self._slacks] = 0.0
        margin, size = rows.margins(b, x, self._norms0)
        if np.isfinite(x).all() and (margin >= -_ROW_ROUNDING * size).all():
            return x, G
        violation: Any = -margin.min()
        noise = _ZERO_COST * violation * (violation + 10 * size[margin.argmin()])
        unit: Any = max(np.abs(f[self._slacks :]).max(), self._H.max())
        noise = min(noise, _ZERO_COST_CAP * unit)
        step = _Step(f, b, x, margin, violation, self._cost(f, x, G), noise)

        # Rows that are far from their limit are left out, until a point breaks one of them.
        for near in (0.5 * violation, violation, np.inf):
            chosen = rows.live & (margin < near)
            found = self._search(step, chosen)
            if found is None or (chosen | (found[2] >= 0)).all():
                return found
            margin = np.minimum(margin, found[2])
        return None

    def _search(self, step: _Step, chosen: Any) -> tuple[Array, Array, Array] | None:
        """Find the optimum under the `chosen` rows, or a point on the way that breaks another.

        Return it with the margins of all rows.
        """
        rows = self._rows
        violation = step.violation
        cones = rows.cones(chosen, step.b)
        path = CentralPath(self._H0, step.f, self._H, self._F, self._stairs, cones)
        small = np.minimum(_ZERO_ROW * violation, _ZERO_ROW_CAP / rows.length)
        reach = violation * (_SOFT_REACH if self._slacks else _HARD_REACH)
        starts = self._starts(step, chosen, path)
        origin = starts[-1][0][0]  # x of a fresh start
        for start, shortest in starts:
            scale = np.inf
            best = None
            least = _ACCEPTABLE
            points = path.follow(start, shortest)
            for point in with_progress(points, "planning", len(self._H) > _SLOW):
                if point.gap > _CHECKED_GAP * scale:
                    continue
                if np.abs(point.residual).max() > _CHECKED_RESIDUAL * violation:
                    far = point.gap > _FAR_GAP * violation**2
                    if far and self._distance(cones, point, origin) > reach:
                        return None
                    continue
                x, G = point.x[: len(step.x)], point.G
                margin, size = rows.margins(step.b, x, rows.norms(G))
                if not (chosen | (margin >= 0)).all():
                    return x, G, margin
                # The caller's cost has a constant that is not known here, so take the smaller
                # of the two natural scales, but none that rounding puts out of reach.
                cost = self._cost(step.f, x, G)
                scale = min(abs(cost), cost - step.lowest)
                scale = max(scale, _LEAST_SCALE * abs(cost), step.noise)
                if point.gap < least * scale:
                    error = self._error(step.f, cones, point) / scale
                    if error < least and (margin >= -_FEASIBLE * (size + small)).all():
                        best, least = (x, G, margin), error
                        self._last = chosen, step.margin, point
                    if least < _TOLERANCE:
                        break
            if best is not None:
                return best
        return None

    def _starts(self, step: _Step, chosen: Any, path: CentralPath) -> list[tuple[Any, float]]:
        """Return the starts to try in turn, each with its shortest step.

        The first is near the last answer, if that had the same rows. A call that is repeated starts
        afresh, and so gives just what a new solver would give.
        """
        cones, slacks = path.cones, self._slacks
        norms = self._norms0[cones.rows]
        norms[path.count :] = 0
        x = np.concatenate([step.x, norms[: cones.shared]])
        head = np.maximum(cones.h - x.dot(cones.Ct), norms)
        price = np.zeros(len(step.b))  # the multipliers of the rows "slack >= 0"
        price[:slacks] = step.f[:slacks] * self._rows.length[:slacks]
        starts: list[Any] = []
        for room, centre, shortest in _SOFT_STARTS if slacks else _HARD_STARTS:
            mu = centre * step.violation**2
            s0 = np.minimum(head + room * step.violation, mu / price[cones.rows])
            starts.append((path.centred(x, self._G0, s0, mu), shortest))
        if self._last is not None and np.array_equal(chosen, self._last[0]):
            _, margin, point = self._last
            share = _FRESH_SHARE * np.abs(step.margin - margin)[chosen].max() / step.violation
            if 0 < share < 1:
                afresh, shortest = starts[0]
                pairs = zip(point[:6], afresh, strict=True)
                mixed = [old + share * (new - old) for old, new in pairs]
                starts.insert(0, (mixed, shortest))
        return starts

    def _cost(self, f: Array, x: Array, G: Array) -> float:
        """Return half the cost."""
        of_x = x.dot(self._H0.dot(x) / 2 + f)
        of_G = np.vdot(G, G.dot(self._H) / 2 + self._F)
        return float(of_x + of_G)

    def _error(self, f: Array, cones: Cones, point: Point) -> float:
        """Bound how far half the cost at a point lies from its optimum, by weak duality."""
        z0, z1 = _balanced(cones, point)
        gap = z0.dot(point.s0) + np.vdot(z1, point.s1) + abs(z0.dot(point.residual))
        # How far the Lagrangian at the point lies above its minimum.
        slope_x = self._H0.dot(point.x[: len(f)]) + f + cones.Ct[: len(f)].dot(z0)
        slope_G = point.G.dot(self._H) + self._F - z1.dot(cones.At.T)
        return float(abs(gap) + self._dual_norm(slope_x, slope_G) ** 2 / 2)

    def _distance(self, cones: Cones, point: Point, start: Array) -> float:
        """Bound from below how far the start is from any feasible point, by Farkas' lemma."""
        z0, z1 = _balanced(cones, point)
        value = z0.dot(cones.h - start.dot(cones.Ct))
        value += np.vdot(z1, cones.tails(self._G0))
        slope_x = cones.Ct[: len(self._H0)].dot(z0)
        return -value / self._dual_norm(slope_x, z1.dot(cones.At.T))

    def _dual_norm(self, slope_x: Array, slope_G: Array) -> np.floating:
        """Return the length of a gradient in the metric of the cost."""
        in_x = blas.dtrsv(self._L0, slope_x, lower=1)
        in_G = self._stairs.whiten(self._L, slope_G)
        return np.sqrt(in_x.dot(in_x) + np.vdot(in_G, in_G))


def _balanced(cones: Cones, point: Point) -> tuple[Array, Array]:
    """Return the multipliers, scaled so that the Lagrangian does not depend on a shared margin."""
    shared = cones.shared
    factor = np.ones(len(point.z0))
    on_margins = cones.Ct[len(cones.Ct) - shared :, shared:]
    factor[:shared] = on_margins.dot(point.z0[shared:]) / point.z0[:shared]
    return point.z0 * factor, point.z1 * factor[: point.z1.shape[1]]
