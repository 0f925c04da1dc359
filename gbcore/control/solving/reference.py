"""The CVXPY backend: a formula with its limits, and how it is solved and checked."""

import ctypes
import warnings
from functools import cache, partial
from signal import SIGINT, raise_signal
from threading import RLock
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import vstack

from ...checks import Array
from ...errors import DataError, InfeasibleError, SolverError
from ..posing.bounds import LIMIT_TOLERANCE, Bounds
from ..solvers.program import Groups, LimitRows, Outcome, Solution
from .symbolic import SymbolicProblem, value_of

_ROUNDING = 1e-10  # of the terms in a limit's row; for large data this exceeds LIMIT_TOLERANCE
_CONSTRAINT_TOLERANCE = 1e-5  # for a user's constraint, whose scale is unknown: relative to 1 + it
_NO_MISS = 1e-7  # in natural units: what the solver's tolerance leaves of a miss of zero
_MINOR_MISS = 1e-4  # beside the largest miss, a smaller share is that tolerance too
_DEAR = 1e3  # above this price, in natural units, a miss is measured in a smaller unit
_LARGEST_COST = 1e4  # the retry brings the cost down to this, as the optimum may be far lower
_LOCK = RLock()
"""CVXPY and the warning filters keep state for the whole process, so threads take turns."""

# An answer is refused if it misses the conditions of optimality by this share. That is ten
# times the loosest tolerance below, so it catches a false status and not a less exact answer.
_FALSE_OPTIMUM = 1e-5

_TOLERANCES = "tol_gap_abs", "tol_gap_rel", "tol_feas"
# Clarabel aims at the first tolerance. If rounding stops it before, the reduced one is enough. Its
# threads make the feedback problem several times slower.
_TIGHT = dict.fromkeys(_TOLERANCES, 1e-11) | {f"reduced_{name}": 1e-7 for name in _TOLERANCES}
_SETTINGS: dict[str, dict[str, Any]] = {
    "CLARABEL": _TIGHT | {"max_threads": 1},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 20_000},
    "SCS": {"eps_abs": 1e-8, "eps_rel": 1e-8},
}
# The inputs are only as exact as the root of the gap, which a QP can close further.
_QUADRATIC = {"tol_gap_abs": 1e-14, "tol_gap_rel": 1e-14}
# For a problem that is known to have a solution. Large data can look like a proof that there is
# none, and shorter, more exact steps usually get past a stall.
_CAREFUL = dict.fromkeys(_TOLERANCES, 1e-8) | {"max_step_fraction": 0.8}
_CAREFUL |= {"reduced_tol_feas": 1e-6, "tol_infeas_abs": 1e-40, "tol_infeas_rel": 1e-40}
_CAREFUL |= {"iterative_refinement_reltol": 1e-15, "iterative_refinement_abstol": 1e-15}


