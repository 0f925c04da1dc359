"""A dense QP in a DAQP workspace that is kept, with a check of every answer."""

from contextlib import suppress
from typing import Any

import daqp
import numpy as np
from scipy.linalg import lapack

from ...checks import Array
from ...errors import InfeasibleError

# What DAQP's numbers mean, from its constants.h in version 0.11.
INFINITY = 1e30
_ACTIVE, _AT_LOWER, _SOFT = 1, 2, 8  # the bits of a line's sense
ANSWERED = 1, 2, 4  # exit flags with an answer: optimal, with a soft line missed, or to rounding
# The lines cannot be met, or lines with equal bounds contradict each other. Every other flag says
# nothing about the limits: cycling (-2), too many iterations (-4), an indefinite cost (-5).
INFEASIBLE = -1, -6

_TOLERANCE = 1e-8  # on the conditions of optimality, for unknowns and lines of about unit size
_LINE_TOLERANCE = _TOLERANCE / 100  # DAQP's, on each line; the check sums over all of them
# What rounding adds, as a share of the terms that cancel: in the slope, and in a line's value.
_SLOPE_ROUNDING, _LINE_ROUNDING = 1e-11, 1e-12
_LEAST_RCOND = 1e-7  # of H's root. Its square, 1e-14, still leaves digits in the solution
_REFINEMENTS = 4  # Newton steps; if the active lines are right, the first one or two suffice
_LARGE = 100  # from so many unknowns on, DAQP factors a new H more slowly than `_searched` solves
_ROUNDS = 12  # after so many, that search probably goes in a circle


def settings(lines: int, tolerance: float) -> dict[str, Any]:
    """Return DAQP's settings, with far more iterations than a solve needs.

    Its proximal mode is off, since for a nearly singular H it can stop early and report success.
    """
    return {"primal_tol": tolerance, "iter_limit": 1000 + 20 * lines, "eps_prox": 0}


