"""A prediction, and how far to trust it (Lemma 1)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import solve_triangular

from .. import checks
from ..checks import Array
from ..display import Summary, brief
from ..errors import DataError
from .law import Law

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Source(Protocol):
    """What a prediction reads of the `Predictor` that made it."""

    @property
    def law(self) -> Law:
        """The predictive distribution."""


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(Summary):
    r"""The set :math:`\|y_f - \mathrm{center}\|^2_{\hat\Sigma^{-1}} \le \mathrm{bound}`.

    Attributes
    ----------
    center : ndarray, shape (t_f, p)
        The predicted mean.
    factor : ndarray, shape (t_f * p, t_f * p)
        The lower Cholesky factor of the covariance.
    aleatoric : float
        The part of the bound that does not depend on the input, r.
    epistemic : float
        The part owed to the error in the estimate of M, :math:`r \|w\|_P^2`.
    """

    center: Array
    factor: Array
    aleatoric: float
    epistemic: float
    _outputs: tuple[str, ...] = ()

    @property
    def bound(self) -> float:
        """The right-hand side of Lemma 1."""
        return self.aleatoric + self.epistemic

    def squared_distance(self, y_f: ArrayLike) -> float | Array:
        """Return the left-hand side for ``y_f`` of shape (t_f, p), or for each of (n, t_f, p)."""
        y = checks.finite("y_f", checks.real("y_f", y_f, self._outputs))
        shape = self.center.shape
        k = self.center.size
        one = y.shape == shape or (y.ndim < 2 and y.size == k)
        if not one and y.shape[1:] not in (shape, (k,)):
            raise DataError(f"y_f must have shape {shape}, or be a stack of such, got {y.shape}")
        errors = y.reshape(-1, k) - self.center.ravel()
        distances = (solve_triangular(self.factor, errors.T, lower=True) ** 2).sum(axis=0)
        return float(distances[0]) if one else distances

    def contains(self, y_f: ArrayLike) -> bool | NDArray[np.bool_]:
        """Tell whether ``y_f`` of shape (t_f, p), or each of (n, t_f, p), lies inside."""
        return self.squared_distance(y_f) <= self.bound

    def _facts(self) -> dict[str, object]:
        return {
            "dimension": self.center.size,
            "bound": brief(self.bound),
            "aleatoric part": brief(self.aleatoric),
            "epistemic part": brief(self.epistemic),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Summary):
    r"""The distribution of the future outputs for one past window and one input sequence.

    Attributes
    ----------
    mean : ndarray, shape (t_f, p)
    std : ndarray, shape (t_f, p)
        The aleatoric standard deviation, the root of the diagonal of :math:`\hat\Sigma`.
    leverage : float
        :math:`\|w\|_P^2`: how far the question lies from the data. The error in the estimate of M
        adds this multiple of the covariance.
    predictor : Predictor
        What made this prediction; it holds the channel names.
    """

    mean: Array
    std: Array
    leverage: float
    predictor: Source
    _window: Array

    def interval(self, risk: float = 0.05, epistemic: bool = True) -> tuple[Array, Array]:
        """Return lower and upper ends, each (t_f, p), that an output leaves with chance ``risk``.

        The chance is per step and channel; `ellipsoid` speaks of all at once. By default this is
        Student's prediction interval, exact under the assumptions of Lemma 1, with a term for
        windows that overlap. A one-step fit adds the posterior variance instead. With
        ``epistemic=False`` the estimates are taken as the truth, as in the paper's figures.
        """
        from scipy.special import ndtri

        risk = checks.number("risk", risk, 0, 1)
        law = self.predictor.law
        width = -ndtri(risk / 2) * self.std
        if epistemic:
            added = law.fit_variance(self._window[None]).reshape(self.std.shape)
            width = law.student_quantile(risk / 2) * np.sqrt(self.std**2 + added)
        return self.mean - width, self.mean + width

    def ellipsoid(
        self,
        risk: float = 0.1,
        printed: bool = False,
        epistemic: bool = True,
        radius: float | None = None,
    ) -> Ellipsoid:
        r"""Return the set that holds all future outputs with chance ``1 - risk`` (Lemma 1).

        .. math:: \|y_f - \hat M w\|^2_{\hat\Sigma^{-1}} \le (1 + \|w\|_P^2)\, r(\epsilon)

        The chance is exact for least squares on independent Gaussian windows. A causal predictor
        uses the same formula with its own mean and covariance. That errs on the wide side. Under
        feedback it has its own leverage; see `Predictor.P`. A one-step fit has its own radius and
        leverage; the manual gives their measured coverage.

        Parameters
        ----------
        risk : float in (0, 1)
        printed : bool
            Use the degrees of freedom that the paper prints; see `Predictor.radius`.
        epistemic : bool
            If False, take the estimates as the truth: the bound is a chi-squared quantile.
        radius : float, optional
            Use this for r, as from `calibrate` or a `RadiusTracker`.
        """
        from scipy.special import chdtri

        risk = checks.number("risk", risk, 0, 1)
        factor = self.predictor.law.invertible_factor("the confidence ellipsoid")
        if radius is not None:
            r = checks.number("radius", getattr(radius, "radius", radius))
        elif epistemic:
            r = self.predictor.law.radius(risk, printed)
        else:
            r = float(chdtri(self.mean.size, risk))
        outputs = self.predictor.law.layout.outputs
        return Ellipsoid(self.mean, factor, r, r * self.leverage if epistemic else 0.0, outputs)

    def to_frame(self) -> DataFrame:
        """Return the mean as a table, one row a step, with the outputs' names."""
        import pandas as pd

        frame = pd.DataFrame(self.mean, columns=list(self.predictor.law.layout.outputs))
        return frame.rename_axis("step")

    def plot(self, y_f: ArrayLike | None = None, risk: float = 0.05) -> Figure:
        """Draw the mean and its `interval`, and the outcome ``y_f`` (t_f, p) if it is known."""
        from ..plots.results import plot_prediction

        names = self.predictor.law.layout.outputs
        outcome = None
        if y_f is not None:
            outcome = checks.signal("y_f", y_f, len(self.mean), names).reshape(self.mean.shape)
        return plot_prediction(names, self.mean, self.interval(risk), risk, outcome)

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"steps": len(self.mean), "leverage": brief(self.leverage)}
        scales = self.predictor.law.y_unit
        for i, name in enumerate(self.predictor.law.layout.outputs):
            first, last = (
                f"{brief(self.mean[j, i], scales[i])} ± {brief(self.std[j, i])}" for j in (0, -1)
            )
            facts[f"{name}, mean ± std"] = f"{first} first step, {last} last"
        return facts
