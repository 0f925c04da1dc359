"""Step responses and small regressions, which several checks share."""

from dataclasses import dataclass

import numpy as np

from ...checks import Array, Index
from ...onestep.equation import Equation
from ...onestep.estimator import OneStep
from ...onestep.lags import one_step_log, with_past
from .case import Case

_MOST_WINDOWS = 20_000  # of a longer log, the checks read this many, evenly spread


@dataclass(frozen=True)
class Responses:
    """The responses to a unit step in each input, and their standard errors: (steps, p, m)."""

    mean: Array
    error: Array

    @classmethod
    def of(cls, equation: Equation, steps: int) -> "Responses":
        """Unroll a one-step equation."""
        m, p = equation.lags.m, equation.lags.p
        M, H = equation.unroll(steps)
        w = np.zeros((m, M.shape[1]))
        w[:, -steps * m :] = np.tile(np.eye(m), steps)
        mean = w @ M.T
        variance = np.einsum("nii->ni", equation.error_covariance(np.hstack([w, mean]), H))
        error = np.sqrt(np.maximum(variance, 0)) + 1e-9 * np.abs(mean) + 1e-150
        return cls(mean.T.reshape(steps, p, m), error.T.reshape(steps, p, m))


def steps_that_matter(state: OneStep) -> int:
    """Return the horizon or, for an unstable plant, the steps until feedback must have acted."""
    law, first = state.estimate(), state.first_steps[0]
    begun = int(first[np.isfinite(first)].max(initial=1))
    steps = max(law.layout.t_f, begun + 2)
    if law.unstable:
        steps = min(steps, begun + 1 + int(np.ceil(np.log(3) / np.log(law.growth))))
    return steps


def past_limit(case: Case) -> int | None:
    """Return the longest past that makes sense if an input repeats itself, and otherwise None.

    Where an input equals its own value of k rows before, or the mirror image of that, a fit cannot
    tell an effect now from an effect k rows later. The earlier one is taken.
    """
    run, repeats = max(case.runs, key=len)[case.inputs].iloc[-_MOST_WINDOWS:], []
    for name in run:
        u = (run[name] - run[name].mean()).fillna(0.0).to_numpy()
        known = run[name].notna().to_numpy(float)
        spectra = np.abs(np.fft.rfft([u, known], 2 * len(u))) ** 2
        sums, counts = np.fft.irfft(spectra)[:, : min(len(u) // 3, 150) + 1]
        alike = sums / np.maximum(counts, 1) / (u @ u / max(known.sum(), 1) + 1e-300)
        left = np.minimum.accumulate(alike) < 0.5
        repeats += np.flatnonzero(left & (np.abs(alike) > 0.95))[:1].tolist()
    return max(1, min(repeats) - 2) if repeats else None


def fit_whole(case: Case, feedthrough: bool) -> OneStep:
    """Fit all rows, with a past that the fit chooses within `past_limit`."""
    state, limit = OneStep.fit(case.log, True, feedthrough, auto=True), past_limit(case)
    if limit and state.lags.t_ini > limit:
        return OneStep.fit(with_past(case.log, limit), True, feedthrough)
    return state


def windows_of(case: Case, t_ini: int) -> tuple[Array, Index]:
    """Return the log's windows of ``t_ini`` past samples and one more, and the row of that one."""
    log = one_step_log(case.log, t_ini)
    starts = log.starts()[0]
    starts = starts[:: 1 + len(starts) // _MOST_WINDOWS]
    return np.vstack([np.empty((0, log.layout.size)), *log.blocks(starts)]), starts + t_ini


def partial_regression(target: Array, tested: Array, others: Array) -> tuple[Array, Array]:
    """Return the coefficients of the columns ``tested`` beside ``others``, and their covariance.

    The covariance allows the noise to change its size. It is huge where the data say nothing.
    """
    both = np.column_stack([target, tested])
    others = _standardised(others)
    both = both - both.mean(axis=0)
    size = np.linalg.norm(both, axis=0) + 1e-150
    fitted, _, rank, _ = np.linalg.lstsq(others, both, rcond=1e-9)
    rest = (both - others @ fitted) / size
    y, X = rest[:, 0], rest[:, 1:]
    inverse = np.linalg.inv(X.T @ X + 1e-12 * np.eye(X.shape[1]))
    coefficients, dof = inverse @ X.T @ y, len(y) - rank - X.shape[1] - 1
    squares = (y - X @ coefficients) ** 2 + 1e-14 / len(y)
    robust, plain = inverse @ (X.T * squares) @ X @ inverse, inverse * squares.mean()
    covariance = robust if np.trace(robust) > np.trace(plain) else plain
    covariance = covariance * (len(y) / dof if dof >= 10 else 1e12)
    scale = size[0] / size[1:]
    return coefficients * scale, covariance * np.outer(scale, scale)


def unexplained(target: Array, regressors: Array) -> Array:
    """Return what a constant and the columns of ``regressors`` leave of ``target``."""
    X, target = _standardised(regressors), target - target.mean(axis=0)
    return target - X @ np.linalg.lstsq(X, target, rcond=1e-9)[0]


def _standardised(columns: Array) -> Array:
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)
