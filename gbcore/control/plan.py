"""What a controller returns."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .. import checks
from ..checks import Array
from ..display import Summary, brief
from ..errors import DataError
from .posing.bounds import LIMIT_TOLERANCE, Bounds, Mask, last_entry
from .posing.posed import PosedProblem
from .solvers.program import Solution

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Plan(Summary):
    r"""An optimal input sequence, or a policy :math:`u_f = \bar u_f + K e`, and its outcome.

    Attributes
    ----------
    u, u_std : ndarray, shape (t_f, m)
        The inputs' mean and standard deviation; the latter is zero without feedback.
    y, y_std : ndarray, shape (t_f, p)
        The planned outputs and their aleatoric standard deviation.
    y_mean : ndarray, shape (t_f, p)
        The predictor's mean for ``u``. It is ``y``, except for `Optimistic` and `DeePC`, which
        choose the outputs that they hope for (and DeePC's ``lambda_y`` adjusts the past first).
    y_ref : ndarray, shape (t_f, p)
    gain : ndarray of shape (m * t_f, p * t_f), or None
        K, strictly block lower triangular.
    cost : float
        The optimal value of the controller's problem, constants included.
    solver : str
        What found it: "daqp" or "structured" on a fast path, else the solver that CVXPY called.
    lam : float or None
        The multiplier that the exact `Robust` controller found.
    predictor : Predictor
    limits : Limits
    """

    def __init__(
        self, solution: Solution, theta: Array, posed: PosedProblem, bounds: Bounds, enforced: Array
    ) -> None:
        # `enforced` holds the bounds that the solver got, so without what was set aside.
        self._posed = posed
        self._bounds = bounds
        self._enforced = enforced
        self._margin = solution.y_margin
        self._extra = solution.extra
        self.predictor = posed.predictor
        self.limits = bounds.limits
        self.solver = solution.solver
        self.lam = solution.lam
        law = posed.law
        shape = (posed.layout.t_f, -1)
        u = bounds.clip(solution.u)
        if bounds.has_rates:
            u = bounds.clip_moves(u, theta[posed.layout.parts["u_ini"]][-len(law.u_unit) :])
        y, mean, self.cost = solution.outcome()
        self.u = u.reshape(shape)
        self.y = y.reshape(shape)
        self.y_mean = mean.reshape(shape)
        self.y_ref = theta[posed.slots.y_ref].reshape(shape)
        self.gain = None
        self.u_std: Array = np.zeros(self.u.shape)
        self.y_std = law.std
        if (G := solution.G) is not None:
            self.gain = posed.gain(G)
            self.u_std = np.linalg.norm(G, axis=1).reshape(shape)
            self.y_std = np.linalg.norm(posed.M_u @ G + law.L, axis=1).reshape(shape)

    @property
    def violation(self) -> Array:
        """How far each output limit is missed, safety margin included; shape (t_f, p).

        This is judged on `y_mean`. It is zero unless limits are soft, the limit was `set_aside`,
        an optimistic controller counts on noise to keep it, or no plan was found that keeps it
        under a one-step fit's wider prior. A polytope's row is counted at the last output that it
        involves.
        """
        return self._misses[0]

    @property
    def set_aside(self) -> Mask:
        """Where the plan misses an output limit that it did not enforce; shape (t_f, p).

        That happens only where the output is bound to miss the limit before an input can act on
        it: at the first step of a plant without feedthrough, or during a dead time.
        """
        return self._misses[1] > 0

    @cached_property
    def _misses(self) -> Array:
        """The misses of all output limits, and of those set aside; shape (2, t_f, p)."""
        bounds = self._bounds
        misses = np.zeros((2, *self.y.shape))
        if bounds.b[bounds.outputs].min() == np.inf:
            return misses
        rows = bounds.output_rows(self._posed, np.isfinite(bounds.b))
        miss = rows.A @ self.y_mean.ravel() - rows.bounds(bounds.b - self._extra)
        miss += rows.margin(self._margin)
        miss = np.where(miss > LIMIT_TOLERANCE, miss * rows.unit, 0.0)
        place = divmod(last_entry(rows.A), self.y.shape[1])
        np.maximum.at(misses[0], place, miss)
        np.maximum.at(misses[1], place, miss * (self._enforced > bounds.b)[rows.index])
        return misses

    def control(self, y_past: ArrayLike) -> Array:
        """Execute the plan: return the input for step j, given the j outputs measured so far.

        The error e at a step is the measured output less its prediction under the inputs applied.
        A least-squares M_u lets that prediction depend a little on later inputs too; those are
        taken as planned so far. With a causal predictor this is exact.

        Parameters
        ----------
        y_past : array_like, shape (j, p) or (n, j, p)
            The outputs since the plan began, for one run or n. Empty at the first step.

        Returns
        -------
        ndarray, shape (m,) or (n, m)
            Not clipped: under feedback an input leaves its limits with the chance ``input_risk``.
        """
        (t_f, m) = self.u.shape
        p = self.y.shape[1]
        names = self.predictor.output_names
        checks.require_in_step({"y_past": (y_past, names)}, {}, self.predictor.sample_time)
        y = checks.numbers("y_past", y_past, names)
        if y.ndim == 1 and (p == 1 or not y.size):
            y = y.reshape(-1, p)
        if y.ndim < 2 or y.shape[-1] != p or y.shape[-2] >= t_f:
            raise DataError(f"y_past must have shape (j, {p}) with j below {t_f}, got {y.shape}")
        j = y.shape[-2]
        deviation = (y - self.y[:j]).reshape(*y.shape[:-2], j * p)
        gain = self._output_gain[j * m : (j + 1) * m, : j * p]
        return self.u[j] + deviation @ gain.T

    @cached_property
    def _output_gain(self) -> Array:
        """Return the gain on ``y - self.y``, which is ``(I + earlier part of M_u K) e``."""
        if self.gain is None:
            return np.zeros((self.u.size, self.y.size))
        step = np.arange(self.y.size) // self.y.shape[1]
        loop = (self._posed.M_u @ self.gain) * (step[:, None] > step)
        return solve_triangular(loop, self.gain.T, trans="T", lower=True, unit_diagonal=True).T

    def to_frame(self) -> DataFrame:
        """Return the planned inputs and outputs as a table, one row a step, with their names."""
        import pandas as pd

        names = self.predictor.input_names + self.predictor.output_names
        return pd.DataFrame(np.hstack([self.u, self.y]), columns=names).rename_axis("step")

    def plot(self) -> Figure:
        """Draw outputs and inputs with their 95 % bands, the reference and the box limits."""
        from ..plots.results import plot_plan

        outputs = self.predictor.output_names
        inputs = self.predictor.input_names
        ends = [np.reshape(self._bounds.box(signal), (2, len(self.u), -1)) for signal in "yu"]
        means = np.hstack([self.y, self.u])
        stds = np.hstack([self.y_std, self.u_std])
        return plot_plan(outputs, inputs, means, stds, self.y_ref, np.dstack(ends))

    def _facts(self) -> dict[str, Any]:
        layout = self._posed.layout
        law = self._posed.law
        kind = "feedforward" if self.gain is None else "feedback policy"
        facts = {"kind": f"{kind}, {len(self.u)} steps", "cost": brief(self.cost)}
        for role, *signal in (
            ("input", layout.inputs, self.u.T, law.u_unit),
            ("output", layout.outputs, self.y.T, law.y_unit),
        ):
            for name, x, scale in zip(*signal, strict=True):
                first, low, high = (brief(value, scale) for value in (x[0], x.min(), x.max()))
                facts[f"{role} {name}"] = f"{first} first, between {low} and {high}"
        misses = zip(layout.outputs, self.violation.T, self.set_aside.T, strict=True)
        for name, miss, aside in misses:
            if steps := np.count_nonzero(miss):
                facts[f"limit on {name}"] = f"missed at {steps} steps, by up to {brief(miss.max())}"
            if aside.any():
                first, last = np.flatnonzero(aside)[[0, -1]]
                where = f"step {first}" if first == last else f"steps {first} to {last}"
                facts[f"set aside for {name}"] = f"{where}, where no input can prevent the miss"
        return facts
