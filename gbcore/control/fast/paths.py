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
from ..solvers.program import LimitRows, Solution
from ..solvers.qp import INFINITY, DenseQP
from .quadratic import Condensed, QuadraticProblem


def fast_path(
    formula: QuadraticProblem,
    inputs: LimitRows,
    outputs: LimitRows,
    soft: bool | float,
    before: Any,
) -> Any:
    """Set up the path for these limits; None if a cone solver finds the cost singular.

    ``before`` is the path that had the same limits and an earlier law, if there is one.
    """
    price = formula._posed.miss_price(soft, outputs)
    special = formula.special_path or (Inflated if formula._epistemic and len(outputs) else None)
    if special is not None:
        with suppress(ValueError), np.errstate(all="ignore"):
            return special(Condensed(formula, inputs, outputs, price))
        return None
    problem = Condensed(formula, inputs, outputs, None)
    path = Feedforward(problem) if price is None else Soft(problem, price)
    if isinstance(before, Feedforward) and before.qp.lines.shape == path.qp.lines.shape:
        path.qp.multipliers = before.qp.multipliers
    return path


class Feedforward:
    """A QP. ``soft`` is that of `DenseQP`."""

    def __init__(self, problem: Condensed, soft: Array | None = None) -> None:
        self.problem = problem
        H = problem.on_x.T @ problem.on_x
        self.qp = DenseQP(H, problem.lines[problem.size :], problem.size, soft)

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
        self._with_misses = problem.formula, problem.inputs, problem.outputs, miss_price

    @cached_property
    def _with_unknowns(self) -> Feedforward:
        return Feedforward(Condensed(*self._with_misses))

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan."""
        with suppress(InfeasibleError):
            if solution := super().solve(theta, b):
                return solution
        return self._with_unknowns.solve(theta, b)


class Inflated:
    """A QP whose output margins all grow with ``sqrt(1 + ‖w‖²_P)``."""

    def __init__(self, problem: Condensed) -> None:
        self._problem, formula = problem, problem.formula
        whitened = formula._posed.law.P_root @ formula._measured_w
        self._P, self._on_known = np.hsplit(
            whitened.on(-problem.size, whitened.stop), [problem.size]
        )
        H = problem.on_x.T @ problem.on_x
        self._solver = MarginSolver(H, problem.lines, problem.margins, self._P)

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan."""
        problem = self._problem
        known = self._on_known @ theta[: self._on_known.shape[1]]
        if (x := self._solver.solve(problem.F @ theta, *problem.ends(theta, b), known)) is None:
            return None
        margin = np.hypot(1, np.linalg.norm(self._P @ x + known)) * problem.formula.margin
        return problem.solution(x, theta, "daqp")._replace(y_margin=margin)


class Policy:
    """Theorem 1, in the mean inputs and ``G = K L``, through which the noise drives them.

    The formula is J at the mean, with the margin of a plan without feedback. The margins are
    ``c_u`` and ``c_y`` standard deviations.
    """

    def __init__(self, problem: Condensed, c_u: float, c_y: float) -> None:
        self._problem, self._c_u, self._c_y = problem, c_u, c_y
        formula, outputs = problem.formula, problem.outputs
        n = formula.size
        self._on_u = problem.on_x[:, -n:]
        noise = formula.Q_root @ formula.L / formula.unit**0.5  # in the last rows of the residual
        self._noise = np.pad(noise, ((len(self._on_u) - len(noise), 0), (0, 0)))
        self._sign = 1 - 2 * problem.side
        C = self._sign[:, None] * problem.lines[problem.place]
        before = len(C) - len(outputs)
        A = np.repeat([c_u, c_y], [before, len(outputs)])[:, None] * C[:, -n:]
        B = np.pad(outputs.A @ formula.margin, ((before, 0), (0, 0)))
        line = np.append(problem.place[:before], len(problem.lines) + outputs.place)
        H = problem.on_x.T @ problem.on_x
        first = formula._posed.first_to_react
        self._solver = FeedbackSolver(H, self._on_u.T @ self._noise, first, C, A, B, line)

    def solve(self, theta: Array, b: Array) -> Solution | None:
        """Return the plan."""
        problem, formula = self._problem, self._problem.formula
        room = self._sign * np.array(problem.ends(theta, b))[problem.side, problem.place]
        room[room >= INFINITY] = np.inf
        if (result := self._solver.solve(problem.F @ theta, room)) is None:
            raise InfeasibleError("the interior-point method found no plan")
        x, scaled = result
        noise = self._on_u @ scaled + self._noise
        solution = problem.solution(x, theta, "structured", np.vdot(noise, noise))
        G = formula._posed.u_scale[:, None] * scaled
        margin = formula.margin + self._c_y * formula.M_u @ G
        return solution._replace(y_margin=margin, u_margin=self._c_u * G, G=G)
