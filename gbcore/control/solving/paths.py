"""The fast paths: the condensed problem, handed to the solver that suits it.

Each is set up once. Its ``solve(theta, b)`` returns an optimum that has passed the checks, or None.
It raises `InfeasibleError` if it finds no plan. Only for a plain QP is that more than a suspicion.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from ...checks import Array
from ...errors import InfeasibleError
from ..solvers.interior import FeedbackSolver
from ..solvers.margin import MarginSolver
from ..solvers.program import Groups, Solution
from ..solvers.qp import INFINITY, DenseQP
from .quadratic import Condensed, QuadraticProblem

_NEAREST = 1e-7  # λ stays this far above its bound, relatively: the error in the hard case
_REFINED = 1e-4  # below this gap one residual outweighs the others so far that H loses digits
_CONVERGED = 1e-9  # on the noise's distance from the rim, or on λ's bracket, both relative
_FIRST_GAP = 0.1  # the first try away from the bound, where the slope says nothing of the distance
_MAX_TRIES, _BISECTION = 100, 8  # every eighth try halves the bracket, in case secant steps stall


def fast_path(formula: QuadraticProblem, groups: Groups, soft: bool | float, before: Any) -> Any:
    """Set up the path for these limits; None if a cone solver finds the cost singular.

    ``before`` is the path that had the same limits and an earlier law, if there is one.
    """
    _, outputs = groups
    price = formula._posed.miss_price(soft, outputs)
    special = formula.special_path or (Inflated if formula._epistemic and len(outputs) else None)
    if special is not None:
        with suppress(ValueError), np.errstate(all="ignore"):
            return special(Condensed(formula, groups, price))
        return None
    problem = Condensed(formula, groups, None)
    path = Feedforward(problem) if price is None else Soft(problem, price)
    if isinstance(before, Feedforward) and before.qp.lines.shape == path.qp.lines.shape:
        path.qp.multipliers = before.qp.multipliers
    return path


class Feedforward:
    """A QP. ``soft`` is that of `DenseQP`."""

    def __init__(self, problem: Condensed, soft: Array | None = None) -> None:
        self.problem = problem
        self.qp = DenseQP(problem.H, problem.lines[problem.size :], problem.size, soft)

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan."""
        problem = self.problem
        x = self.qp.solve(problem.F.dot(theta), *problem.ends(theta, b, problem.margins))
        return None if x is None else problem.solution(x, theta, "daqp", self.qp.miss_cost)


class Soft(Feedforward):
    """A QP whose output limits are soft. ``problem`` has them as hard ones.

    DAQP's soft lines need no unknowns for the misses, which is several times faster. They lose
    digits under very high prices, and cannot miss on both sides. The misses are unknowns then.
    """

    def __init__(self, problem: Condensed, miss_price: Array) -> None:
        price = miss_price / problem.formula.unit
        soft = np.zeros((2, len(problem.lines)))
        soft[:, problem.place[-len(price) :]] = price / 2, 1 / price
        super().__init__(problem, soft)
        self._miss_price = miss_price

    @cached_property
    def _with_unknowns(self) -> Feedforward:
        return Feedforward(Condensed(self.problem.formula, self.problem.groups, self._miss_price))

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan."""
        with suppress(InfeasibleError):
            if solution := super().solve(theta, b):
                return solution
        return self._with_unknowns.solve(theta, b)


class Inflated:
    """A QP whose output margins all grow with ``sqrt(1 + ‖w‖²_P)``."""

    def __init__(self, problem: Condensed) -> None:
        self._problem = problem
        formula = problem.formula
        whitened = formula._posed.law.P_root @ formula._measured_w
        terms = whitened.on(-problem.size, whitened.stop)
        self._P, self._on_known = np.hsplit(terms, [problem.size])
        self._solver = MarginSolver(problem.H, problem.lines, problem.margins, self._P)

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan."""
        problem = self._problem
        centre, f, (upper, lower) = problem.centred(theta, b)
        known = self._on_known @ theta[: self._on_known.shape[1]] + self._P @ centre
        x = self._solver.solve(f, upper, lower, known)
        if x is None:
            return None
        margin = np.hypot(1, np.linalg.norm(self._P @ x + known)) * problem.formula.margin
        return problem.solution(centre + x, theta, "daqp")._replace(y_margin=margin)


class Policy:
    """Theorem 1, in the mean inputs and ``G = K L``, through which the noise drives them.

    The formula is J at the mean, with the margin of a plan without feedback. The margins are
    ``c_u`` and ``c_y`` standard deviations.
    """

    def __init__(self, problem: Condensed, c_u: float, c_y: float) -> None:
        self._problem = problem
        self._c_u = c_u
        self._c_y = c_y
        formula = problem.formula
        outputs = problem.groups[1]
        n = formula.size
        self._on_u = problem.on_x[:, -n:]
        noise = formula.Q_root @ formula.L / formula.unit**0.5  # in the last rows of the residual
        self._noise = np.pad(noise, ((len(self._on_u) - len(noise), 0), (0, 0)))
        self._sign = 1 - 2 * problem.side
        C = self._sign[:, None] * problem.lines[problem.place]
        before = len(C) - len(outputs)
        quantiles = np.repeat([c_u, c_y], [before, len(outputs)])
        A = quantiles[:, None] * C[:, -n:]
        B = np.pad(outputs.A @ formula.margin, ((before, 0), (0, 0)))
        line = np.append(problem.place[:before], len(problem.lines) + outputs.place)
        F = self._on_u.T @ self._noise
        first = formula._posed.first_to_react
        self._solver = FeedbackSolver(problem.H, F, first, C, A, B, line)

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan."""
        problem = self._problem
        formula = self._problem.formula
        centre, f, ends = problem.centred(theta, b)
        room = self._sign * ends[problem.side, problem.place]
        room[room >= INFINITY] = np.inf
        if (result := self._solver.solve(f, room)) is None:
            raise InfeasibleError("the interior-point method found no plan")
        x, scaled = result
        noise = self._on_u @ scaled + self._noise
        solution = problem.solution(centre + x, theta, "structured", float(np.vdot(noise, noise)))
        G = formula._posed.u_scale[:, None] * scaled
        margin = formula.margin + self._c_y * formula.M_u @ G
        return solution._replace(y_margin=margin, u_margin=self._c_u * G, G=G)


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
        self._on_x, self._on_theta = map(np.copy, np.hsplit(problem.residual, [problem.size]))
        self._top = float(spectrum[0])
        self._ratios = spectrum / spectrum[0]
        self._floor = problem.formula.constant / problem.formula.unit
        end = len(self._on_x) - len(problem.formula.P_root)
        self._errors = slice(end - len(spectrum), end)
        self._sizes = slice(end, None)
        rest, _, sizes = np.split(self._on_x, [self._errors.start, end])
        self._H_rest = rest.T @ rest
        self._H_size = sizes.T @ sizes
        self._gap, self._loaded = _NEAREST, 0.0  # λ = top * (1 + gap)

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan, or None without a checked optimum."""
        problem = self.problem
        at_rest = self._on_theta.dot(theta[: self._on_theta.shape[1]])
        step = at_rest, problem.prices(theta) / 2, *problem.ends(theta, b)
        low = 0.0
        high = np.inf
        gap = self._gap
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
            self._loaded = 0.0  # in case of Ctrl-C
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
