"""The CVXPY backend: a formula with its limits, and how it is solved and checked."""

from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...checks import Array
from ...errors import DataError, InfeasibleError, SolverError
from ..posing.bounds import LIMIT_TOLERANCE, Bounds
from ..solvers import conic
from ..solvers.program import LimitRows, Outcome, Solution
from .symbolic import SymbolicProblem, value_of

_ROUNDING = 1e-10  # of the terms in a limit's row; for large data this exceeds LIMIT_TOLERANCE
_CONSTRAINT_TOLERANCE = 1e-5  # for a user's constraint, whose scale is unknown: relative to 1 + it
_NO_MISS = 1e-7  # in natural units: what the solver's tolerance leaves of a miss of zero
_MINOR_MISS = 1e-4  # beside the largest miss, a smaller share is that tolerance too
_LARGEST_COST = 1e4  # the retry brings the cost down to this, as the optimum may be far lower


class _Group(NamedTuple):
    """The limits on one signal: ``excess <= 0``, whose right sides are the parameter ``side``."""

    rows: LimitRows
    signal: Any
    side: Any
    excess: Any

    @classmethod
    def of(cls, name: str, rows: LimitRows, signal: Any, F: Any, factor: Any = 1.0) -> "_Group":
        """State ``aᵀ signal + factor ‖Fᵀ a‖ <= b`` for each row a. F acts on its last entries."""
        side = cp.Parameter(len(rows), name=name)
        excess = rows.A @ signal - side
        if F is not None:
            norm = np.linalg.norm if isinstance(F, np.ndarray) else cp.norm
            excess = excess + factor * norm(rows.A[:, -F.shape[0] :] @ F, axis=1)
        return cls(rows, signal, side, excess)


