"""Judge a predictor on data that it has not seen."""

import warnings
from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtr, stdtr

from .. import checks
from ..checks import Array, Index
from ..display import Summary, brief
from ..errors import DataError, DataWarning
from ..predict.law import Law
from ..predict.onestep.estimator import OneStep
from ..predict.predictor import Predictor, require_predictor
from ..predict.signals import log_for
from ..predict.windows import Log, warn_dropped
from ..threads import one_thread
from .calibration import RadiusTracker
from .scoring import score

_LEVEL = 0.01  # of each check of the residuals; a few outputs then seldom fail by chance
_FEWEST = 10  # errors, below which those checks say nothing
_LAGS = 10  # as is usual for the Ljung-Box test
_PER_LAG = 5  # errors that it needs for each
_CHECKS = ["zero mean", "spread", "whiteness", "Gaussian shape"]
_MEASURES = [
    "mean / predicted std",
    "RMSE / predicted std",
    "correlation at lag 1",
    "excess kurtosis",
]


class Report(Summary):
    """What `validate` measured, over n windows.

    Attributes
    ----------
    predictor : Predictor
    risk : float
    rmse, baseline_rmse : float
        Root-mean-square error over all steps and outputs, of the predictor and of holding the
        last measured value. With outputs in different units, read `table` instead.
    coverage : float
        The share of windows inside the ellipsoid, with the radius that was asked for: Lemma 1's,
        a given one, or a tracked one. NaN if the covariance is singular.
    width : float
        That ellipsoid's mean extent along one output, from end to end, in the outputs' unit.
    lemma_coverage, lemma_width : float
        The same with Lemma 1's radius, a one-step fit's own, or the chi-squared radius of a
        predictor that was given and not fitted.
    scores, radii : ndarray, shape (n,)
        The squared radius that each window needed, and the one that it was given.
    residuals : DataFrame
        Checks of the one-step errors by output, each with a p-value: zero mean, the predicted
        spread, no correlation in time (Ljung-Box), Gaussian shape (Jarque-Bera).
    n_windows, n_dropped : int
    """

    def __init__(
        self, predictor: Predictor, log: Log, risk: float, radius: float | RadiusTracker | None
    ) -> None:
        self.predictor = predictor
        self.risk = risk
        self._log = deepcopy(log)  # The user may change the arrays before the table is read.
        starts, self.n_dropped = log.starts()
        self.n_windows = n = len(starts)
        law = predictor.law
        regular = np.diag(law.L).all()
        blocks = []
        for block in score(law, log, starts):
            needed = block.needed_radii() if regular else np.full(len(block.errors), np.nan)
            blocks.append(([block.squares()], block.first_errors(), block.inflation, needed))
        parts = zip(*blocks, strict=True)
        squares, first_errors, inflation, self.scores = map(np.concatenate, parts)
        self._squares = squares.sum(axis=0) / n
        self.rmse, self.baseline_rmse = np.sqrt(self._squares.mean(axis=(1, 2))).tolist()
        self.residuals = _residual_checks(law, first_errors, starts)

        self.radii = own = np.full(n, law.promised_radius(risk) if regular else np.nan)
        self._radius = _own_radius(predictor)
        if isinstance(radius, RadiusTracker):
            ends = starts + law.layout.length - 1
            self.radii = radius.follow(len(log.u), ends, self.scores)
            self._radius = "tracked radius"
        elif radius is not None and regular:
            self.radii = np.full(n, radius)
            self._radius = "given radius"

        def coverage_and_width(radii: Array) -> tuple[float, float]:
            width = 2 * law.std.mean() * np.sqrt(radii * inflation).mean()
            return float(np.mean(self.scores <= radii)) if regular else np.nan, float(width)

        self.coverage, self.width = coverage_and_width(self.radii)
        self.lemma_coverage, self.lemma_width = coverage_and_width(own)

    @cached_property
    def table(self) -> pd.DataFrame:
        """The errors by output and step.

        The columns are ``rmse``, ``baseline_rmse``, the ``predicted_std``, the mean error ``bias``,
        and the ``interval_coverage`` of `Prediction.interval`. The table is made when it is first
        read, because the intervals of a wide one-step fit take far longer than all the rest.
        """
        law = self.predictor.law
        quantile = law.student_quantile(self.risk / 2)
        sums = []
        with one_thread():
            for block in score(law, self._log, self._log.starts()[0]):
                inside: Any = np.abs(block.errors) <= quantile * np.sqrt(block.variance)
                sums.append(np.sum([block.variance, block.errors, inside], axis=1))
        variance, bias, coverage = np.sum(sums, axis=0) / self.n_windows
        std = np.sqrt(variance * law.weight / law.dof())  # the fit divides by D, so is biased
        values = np.array([*np.sqrt(self._squares), std, bias, np.where(law.std, coverage, np.nan)])
        index = pd.MultiIndex.from_product([law.layout.outputs, range(law.layout.t_f)])
        columns = ["rmse", "baseline_rmse", "predicted_std", "bias", "interval_coverage"]
        return pd.DataFrame(values.T.reshape(-1, 5), index.set_names(["output", "step"]), columns)

    def plot(self) -> Any:
        """Draw the error and the coverage by step, and the radius needed by each window."""
        from ..plots.results import plot_report

        names = self.predictor.output_names
        table = {key: self.table[key].to_numpy().reshape(len(names), -1) for key in self.table}
        title = f"{self.coverage:.0%} inside the ellipsoid ({self._radius})"
        return plot_report(names, table, self.risk, self.scores, self.radii, title)

    def _facts(self) -> dict[str, object]:
        law = self.predictor.law
        dropped = f" ({self.n_dropped} dropped)" if self.n_dropped else ""
        facts: dict[str, object] = {"windows": f"{self.n_windows}{dropped}"}
        # The errors of an unstable plant grow over the horizon, but feedback corrects them.
        when = ", one step ahead of an unstable plant" if law.unstable else ""
        squares = self._squares[:, 0] if law.unstable else self._squares.mean(axis=1)
        for i, name in enumerate(law.layout.outputs):
            ours, held = np.sqrt(squares[:, i])
            error = brief(ours, law.y_unit[i])
            facts[f"RMSE of {name}{when}"] = f"{error} (hold the last value: {brief(held)})"
        sets = {_own_radius(self.predictor): (self.lemma_coverage, self.lemma_width)}
        sets[self._radius] = (self.coverage, self.width)
        for radius, (share, width) in sets.items():
            shares = f"{share:.2f} (promised: {1 - self.risk:g})"
            facts[f"coverage, {radius}"] = f"{shares}, mean width {brief(width)}"
        failed = self.residuals.index[self.residuals["p_value"] < _LEVEL]
        listed = ", ".join(f"{check} ({name})" for name, check in failed)
        return facts | {f"residual checks failed at {100 * _LEVEL:g} %": listed or "none"}


