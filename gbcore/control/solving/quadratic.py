"""The first reader of a formula: on affine maps in NumPy, it returns its quadratic program."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...checks import Array
from ..posing.posed import PosedProblem
from ..posing.problem import Problem, Recipe
from ..solvers.program import Groups, Outcome, Solution
from ..solvers.qp import INFINITY
from .affine import Affine, Squares

# In natural units. A centre on so coarse a grid seldom moves, so a solver's warm start stays good.
_CENTRE_GRID = 100.0


class QuadraticProblem(Problem):
    """A `Problem` whose expressions are `Affine`. It raises an error if the formula is no QP.

    Attributes
    ----------
    residual : ndarray
        The objective is ``unit * ‖residual @ [x, theta]‖² + constant``, and ``priced`` times the
        price of the inputs. The rows follow the order of the formula's squares.
    unit : float
        The objective's natural unit.
    size : int
        The number of unknowns. The last of them are the inputs, in their natural units.
    margin : ndarray, shape (k, any)
        F, where a limit on aᵀ y keeps ‖Fᵀ a‖ clear.
    special_path : callable or None
        A method sets this if the QP is only the start of its problem. It takes the `Condensed`.
    """

    special_path: Any = None

    def __init__(self, posed: PosedProblem, recipe: Recipe) -> None:
        (k, n) = posed.M_u.shape
        known = posed.layout.known
        self.size, self.unit = 0, posed.unit
        u = self._unknown(posed.u_scale, "u_f")
        given = np.eye(known, n + known, n)  # the rows of w that theta holds
        w = Affine(np.vstack([given, u.on(-n, known)]), -n)
        references = Affine(np.eye(k), known), Affine(np.eye(n), known + k)
        super().__init__(posed, recipe, w, u, *references, bill=Squares(priced=1.0))
        objective, constraints = self._read(recipe.quadratic)
        self.constant = objective.constant
        self.priced = objective.priced
        self.residual = _stacked(objective.parts, self.size, posed.slots.price.start)
        if recipe.users_own:  # it need not hold J, and in J's unit it could vanish in tolerances
            self.unit = np.sum(self.residual[:, self.size - n : self.size] ** 2) / n
        conic = constraints or self.lam or self._gain or self._u_margin is not None
        if conic or not 0 < self.unit < np.inf:
            raise TypeError("the formula needs CVXPY")
        self.residual /= self.unit**0.5
        self._chooses_outputs = self._y.start < -n
        self.margin = np.multiply(self._y_factor, self._y_margin, dtype=float)

    def _unknown(self, scale: Array, name: str) -> Affine:
        self.size += len(scale)
        return Affine(np.diag(scale), -self.size)

    def _squares(self, x: Any) -> Squares:
        return Squares((Affine(x.terms, x.start),))  # anything but an affine map fails here

    def _margin_at_rest(self) -> Array:
        return self.margin


class Condensed:
    """A quadratic formula with its limits, as matrices on ``z = [x, theta]``.

    Minimise ``‖residual @ z‖² + x @ prices(theta) + constant``, while each of the `lines` stays
    between its two `ends`. The cost is in its natural unit. x holds the misses of soft limits, the
    formula's own unknowns, and the inputs. The squares of the misses come first in `residual`, and
    then the formula's, in its own order. The lines are x itself, the other limits on the inputs,
    and the limits on the outputs. A matrix on z leaves out its last columns where they are zero.

    Parameters
    ----------
    formula : QuadraticProblem
    groups : Groups
    miss_price : ndarray or None
        That of each output row, per natural unit. None makes them hard.

    Attributes
    ----------
    H, F : ndarray
        Up to a constant, the cost is ``x'H x + 2 x'F theta``.
    side, place : ndarray of int
        For each limit, whether it is a lower one, and its line. The limits are ``miss >= 0``, and
        then those of the groups.
    margins : ndarray
        The margin on each line.
    """

    def __init__(self, formula: QuadraticProblem, groups: Groups, miss_price: Any) -> None:
        self.formula = formula
        self.groups = groups
        inputs, outputs = groups
        posed = formula._posed
        y = formula._y
        self.residual = formula.residual
        n = len(posed.u_scale)
        price = posed.slots.price
        self.misses = 0 if miss_price is None else len(outputs)
        size = formula.size + self.misses
        if self.misses or formula._epistemic:  # a miss or a growing margin belongs to one side
            outputs = outputs.apart()
        limited = outputs.lines @ y
        miss_cost = np.zeros(size - n)
        if self.misses:
            scale = np.sqrt(formula.unit / miss_price)  # gives the misses unit curvature
            self.residual = block_diag(np.eye(self.misses), self.residual)
            limited = limited - Affine(np.diag(scale), -size)
            miss_cost[: self.misses] = miss_price * scale

        signals = [y] if y is formula._mean else [y, formula._mean]
        self._signals = _stacked(signals, size, price.start if formula.size > n else y.stop)
        if size > n and not len(outputs):  # no limit involves the others: least squares gives them
            others, rest = np.hsplit(self.residual, [size - n])
            lengths = np.maximum(np.linalg.norm(others, axis=0), 1e-300)
            best = np.linalg.lstsq(others / lengths, -rest, rcond=None)[0] / lengths[:, None]
            self.residual = rest + others @ best
            self._signals = self._signals[:, size - n :] + self._signals[:, : size - n] @ best
            limited = formula._measured_w[:0]
            size = n

        self.size = size
        self.on_x = self.residual[:, :size]
        self.H = self.on_x.T @ self.on_x
        lines = [Affine(np.eye(size), -size), inputs.lines[n:] @ formula._measured_w, limited]
        stacked = _stacked(lines, size)
        self.lines = stacked[:, :size]
        self._lines_at_rest = stacked[:, size:].copy()
        first = len(stacked) - len(outputs.lines)
        floors = np.arange(self.misses)
        self.place = np.concatenate([floors, size - n + inputs.place, first + outputs.place])
        self.side = 1 * np.concatenate([floors >= 0, inputs.sign < 0, outputs.sign < 0])
        self.margins = np.zeros(len(self.lines))
        self.margins[first:] = np.linalg.norm(outputs.lines @ formula.margin, axis=1)
        # An unknown costs its tariff times an entry of theta: the 1, or the price of an input.
        tariff = np.append(miss_cost[: size - n], formula.priced * posed.u_scale)
        self._tariff = tariff / formula.unit
        self._paid = np.append(np.zeros(size - n, int), np.arange(price.start, price.stop))
        self.F = np.zeros((size, price.stop))
        np.matmul(self.on_x.T, self.residual[:, size:], out=self.F[:, : price.start])
        self.F[np.arange(size), self._paid] += self._tariff / 2
        self._b: Array | None = None

    def prices(self, theta: Array) -> Array:
        """Return the linear cost of each unknown."""
        return self._tariff * theta.take(self._paid)

    def ends(self, theta: Array, b: Array, margins: Any = 0.0) -> tuple[Array, Array]:
        """Return the upper and lower ends that the bounds b and these margins leave for x."""
        if b is not self._b:
            self._b = None  # in case of Ctrl-C
            ends = np.full((2, len(self.lines)), INFINITY)
            stated = np.zeros(self.misses), *(rows.bounds(b) for rows in self.groups)
            ends[self.side, self.place] = np.minimum(np.concatenate(stated), INFINITY)
            self._upper = ends[0] - margins
            self._lower = margins - ends[1]
            self._b = b
        if len(self.lines) == self.size:
            return self._upper, self._lower
        at_rest = self._lines_at_rest.dot(theta[: self._lines_at_rest.shape[1]])
        return self._upper - at_rest, self._lower - at_rest

    def centred(self, theta: Array, b: Array) -> tuple[Array, Array, Array]:
        """Return a point near the plant's last input, and f and the two ends for x less that point.

        An iterative solver stops at an error that is relative to the cost and the ends. At an
        operating point far from zero, such as a pressure in pascals, both are mostly that level.
        """
        posed = self.formula._posed
        m = len(posed.layout.inputs)
        centre = np.zeros(self.size)
        if posed.layout.t_ini:
            last = theta[posed.layout.parts["u_ini"]][-m:] / posed.u_scale[:m]
            inputs = centre[-len(posed.u_scale) :].reshape(-1, m)
            inputs[:] = _CENTRE_GRID * np.rint(last / _CENTRE_GRID)
        ends = np.array(self.ends(theta, b)) - self.lines.dot(centre)
        return centre, self.F.dot(theta) + self.H.dot(centre), ends

    def solution(
        self, x: Array, theta: Array, solver: str, more: float = 0.0, whole: bool = False
    ) -> Solution:
        """Read the plan from x. ``more`` adds to its squares, or is their ``whole`` sum."""
        scale = self.formula._posed.u_scale
        outcome = partial(self._outcome, x, theta, more, whole)
        return Solution(scale * x[-len(scale) :], outcome, solver, self.formula.margin)

    def _outcome(self, x: Array, theta: Array, squares: float, whole: bool) -> Outcome:
        formula = self.formula
        z = np.concatenate((x, theta))
        signals = self._signals.dot(z[: self._signals.shape[1]])
        if not whole:
            residual = self.residual.dot(z[: self.residual.shape[1]])
            squares += residual.dot(residual)
        cost = formula.unit * (squares + self.prices(theta).dot(x)) + formula.constant
        k = len(formula.margin)
        return Outcome(signals[:k], signals[-k:], float(cost))


def _stacked(parts: Any, size: int, stop: int = 0) -> Array:
    """Stack affine vectors as one matrix on ``size`` unknowns and at least ``stop`` data."""
    stop = max(stop, *(part.stop for part in parts))
    return np.concatenate([part.on(-size, stop) for part in parts])