class DenseQP:
    """Minimise ``x'H x + 2 f'x`` subject to ``lower <= [x[:simple], A x] <= upper``.

    Bounds on single unknowns have no row in A, which makes an iteration a third cheaper.
    ``soft`` holds w and rho for each line. If rho is positive, the line may miss its bound by s,
    which adds ``2 w s + s² / rho`` to the cost. All unknowns are simple then. A copy starts afresh.
    """

    def __init__(self, H: Array, A: Array, simple: int, soft: Any = None) -> None:
        self._H = H
        self._simple = simple
        self._soft = soft
        self.lines = np.ascontiguousarray(np.concatenate([np.eye(simple, len(H)), A]))
        self._boxed = len(self.lines) == simple == len(H)  # the lines are the unknowns themselves
        self.multipliers: Array | None = None  # of the last answer; they start the next solve
        self.miss_cost = 0.0  # what the soft lines add to the cost of the last answer
        self._sense = np.zeros(len(self.lines)) if soft is None else _SOFT * (soft[1] > 0)
        self._model: Any = None
        self._warm = False  # whether DAQP holds the active lines of the last answer
        self._factor()

    def __reduce__(self) -> tuple[Any, ...]:
        return DenseQP, (self._H, self.lines[self._simple :], self._simple, self._soft)

    def set_cost(self, H: Array, lasting: bool) -> None:
        """Replace H, and keep the active lines. DAQP's factor pays only if H is ``lasting``."""
        self._H, self._factored = H, False
        if lasting or len(H) < _LARGE:
            self._factor()

    def solve(self, f: Array, upper: Array, lower: Array) -> Array | None:
        """Return x, or None if no answer passes the check. Raise if the lines cannot be met."""
        if not self._factored:
            if (found := self._searched(f, upper, lower)) is not None:
                return found
            self._factor()
        if self._model is None:
            return None
        if self._soft is not None and self.multipliers is None:
            self.multipliers = self._guess(f, upper, lower)
        if not self._warm and self.multipliers is not None:
            with suppress(InfeasibleError):  # the guess may be to blame
                if (found := self._run(f, upper, lower, self.multipliers)) is not None:
                    return found
        return self._run(f, upper, lower, None if self._warm else 0 * upper)

    def _run(self, f: Array, upper: Array, lower: Array, start: Array | None) -> Array | None:
        """Run DAQP from the lines that have a multiplier in ``start``, or from where it stands."""
        self._warm, self.multipliers = False, None  # a failure must not start the next solve
        ends = {"bupper": upper, "blower": lower} if len(upper) else {}
        if ends and start is not None:
            sense = self._sense + _ACTIVE * (start != 0) + _AT_LOWER * (start < 0)
            ends["sense"] = sense.astype(np.intc)
        if (status := self._model.update(f=f, **ends)) >= 0:
            x, _, status, info = self._model.solve()
        if status in INFEASIBLE:
            raise InfeasibleError("the limits cannot be met")
        found = self._checked(x, info["lam"], f, upper, lower) if status in ANSWERED else None
        self._warm = found is not None
        return found

    def _guess(self, f: Array, upper: Array, lower: Array) -> Array:
        """Guess the multipliers, as if missed soft lines drove all unknowns to their bounds."""
        x, size = 0 * f, len(f)
        for _ in range(2):  # the second round sees which lines are still missed
            values = self.lines.dot(x)
            force = self._soft[0] * np.sign(values - values.clip(lower, upper))
            if force.any():
                force[:size] = -f - force.dot(self.lines)
            ends = np.where(force > 0, upper, lower)
            force *= np.abs(ends) < INFINITY
            x = (ends * (force != 0))[:size]
        return force

    def _factor(self) -> None:
        """Give H to DAQP's workspace. There is none if H is not definite enough."""
        H = self._H
        model = self._model
        self._model = None
        root, failed = lapack.dpotrf(H)
        if failed or not lapack.dtrcon(root / np.sqrt(H.diagonal()))[0] > _LEAST_RCOND:
            status = -1
        elif model is not None:
            status = model.update(H=H)
        else:
            model = daqp.Model()
            none = np.full(len(self.lines), INFINITY)
            model.settings = settings(len(none), _LINE_TOLERANCE)
            A = self.lines[self._simple :]
            sense = self._sense.astype(np.intc)
            status = model.setup(H, np.zeros(len(H)), A, none, -none, sense)[0]
            if status >= 0 and self._soft is not None:
                w, rho = self._soft
                model.soft_weights(rho_l=rho, rho_u=rho, w_l=w, w_u=w)
        self._model = model if status >= 0 else None
        self._factored = True

    def _checked(
        self, x: Array, multipliers: Array, f: Array, upper: Array, lower: Array
    ) -> Array | None:
        """Return x if it is optimal but for rounding in large terms. Otherwise try to refine it.

        At the optimum the Lagrangian has no slope, and each line is met, at the bound that the sign
        of its multiplier names. DAQP computes x from the multipliers, so very large ones cost x its
        digits. Newton steps on the lines that it found active win them back.
        """
        active = multipliers != 0
        for _ in range(_REFINEMENTS):
            values, force = x, multipliers
            if not self._boxed:
                values = self.lines.dot(x)
                force = multipliers.dot(self.lines)
            slope = self._H.dot(x) + f + force
            if self._soft is not None:  # take off the misses that the multipliers pay for
                w, rho = self._soft
                within = np.minimum(np.maximum(multipliers, -w), w)
                misses = rho * (multipliers - within)
                values = values - misses
                self.miss_cost = float(misses.dot(multipliers + within))
            excess = values - np.minimum(np.maximum(values + multipliers, lower), upper)
            optimal = slope.dot(slope) + excess.dot(excess) < _TOLERANCE**2
            if not optimal:
                sizes = np.abs(self.lines)
                forces = np.abs(self._H) @ np.abs(x) + np.abs(f) + np.abs(multipliers) @ sizes
                rounding = np.append(_SLOPE_ROUNDING * forces, _LINE_ROUNDING * sizes @ np.abs(x))
                optimal = (np.abs(np.append(slope, excess)) <= _TOLERANCE + rounding).all()
            if optimal:
                self.multipliers = multipliers
                return x
            if (step := self._held(active, slope, -excess)) is None:
                break
            x = x + step[0]
            multipliers = multipliers + step[1]
        return None

    def _searched(self, f: Array, upper: Array, lower: Array) -> Array | None:
        """Find the active lines without DAQP, from the last ones on. This may fail.

        Each round holds them at their bounds, lets go of those that pull, and adds all that are
        broken (the primal-dual active-set method).
        """
        self._warm = False
        side = 0 * upper if self.multipliers is None else np.sign(self.multipliers)
        for _ in range(_ROUNDS):
            if (found := self._held(side != 0, f, np.where(side > 0, upper, lower))) is None:
                break
            values = self.lines.dot(found[0])
            broken = 1.0 * (values > upper + _LINE_TOLERANCE) - (values < lower - _LINE_TOLERANCE)
            before = side
            side = np.where(side != 0, side * (side * found[1] > 0), broken)
            if np.array_equal(side, before):
                return self._checked(*found, f, upper, lower)
        return None

    def _held(self, active: Any, f: Array, at: Array) -> tuple[Array, Array] | None:
        """Return the best x with the ``active`` lines held ``at`` these values, and multipliers."""
        fixed = np.flatnonzero(active[: self._simple])
        general = self._simple + np.flatnonzero(active[self._simple :])
        free = np.delete(np.arange(len(f)), fixed)
        x = 0 * f
        multipliers = np.zeros(len(at))
        rows = self.lines[general]
        x[fixed] = at[fixed]
        system = np.zeros((len(free) + len(general),) * 2)
        system[:, : len(free)] = np.vstack([self._H[free], rows])[:, free]
        system[: len(free), len(free) :] = rows[:, free].T
        right = np.append(-(f + self._H @ x)[free], at[general] - rows @ x)
        try:
            both = np.linalg.solve(system, right)
        except np.linalg.LinAlgError:
            return None
        x[free], multipliers[general] = np.split(both, [len(free)])
        multipliers[fixed] = -(f + self._H @ x + multipliers[general] @ rows)[fixed]
        return x, multipliers