def validate(
    predictor: Predictor,
    u: ArrayLike,
    y: ArrayLike,
    v: ArrayLike | None = None,
    risk: float = 0.1,
    track: bool = False,
    forecasts: ArrayLike | None = None,
    radius: float | None = None,
    rate: float | None = None,
) -> Report:
    """Predict every window of a held-out log, and compare with what happened.

    Parameters
    ----------
    predictor : Predictor
    u, y, v, forecasts : array_like
        Data that the fit has not seen, shaped as in `fit`.
    risk : float in (0, 1)
        The ellipsoids and intervals promise a coverage of ``1 - risk``.
    track : bool
        Follow the radius online with a `RadiusTracker`. Each prediction gets the radius that
        outcomes known at its time had led to.
    radius : float, optional
        A squared radius in place of Lemma 1's, as from `calibrate`; with ``track``, the start.
    rate : float, optional
        The step of the tracker.

    Returns
    -------
    Report
    """
    law = require_predictor(predictor).law
    risk = checks.number("risk", risk, 0, 1)
    track = checks.flag("track", track)
    if radius is not None:
        radius = checks.number("radius", getattr(radius, "radius", radius))
    log = log_for(law.layout, u, y, v, forecasts)
    starts, dropped = log.starts()
    if not len(starts):
        raise DataError(f"u and y are too short: no {law.layout.length} complete rows in a row")
    warn_dropped(dropped, len(starts))
    if not np.diag(law.L).all():
        doubt = "coverage needs an invertible covariance, and noise-free data give none"
        warnings.warn(f"{doubt}, so only the errors are reported", DataWarning, stacklevel=2)
        track = False
    used = RadiusTracker(predictor, risk, radius, rate) if track else radius
    with one_thread():
        return Report(predictor, log, risk, used)


def _own_radius(predictor: Predictor) -> str:
    """Name the radius that the predictor itself gives."""
    if not predictor.law.logged:
        return "chi-squared radius"
    return "the fit's radius" if isinstance(predictor.estimator, OneStep) else "Lemma 1"


def _residual_checks(law: Law, errors: Array, starts: Index) -> pd.DataFrame:
    """Test one-step errors (n, p) over their predicted std: they should be standard normal."""
    n = len(errors)
    dof = law.dof()
    testable = (law.std[0] > 0) & (errors.std(axis=0) > 0) & (n >= _FEWEST)
    e = np.where(testable, errors, np.nan) / np.sqrt(law.weight / dof)
    mean = e.mean(axis=0)
    std = e.std(axis=0)
    square = np.mean(e**2, axis=0)
    z = (e - mean) / std
    skew = np.mean(z**3, axis=0)
    kurtosis = np.mean(z**4, axis=0) - 3
    lags = range(1, np.clip(n // _PER_LAG, 1, _LAGS) + 1)
    pairs = [starts[lag:] - starts[:-lag] == lag for lag in lags]  # none across a gap
    products = [pair @ (z[k:] * z[:-k]) for k, pair in zip(lags, pairs, strict=True)]
    rho = np.array(products) / n
    counts = [max(pair.sum(), 1) for pair in pairs]
    ljung_box = n * (n + 2) * np.sum(rho.T**2 / counts, axis=1)
    below = fdtr(n, dof, square)
    p_values = [
        # The fitted mean has an error of its own, shared by all windows: hence the 1 / dof.
        2 * stdtr(n - 1, -np.abs(mean) / (std * np.sqrt(1 / n + 1 / dof))),
        2 * np.minimum(below, 1 - below),
        chdtrc(len(lags), ljung_box),
        chdtrc(2, n / 6 * (skew**2 + kurtosis**2 / 4)),
    ]
    values = [mean, np.sqrt(square), rho[0], kurtosis]
    results = np.where(testable, [values, p_values], np.nan)
    index = pd.MultiIndex.from_product([law.layout.outputs, _CHECKS], names=["output", "check"])
    table = pd.DataFrame(results.T.reshape(-1, 2), index, ["value", "p_value"])
    table.insert(0, "measure", _MEASURES * len(mean))
    return table
