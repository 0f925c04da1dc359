"""The reference backend: what all CVXPY formulations share, and how they are solved."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ..checks import Array
from ..errors import DataError, InfeasibleError, SolverError
from ..solvers import conic
from ..solvers.program import LimitRows, Solution
from .bounds import Bounds
from .cost import moves
from .posed import PosedProblem


class Model:
    """The symbols that a formulation is written in, and the place where it leaves its result.

    A formulation sets ``objective``. It may replace ``y``, ``mean`` and the margins, and add to
    ``constraints``. The limits are added afterwards.
    """

    def __init__(self, posed: PosedProblem, inputs: LimitRows, outputs: LimitRows) -> None:
        self.posed, self.inputs, self.outputs = posed, inputs, outputs
        slots, law = posed.slots, posed.law
        self.theta = cp.Parameter(slots.price.start, name="theta")
        self.price = cp.Parameter(len(posed.u_scale), name="price")
        # A formulation may shift this factor between the sides of a cone. The optimum is the same.
        self.balance = cp.Parameter(name="balance", pos=True, value=1.0)
        self.y_ref, self.u_ref = self.theta[slots.y_ref], self.theta[slots.u_ref]
        self.u = self.variable(posed.u_scale, "u_f")
        self.w = cp.hstack([self.theta[: posed.layout.known], self.u])
        self.M, self.L, self.P_root = law.M, law.L, law.P_root
        self.mean: Any = self.M @ self.w
        self.y: Any = self.mean
        self.objective: Any = None
        self.constraints: list[Any] = []
        self.u_margin: Any = 0.0
        self.y_margin: Any = 0.0
        self.G: Any = None
        self.inverse_lam: Any = None
        self.prefers_osqp = True

    @staticmethod
    def variable(scale: Array, name: str) -> Any:
        """Return a vector of unknowns, which the solver sees divided by ``scale``."""
        return cp.multiply(scale, cp.Variable(len(scale), name=name))

    def squares(self, root: Array, x: Any) -> Any:
        """Return ``‖root @ x‖²``, with the unit of cost outside the square, for good scaling."""
        unit = self.posed.unit
        return unit * cp.sum_squares(root / np.sqrt(unit) @ x) if len(root) else 0.0

    def input_cost(self) -> Any:
        """Return the part of J that the outputs do not enter."""
        cost = self.posed.cost
        return (
            self.squares(cost.R_root, self.u - self.u_ref)
            + self.squares(cost.S_root @ moves(self.posed.layout), self.w)
            + self.price @ self.u
        )

    def error(self, y: Any) -> Any:
        """Return the weighted output error, whose squared norm is the rest of J."""
        cost = self.posed.cost
        error = cost.Q_root @ (y - self.y_ref)
        if cost.coupling is not None:
            error += cost.coupling @ cp.hstack([self.w, self.y_ref, self.u_ref])
        return error

    def J(self, y: Any) -> Any:
        """Return the paper's cost J(u_f, y)."""
        count = len(self.posed.cost.Q_root)
        return self.input_cost() + (self.squares(np.eye(count), self.error(y)) if count else 0.0)