class Reference:
    """A formula with its limits, compiled once and solved for each step's data."""

    def __init__(
        self, formula: SymbolicProblem, bounds: Bounds, inputs: LimitRows, outputs: LimitRows
    ) -> None:
        self._formula, self._bounds, self._y_factor = formula, bounds, formula._y_factor
        if formula._epistemic and formula._gain is None:
            whitened = formula._posed.law.P_root @ formula._measured_w
            self._y_factor = self._y_factor * cp.norm(cp.hstack([np.ones(1), whitened]))
        on_inputs = "u_bounds", inputs, formula._measured_w, formula._u_margin
        on_outputs = "y_bounds", outputs, formula._y, formula._y_margin, self._y_factor
        self._groups = [_Group.of(*each) for each in (on_inputs, on_outputs) if len(each[1])]
        self._hard = list(self._groups)
        self._soft: list[Any] = []  # the constraint excess <= miss
        objective = formula.objective
        if (price := formula._posed.miss_price(bounds.soft, outputs)) is not None:
            miss = cp.Variable(len(outputs), nonneg=True, name="miss")
            objective = objective + price @ miss + formula.squared_norm(miss, price)
            self._soft = [self._hard.pop().excess <= miss]
        limits = [group.excess <= 0 for group in self._hard] + self._soft
        self.problem = cp.Problem(cp.Minimize(objective / formula.unit), formula.held + limits)
        if not any(unknown is formula.inputs for unknown in self.problem.variables()):
            raise DataError("the problem that formulate returns does not depend on the inputs")
        if not self.problem.is_dcp():
            raise DataError("the margins that formulate sets are not convex by CVXPY's rules (DCP)")

    def loaded(self, price: Array, b: Array) -> Any:
        """Return the ``cvxpy.Problem`` with the price and the bounds of one step."""
        self._formula._price.save_value(price)  # as ``.value =``, without CVXPY's slow checks
        self._formula._balance.save_value(1.0)
        for rows, _, side, _ in self._groups:
            side.save_value(rows.bounds(b))
        return self.problem

    def solve(self, theta: Array, b: Array) -> Solution:
        """Return the optimum, or raise an error that says why there is none."""
        formula = self._formula
        slots = formula._posed.slots
        formula._theta.save_value(theta[: slots.price.start])
        solver = formula._recipe.solver
        self.loaded(theta[slots.price], b)
        formula.require_values()
        if (status := self._attempt()) != cp.OPTIMAL:
            self._require_a_plan(status, theta[slots.price])
            if solver == "CLARABEL":  # a plan exists, so the trouble is a stall or large data
                status = self._attempt(self._rescale(theta))
        if status != cp.OPTIMAL:
            raise SolverError(f"{solver} found no optimum: {status}")
        cost = float(self.problem.value) * formula.unit
        return Solution(
            formula._u.value,
            partial(Outcome, formula._y.value, formula._mean.value, cost),
            solver.lower(),
            y_margin=value_of(self._y_factor) * value_of(formula._y_margin),
            u_margin=value_of(formula._u_margin),
            G=value_of(formula._gain),
            lam=None if formula.lam is None else float(formula.lam.value),
        )

    def _rescale(self, theta: Array) -> float:
        """Balance the cones for large data, and return a unit for the cost that they lead to."""
        size = self._formula._balance.value = self._formula._posed.size_of(theta)
        for unknown in self.problem.variables():
            unknown.value = unknown.project(np.zeros(unknown.shape))
        for excess, miss in (constraint.args for constraint in self._soft):
            miss.value = np.maximum(excess.value, 0.0)
        at_rest = np.nan_to_num(self.problem.objective.value, posinf=0.0)
        return float(max(1.0, size**2 / _LARGEST_COST, at_rest / _LARGEST_COST))

    def _attempt(self, cost_unit: float | None = None) -> str:
        """Solve, check the answer against the hard limits and the user's, and return the status."""
        status = conic.run(self.problem, self._formula._recipe.solver, cost_unit)
        if status != cp.OPTIMAL:
            return status
        for rows, signal, _, excess in self._hard:
            terms = np.abs(rows.A) @ np.abs(signal.value)
            if not (excess.value <= LIMIT_TOLERANCE + _ROUNDING * terms).all():
                return "its answer breaks a limit"
        for constraint in self._formula.stated:
            size = 1 + max(np.abs(side.value).max() for side in constraint.args)
            if not np.max(constraint.violation()) <= _CONSTRAINT_TOLERANCE * size:
                return "its answer breaks a constraint"
        return status

    def _require_a_plan(self, status: str, price: Array) -> None:
        """Raise the error that says why no plan exists, if none does.

        It names the earliest limit that the plan with the least total miss still misses.
        """
        formula = self._formula
        if status == cp.UNBOUNDED and (price.any() or formula._recipe.users_own):
            raise DataError("the cost has no minimum: make R positive, or limit the inputs")
        held = list(formula.held)
        for rows, signal, _, excess in [] if formula.integers else self._hard:
            miss: Any = cp.Variable(len(rows), nonneg=True)
            problem = cp.Problem(cp.Minimize(cp.sum(miss)), [*held, excess <= miss])
            if conic.run(problem, "CLARABEL", cost_unit=1.0) == cp.OPTIMAL:
                missed = np.flatnonzero(miss.value > max(_NO_MISS, _MINOR_MISS * miss.value.max()))
                if len(missed):
                    row = min(missed, key=lambda i: self._bounds.describe(int(rows.index[i]))[0])
                    step, label = self._bounds.describe(rows.index[row])
                    advice = "" if signal is formula._measured_w else ". Try Limits(soft=True)"
                    raise InfeasibleError(
                        f"no plan meets the limits: the nearest one misses {label} at step {step} "
                        f"by {miss.value[row] * rows.unit[row]:.3g}{advice}"
                    )
            held.append(excess <= 0)
        if status == cp.INFEASIBLE and (formula.stated or formula.integers):
            raise InfeasibleError("no plan exists: constraints cannot be met")
