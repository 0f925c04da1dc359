"""The fast path of the exact robust controller: a scalar search for λ around the QP."""

import numpy as np

from ...checks import Array
from ..solvers.program import Solution
from .paths import Feedforward
from .quadratic import Condensed

_NEAREST = 1e-7  # λ stays this far above its bound, relatively: the error in the hard case
_REFINED = 1e-4  # below this gap one residual outweighs the others so far that H loses digits
_CONVERGED = 1e-9  # on the noise's distance from the rim, or on λ's bracket, both relative
_FIRST_GAP = 0.1  # the first try away from the bound, where the slope says nothing of the distance
_MAX_TRIES, _BISECTION = 100, 8  # every eighth try halves the bracket, in case secant steps stall


class MinMax(Feedforward):
    """Minimise the bound of Theorem 2 over the inputs and λ together.

    The minimum over the inputs is convex in 1/λ. Its slope vanishes where the noise that maximises
    the Lagrangian lies on the rim of the ellipsoid. If it lies inside even as λ comes down to its
    bound, the optimum is at the bound: the hard case of trust-region problems.

    The formula is Theorem 2 with λ at that bound, ``spectrum[0]``, but with the weight 1 on the
    output error. Its last two parts are that error, in the basis of the spectrum, and the
    epistemic term. Its constant is λ r.
    """

    def __init__(self, problem: Condensed, spectrum: Array) -> None:
        super().__init__(problem)
        objective = problem.formula.objective
        self._on_x, self._on_theta = map(np.copy, np.hsplit(problem.residual, [problem.size]))
        self._top, self._ratios = float(spectrum[0]), spectrum / spectrum[0]
        self._floor = objective.constant / problem.formula.unit
        end = len(self._on_x) - objective.parts[-1].size
        self._errors, self._sizes = slice(end - len(spectrum), end), slice(end, None)
        rest, _, sizes = np.split(self._on_x, [self._errors.start, end])
        self._H_rest, self._H_size = rest.T @ rest, sizes.T @ sizes
        self._gap, self._loaded = _NEAREST, 0.0  # λ = top * (1 + gap)

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan, or None without a checked optimum."""
        problem = self.problem
        at_rest = self._on_theta.dot(theta[: self._on_theta.shape[1]])
        step = at_rest, problem.prices(theta) / 2, *problem.ends(theta, b)
        low, high, gap = 0.0, np.inf, self._gap
        previous: tuple[float, float] | None = None
        for attempt in range(_MAX_TRIES):
            if (found := self._try(gap, *step)) is None:
                break
            x, inside, squares = found
            low, high = (low, gap) if inside > 0 else (gap, high)
            if abs(inside) < _CONVERGED or high == _NEAREST or high - low < _CONVERGED * gap:
                self._gap = gap
                solution = problem.solution(x, theta, "daqp", squares, whole=True)
                return solution._replace(lam=self._top * (1 + gap))
            guess = gap / (1 + inside) if gap > _NEAREST else _FIRST_GAP
            if previous is not None and inside != previous[1]:
                guess = gap - inside * (gap - previous[0]) / (inside - previous[1])
            previous = gap, inside
            if not low < guess < high or (attempt + 1) % _BISECTION == 0:
                guess = 10 * gap if high == np.inf else np.sqrt(low * high)
            gap = max(float(guess), _NEAREST)
        return None

    def _try(
        self, gap: float, at_rest: Array, prices: Array, upper: Array, lower: Array
    ) -> tuple[Array, float, float] | None:
        """Return x for one λ, how far inside the rim the worst noise lies, and the squares."""
        qp, on_x = self.qp, self._on_x
        gain = 1 / (gap + (1 - self._ratios))
        weights = np.ones(len(on_x))
        weights[self._errors] = (1 + gap) * gain
        weights[self._sizes] = 1 + gap
        if gap != self._loaded:
            root = np.sqrt(gain)[:, None] * on_x[self._errors]
            qp.set_cost(self._H_rest + (1 + gap) * (root.T @ root + self._H_size), gap == _NEAREST)
            self._loaded = gap
        x = qp.solve((weights * at_rest).dot(on_x) + prices, upper, lower)
        if x is not None and gap < _REFINED:  # a correction of x wins the lost digits back
            used = qp.lines.dot(x)
            slope = (weights * (at_rest + on_x.dot(x))).dot(on_x) + prices
            correction = qp.solve(slope, upper - used, lower - used)
            x = None if correction is None else x + correction
        if x is None:
            return None
        squares = (at_rest + on_x.dot(x)) ** 2
        noise = squares[self._errors] @ (self._ratios * gain**2)
        rim = self._floor + squares[self._sizes].sum()
        # The inverse norm is nearly linear in λ, so secant steps converge in a few tries.
        inside = np.sqrt(rim / max(noise, 1e-30 * rim)) - 1
        return x, inside, squares.dot(weights) + gap * self._floor