class Reference:
    """A formula with its limits, compiled once and solved for each step's data."""

    def __init__(self, formula: SymbolicProblem, bounds: Bounds, groups: Groups) -> None:
        inputs, outputs = groups
        self._formula = formula
        self._bounds = bounds
        self._y_factor = formula._y_factor
        if formula._epistemic and formula._gain is None:
            whitened = formula._posed.law.P_root @ formula._measured_w
            self._y_factor = self._y_factor * cp.norm(cp.hstack([np.ones(1), whitened]))
        self._sides: list[Any] = []  # the rows on each signal, and their right-hand sides
        self._hard: list[Any] = []  # the same rows, the signal, and its excess over them
        self._limit("u_bounds", inputs, formula._measured_w, formula._u_margin, 1.0)
        self._limit("y_bounds", outputs, formula._y, formula._y_margin, self._y_factor)
        objective, self._soft = formula.objective, []  # the latter holds excess <= miss
        if (price := formula._posed.miss_price(bounds.soft, outputs)) is not None:
            scale = np.minimum(np.sqrt(_DEAR * formula.unit / price), 1.0)
            miss = cp.multiply(scale, cp.Variable(len(outputs), nonneg=True, name="miss"))
            objective = objective + price @ miss + formula.squared_norm(miss, price)
            self._soft = [self._hard.pop()[-1] <= miss]
        limits = [excess <= 0 for *_, excess in self._hard] + self._soft
        self.problem = cp.Problem(cp.Minimize(objective / formula.unit), formula.held + limits)
        if not any(unknown is formula.inputs for unknown in self.problem.variables()):
            raise DataError("the problem that formulate returns does not depend on the inputs")
        if not self.problem.is_dcp():
            raise DataError("the margins that formulate sets are not convex by CVXPY's rules (DCP)")

    def _limit(self, name: str, rows: LimitRows, signal: Any, F: Any, factor: Any) -> None:
        """State ``aᵀ signal + factor ‖Fᵀ a‖ <= b`` for each row a. F acts on its last entries."""
        if not len(rows):
            return
        side = cp.Parameter(len(rows), name=name)
        excess = rows.A @ signal - side
        if F is not None:
            norm = np.linalg.norm if isinstance(F, np.ndarray) else cp.norm
            excess = excess + factor * norm(rows.A[:, -F.shape[0] :] @ F, axis=1)
        self._sides.append((rows, side))
        self._hard.append((rows, signal, excess))

    def loaded(self, price: Array, b: Array) -> Any:
        """Return the ``cvxpy.Problem`` with the price and the bounds of one step."""
        self._formula._price.save_value(price)  # as ``.value =``, without CVXPY's slow checks
        self._formula._balance.save_value(1.0)
        for rows, side in self._sides:
            side.save_value(rows.bounds(b))
        return self.problem

    def solve(self, theta: Array, b: Array) -> Solution:
        """Return the optimum, or raise an error that says why there is none."""
        formula = self._formula
        slots = self._formula._posed.slots
        solver = formula._recipe.solver
        formula._theta.save_value(theta[: slots.price.start])
        self.loaded(theta[slots.price], b)
        formula.require_values()
        if (status := self._attempt()) != cp.OPTIMAL:
            self._require_a_plan(status, theta[slots.price])
            if solver == "CLARABEL":  # a plan exists, so the trouble is a stall or large data
                status = self._attempt(self._rescale(theta))
        if status != cp.OPTIMAL:
            raise SolverError(f"{solver} found no optimum: {status}")
        y = formula._y.value
        cost = float(self.problem.value) * formula.unit
        mean = y if formula._y is formula._mean else formula._mean.value
        return Solution(
            formula._u.value,
            partial(Outcome, y, mean, cost),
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
            scale, unknown = miss.args
            unknown.value = np.maximum(excess.value, 0.0) / scale.value
        at_rest = np.nan_to_num(self.problem.objective.value, posinf=0.0)
        return float(max(1.0, size**2 / _LARGEST_COST, at_rest / _LARGEST_COST))

    def _attempt(self, cost_unit: float | None = None) -> str:
        """Solve, check the answer against the hard limits and the user's, and return the status."""
        status = _run(self.problem, self._formula._recipe.solver, cost_unit)
        if status != cp.OPTIMAL:
            return status
        for rows, signal, excess in self._hard:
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
        for rows, signal, excess in [] if formula.integers else self._hard:
            miss: Any = cp.Variable(len(rows), nonneg=True)
            problem = cp.Problem(cp.Minimize(cp.sum(miss)), [*held, excess <= miss])
            if (
                _run(problem, "CLARABEL", cost_unit=1.0) == cp.OPTIMAL
                and miss.value.max() > _NO_MISS
            ):
                missed = miss.value > max(_NO_MISS, _MINOR_MISS * miss.value.max())
                places = map(self._bounds.describe, rows.index[missed])
                amounts = (miss.value * rows.unit)[missed]
                (step, label), by = min(zip(places, amounts, strict=True))
                advice = "" if signal is formula._measured_w else ". Try Limits(soft=True)"
                raise InfeasibleError(
                    f"no plan meets the limits: the nearest one misses {label} at step {step} "
                    f"by {by:.3g}{advice}"
                )
            held.append(excess <= 0)
        if status == cp.INFEASIBLE and (formula.stated or formula.integers):
            raise InfeasibleError("no plan exists: constraints cannot be met")


def _run(problem: Any, solver: str, cost_unit: float | None = None) -> str:
    """Solve, and return the status. A solver's own failure counts as a status.

    A ``cost_unit`` is for Clarabel, on a problem that has a solution. It divides the objective, and
    must be 1 or below the optimum.
    """
    settings = _SETTINGS.get(solver, {})
    if cost_unit:
        settings = settings | _CAREFUL
    elif solver == "CLARABEL" and problem.is_qp():
        settings = settings | _QUADRATIC
    for unknown in problem.variables():  # some atoms cannot be compiled on unknowns with a value
        unknown.save_value(None)
    data = None
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(settings))
            if cost_unit:
                data = data | {key: data[key] / cost_unit for key in ("P", "c") if key in data}
            solve = partial(chain.solve_via_data, problem, data, solver == "OSQP", False)
            while _took_the_signal(solver, answer := solve(dict(settings))):
                raise_signal(SIGINT)
            problem.unpack_results(answer, chain, inverse)
        except cp.SolverError as error:
            if data is None:
                raise DataError(f"{solver} does not take this problem: {error}") from None
            return str(error)
        except ValueError as error:
            if "NaN or Inf" not in str(error):
                raise
            raise DataError("the problem overflows: a weight or a price is too large") from None
    close = solver == "CLARABEL" and problem.status == cp.OPTIMAL_INACCURATE
    if problem.status != cp.OPTIMAL and not close:
        return str(problem.status)
    too_small = cost_unit not in (None, 1) and abs(problem.value) <= cost_unit
    if _optimal(solver, data, answer) and not too_small:
        return str(cp.OPTIMAL)
    return "its answer does not meet the conditions of optimality"


