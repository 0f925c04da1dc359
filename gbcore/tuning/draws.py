"""Plants that a log allows: one-step equations drawn from the posterior of a fit."""

from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..errors import DataError
from ..predict.law import Law
from ..predict.onestep.equation import Equation
from ..predict.onestep.estimator import OneStep
from ..predict.predictor import Predictor


class Plants(NamedTuple):
    """Plants ``y[t] = constant + Σ_k terms[k] @ (u, v, y)[t - k] + noise @ e[t]``, the fit first.

    The lag k runs from 0 to ``t_ini``, and e is standard normal. At lag 0 the outputs' terms are
    zero, and so are those of the inputs unless the plant has feedthrough.
    """

    constant: Array  # (plants, p)
    terms: Array  # (plants, t_ini + 1, p, m + n_v + p)
    noise: Array  # (plants, p, p)


def drawn(equation: Equation, count: int, rng: np.random.Generator) -> Plants:
    """Return the estimate, and after it `count` draws."""
    theta, noise = equation.draws(count, rng)
    theta = np.vstack([[equation.theta], theta])
    noise = np.vstack([[equation.noise], noise])
    return Plants(theta[..., 0], equation.lags.layout.by_lag(theta), noise)


def polynomials(terms: Array, law: Law) -> Array:
    """Return the coefficients of ``[-B, A]`` for plants ``A(z) y = B(z) u + e``.

    Their shape is (plants, t_ini + 1, p, m + p), and the signals are in the natural units of `law`.
    """
    m, _, p = law.layout.widths
    on_signals = np.delete(terms, slice(m, -p), axis=-1) * np.r_[law.u_unit, law.y_unit]
    coefficients = -on_signals / law.y_unit[:, None]
    coefficients[:, 0, :, m:] = np.eye(p)
    return coefficients


def one_step_fit(predictor: Predictor, needed_by: str, remedy: str) -> OneStep:
    """Return the estimator of a one-step fit. For any other predictor, say what to fit."""
    if not isinstance(predictor.estimator, OneStep):
        raise DataError(
            f"{needed_by} draws plants from the error of a one-step fit, and this predictor is "
            f'none. Fit a log with gb.fit(u, y, "auto", t_f, one_step=True){remedy}'
        )
    return predictor.estimator