class Reference:
    """A formulation with its limits, compiled once and solved for each step's data."""

    def __init__(
        self, model: Model, bounds: Bounds, solver: Any, extra: Callable[..., Any] | None
    ) -> None:
        self._model, self._bounds, self._solver = model, bounds, solver
        posed = model.posed
        self._own = []
        if extra is not None:
            shape = (posed.layout.t_f, -1)
            own = extra(*(cp.reshape(x, shape, order="C") for x in (model.u, model.y)))
            self._own = list(own) if isinstance(own, list | tuple) else [own]
            if not all(isinstance(c, cp.Constraint) and c.is_dcp() for c in self._own):
                raise DataError("constraints must return a list of convex CVXPY constraints")

        objective, price = model.objective, posed.miss_price(bounds.soft, model.outputs)
        self._sides: list[
            tuple[LimitRows, Any]
        ] = []  # each group of limits, and its bounds
        self._hard: list[tuple[LimitRows, Any]] = []  # those that must be met, and their excess
        limits = []
        for name, rows, x, margin in (
            ("u_bounds", model.inputs, model.w, model.u_margin),
            ("y_bounds", model.outputs, model.y, model.y_margin),
        ):
            if not len(rows):
                continue
            self._sides.append((rows, side := cp.Parameter(len(rows), name=name)))
            excess = rows.A @ x + margin - side
            if rows is model.outputs and price is not None:
                miss = cp.Variable(len(rows), nonneg=True, name="miss")
                objective += price @ miss + model.squares(np.diag(np.sqrt(price)), miss)
                limits.append(excess <= miss)
            else:
                self._hard.append((rows, excess))
                limits.append(excess <= 0)
        self.problem = cp.Problem(
            cp.Minimize(objective / posed.unit), model.constraints + limits + self._own
        )

    def load(self, price: Array, b: Array) -> None:
        """Set the price and the bounds of one step."""
        self._model.price.value, self._model.balance.value = price, 1.0
        for rows, side in self._sides:
            side.value = b[rows.index] / rows.unit

    def solve(self, theta: Array, b: Array, handed_over: bool) -> Solution:
        """Return the optimum, or raise an error that says why there is none."""
        model, slots = self._model, self._model.posed.slots
        model.theta.value = theta[: slots.price.start]
        self.load(theta[slots.price], b)
        osqp = model.prefers_osqp and not handed_over and self.problem.is_qp()
        attempts = conic.attempts(self._solver, osqp)
        solver, status = self._attempt(attempts)
        if status == cp.UNBOUNDED and theta[slots.price].any():
            raise DataError(
                "the cost has no minimum: give R a positive weight, or limit the inputs"
            )
        if status != cp.OPTIMAL:
            if culprit := self._culprit():
                raise InfeasibleError(f"no plan meets the limits: {culprit}")
            if status == cp.INFEASIBLE and self._own:
                raise InfeasibleError("no plan exists: constraints cannot be met")
            if solver == "CLARABEL":  # a plan exists, so the trouble is the size of the data
                model.balance.value = max(1.0, model.posed.size_of(theta))
                solver, status = self._attempt([(solver, options) for options in conic.PERSISTENT])
        if status != cp.OPTIMAL:
            raise SolverError(f"{solver} found no optimum: {status}")
        return Solution(
            model.u.value,
            model.y.value,
            model.mean.value,
            float(self.problem.value) * model.posed.unit,
            solver.lower(),
            None if model.G is None else model.G.value,
            None if model.inverse_lam is None else 1 / float(model.inverse_lam.value),
        )

    def _attempt(self, attempts: list[tuple[str, dict[str, Any]]]) -> tuple[str, str]:
        """Try solvers in turn, and return the last one's name and status."""
        for solver, options in attempts:
            status = conic.run(self.problem, solver, options)
            if status == cp.OPTIMAL and not self._keeps_limits():
                status = "its answer breaks a limit"
            decided = status in (cp.INFEASIBLE, cp.UNBOUNDED) and solver == attempts[-1][0]
            if status == cp.OPTIMAL or decided:
                break
        return solver, status

    def _keeps_limits(self) -> bool:
        """Check the answer against the hard limits and the user's constraints."""
        for rows, excess in self._hard:
            x = self._model.w if rows is self._model.inputs else self._model.y
            values = excess.value
            if not (values <= 1e-6).all() and not np.all(
                values <= 1e-6 + 1e-10 * np.abs(rows.A) @ np.abs(x.value)
            ):
                return False
        return all(
            np.max(c.violation()) <= 1e-5 * (1 + max(np.abs(x.value).max() for x in c.args))
            for c in self._own
        )

    def _culprit(self) -> str | None:
        """Name the earliest limit that the plan with the least total miss still misses."""
        held = list(self._model.constraints)
        for rows, excess in self._hard:
            miss = cp.Variable(len(rows), nonneg=True)
            problem = cp.Problem(cp.Minimize(cp.sum(miss)), [*held, excess <= miss])
            status = conic.run(problem, "CLARABEL", conic.FEASIBLE)
            if status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and miss.value is not None:
                missed = np.flatnonzero(miss.value > max(1e-7, 1e-4 * miss.value.max()))
                if len(missed):
                    places = [self._bounds.describe(index) for index in rows.index[missed]]
                    first = int(np.argmin([step for step, _ in places]))
                    (step, label), i = places[first], missed[first]
                    advice = ". Limits(soft=True) plans the smallest miss instead"
                    advice *= rows is self._model.outputs
                    return (
                        f"the nearest one misses {label} at step {step} by "
                        f"{miss.value[i] * rows.unit[i]:.3g}{advice}"
                    )
            held.append(excess <= 0)
        return None