def _optimal(solver: str, data: dict[str, Any], answer: Any) -> bool:
    """Check that the Lagrangian is stationary and that the duality gap is closed.

    Other solvers than the three that come with CVXPY return their multipliers in forms of their
    own, and only their status counts here.
    """
    if solver == "OSQP":
        x = answer.x
        z = answer.y
        q = data["q"]
        A = vstack([data["A"], data["F"]])
        b = np.append(data["b"], data["G"])
    elif solver in _SETTINGS:
        x, z = (answer["x"], answer["y"]) if solver == "SCS" else (answer.x, answer.z)
        A = data["A"]
        b = data["b"]
        q = data["c"]
    else:
        return True
    curvature = data["P"] @ x if "P" in data else 0 * q
    costs = np.array([curvature @ x, q @ x, b @ z])
    # Both errors count as what they could cost, so a large x needs a small slope.
    slope = curvature + q + A.T @ z
    errors = np.abs(slope) @ (1 + np.abs(x)) + abs(costs.sum())
    return bool(errors <= _FALSE_OPTIMUM * (1 + np.abs(costs).max()))


def _took_the_signal(solver: str, answer: Any) -> bool:
    """Tell whether Ctrl-C came during the solve, so that Python has not heard of it.

    While they run, OSQP and SCS replace the process's handler of SIGINT. `_run` sends the signal
    again, which usually raises `KeyboardInterrupt`. If the program has a handler of its own, or
    this is not its main thread, the solve is repeated. SCS loses a signal during its set-up.
    """
    if solver == "OSQP":  # the status misses a signal that comes during polishing
        return bool(answer.info.status == "interrupted" or _osqp_flag()())
    return solver == "SCS" and "interrupted" in answer["info"]["status"].lower()


@cache
def _osqp_flag() -> Any:
    """Return the function that reads OSQP's flag. Not every build exports it."""
    import osqp

    return getattr(ctypes.CDLL(osqp.OSQP().ext.__file__), "osqp_is_interrupted", lambda: 0)
