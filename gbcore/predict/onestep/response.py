"""What each input does to each output: its gain and its dead time, with error bars."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import solve_triangular

from ...checks import Array
from ...display import brief
from ...errors import DataError
from ..windows import Layout
from .equation import Equation
from .unrolled import unrolled

if TYPE_CHECKING:
    from pandas import DataFrame

_LEVEL = 1e-3  # the chance that noise passes for the first effect on an output
_DRAWS = 4000  # with a hundred in each tail of a 95 % interval, its ends are steady
MOST_SUMS = 10_000  # of coefficients behind the gains; their covariance then takes 800 MB
# Below this share of the response's early peak, a value is round-off and no effect. The peak is
# taken over the first steps only, since an unstable response would hide its own beginning.
_ROUND_OFF = 1e-8
_EARLY = 40
_JITTER = 1e-6  # on a correlation matrix, which a growing response makes singular
_DRAWS_JITTER = 1e-12  # the same for the draws of the gains, where it must not add spread
_FIRST_VALUES = 3  # the largest of the first few clear values says how strong the effect is
_SOON = 15  # steps within which most effects begin; the time grows with the cube of the steps
_RULED_OUT = 8.0  # a start that scores this much lower is 55 times less likely than the best
# A dead time is close to the end of the horizon from this share of it on. The advice is a horizon
# of so many dead times and so many further steps, in which a plan sees the response rise.
_CLOSE = 0.75
_ADVISED_TIMES = 1.5
_ADVISED_STEPS = 5


def first_steps(equation: Equation, steps: int) -> Array:
    """Return the first step that each input moves, then its lower and upper end; (3, p, m).

    It is infinite where the data show no effect within ``steps``.
    """
    from scipy.special import stdtrit

    m, p = equation.lags.m, equation.lags.p
    threshold = -stdtrit(max(equation.weight, 3), _LEVEL / (2 * m * steps))
    found = np.full((3, p, m), np.inf)
    for reach in sorted({min(_SOON, steps), steps}):  # later steps cannot change an early answer
        law = unrolled(equation, reach)
        for j in np.flatnonzero((found[2] + _FIRST_VALUES > _SOON).any(axis=0)).tolist():
            column = law.layout.known + j
            impulse = np.eye(1, law.layout.free, column)[0]
            for i, covariance in enumerate(law.fit_covariance(impulse)):
                found[:, i, j] = _onset(law.M[i::p, column], covariance, threshold)
    return found


def _onset(response: Array, covariance: Array, threshold: float) -> tuple[float, float, float]:
    """Find where an impulse response with this error begins."""
    std = np.sqrt(np.maximum(np.diag(covariance), 0))
    std = np.hypot(std, _ROUND_OFF * np.abs(response[:_EARLY]).max() + 1e-150)
    correlation = covariance / np.outer(std, std)
    np.fill_diagonal(correlation, 1 + _JITTER)
    # What each value adds to the earlier ones, and the step response, in standard errors.
    news = solve_triangular(np.linalg.cholesky(correlation), response / std, lower=True)
    floored = correlation * np.outer(std, std)
    summed = np.diag(floored.cumsum(axis=0).cumsum(axis=1))
    steps = np.abs(response.cumsum()) / np.sqrt(summed)
    clear = np.maximum(np.abs(news), steps) > threshold
    if not clear.any():
        return np.inf, np.inf, np.inf
    last = int(np.argmax(clear))
    # Schwarz's criterion for "zero before this step": each zero saves the price of a parameter.
    price = np.log(1 + max(np.max(news[last : last + _FIRST_VALUES] ** 2), threshold**2))
    score = np.concatenate([[0], np.cumsum(price - news[:last] ** 2)])
    return int(np.argmax(score)), int(np.argmax(score >= score.max() - _RULED_OUT)), last


def steady_gains(equation: Equation, risk: float) -> Array:
    """Return ``(I - Σ A_k)⁻¹ Σ B_k``, then its lower and upper end; shape (3, p, m).

    These are the median and the quantiles of draws from the Gaussian posterior. A draw that is at
    or beyond an integrator counts as an infinite gain.
    """
    lags = equation.lags
    m, p = lags.m, lags.p
    if p * (m + p) > MOST_SUMS:
        raise DataError(
            f"the gains of {m} inputs on {p} outputs are too many for error bars: outputs times "
            f"(inputs + outputs) may be {MOST_SUMS} at most. Fit groups of outputs apart"
        )
    sums = lags.sums[:, np.r_[:m, lags.q - p : lags.q]]
    roots = (sums.T @ equation.roots).reshape(p * (m + p), -1)
    noise = np.kron(equation.noise @ equation.noise.T, np.ones((m + p, m + p)))
    covariance = roots @ roots.T * noise
    std = np.sqrt(np.diag(covariance)) + 1e-150
    root = np.linalg.cholesky(covariance / np.outer(std, std) + _DRAWS_JITTER * np.eye(len(std)))
    # The draws only evaluate an integral, so they are the same in every call.
    draws = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(std))) @ root.T * std
    drawn = equation.mean @ sums + np.vstack([draws, -draws]).reshape(-1, p, m + p)
    gap = np.eye(p) - drawn[:, :, m:]
    sign = np.linalg.slogdet(gap)[0]
    gap[sign == 0] += 1e-15 * np.eye(p)  # a rounding away from singular, so that solve goes on
    gains = np.linalg.solve(gap, drawn[:, :, :m])
    beyond = (sign < 0)[:, None, None] & (gains != 0)
    gains[beyond] = np.copysign(np.inf, -gains[beyond])
    return np.quantile(gains, [0.5, risk / 2, 1 - risk / 2], axis=0, method="nearest")


def table(layout: Layout, gains: Array, first: Array) -> "DataFrame":
    """Return `steady_gains` and `first_steps` as the table of `Predictor.gains`."""
    import pandas as pd

    dead_times = np.where(np.isfinite(first), np.maximum(first - 1, 0), np.nan)
    return pd.DataFrame(
        np.vstack([gains, dead_times]).reshape(6, -1).T,
        index=pd.MultiIndex.from_product(
            [layout.outputs, layout.inputs], names=["output", "input"]
        ),
        columns=[name + end for name in ("gain", "dead_time") for end in ("", "_low", "_high")],
    )


def in_words(row: Any) -> str:
    """Describe one row of that table."""
    gain = "no steady state"
    if not np.isnan(row.gain):
        gain = f"gain {brief(row.gain)} ({brief(row.gain_low)} to {brief(row.gain_high)})"
    if np.isnan(row.dead_time):
        return f"{gain}, no clear effect"
    ends = f"{row.dead_time_low:.0f} to {row.dead_time_high:.0f}"
    return f"{gain}, dead time {row.dead_time:.0f} ({ends}) steps"


def late(layout: Layout, first: Array) -> str | None:
    """Say so if an output hears from no input, or an input reaches no output, until near t_f."""
    step, low, _ = first
    earliest = (step == step.min(axis=0)) | (step == step.min(axis=1, keepdims=True))
    near = (low >= 3) & (step >= _CLOSE * layout.t_f)
    beyond = (low >= 2) & (low >= layout.t_f)
    close = (near | beyond) & earliest & np.isfinite(step)
    if not close.any():
        return None
    i, j = np.unravel_index(np.argmax(np.where(close, step, 0)), step.shape)
    dead_time = int(step[i, j]) - 1
    where = "beyond" if step[i, j] >= layout.t_f else "close to"
    return (
        f"the dead time from {layout.inputs[j]!r} to {layout.outputs[i]!r} is about {dead_time} "
        f"steps, {where} the end of the horizon t_f={layout.t_f}, so a plan sees little or nothing "
        f"of that effect. Take t_f={int(_ADVISED_TIMES * dead_time) + _ADVISED_STEPS} or more"
    )
