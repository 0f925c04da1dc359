"""Tell from a log whether its inputs reacted to its outputs."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Index
from ..errors import DataWarning
from ..estimator.windows import Log
from ..predict.signals import new_log
from ..solvers.threads import one_thread

LEVEL = 0.01
_SAMPLES = 20_000  # at most these, the latest, are tested


@dataclass(frozen=True)
class Evidence:
    """What the tests found."""

    p_value: float  # of "the inputs ignore the outputs"; NaN if the log is too short
    same_sample: bool  # an input and an output move together within one sample
    answers: bool = False  # and in a way that is unlike a plant
    unprompted: bool = False  # the inputs clearly do not follow the outputs of their own sample


def check_closed_loop(
    u: ArrayLike, y: ArrayLike, v: ArrayLike | None = None, feedthrough: bool | None = None
) -> float:
    """Test whether the inputs react to the outputs, and warn at the 1 % level.

    Two score tests, which allow the variance to change as it does for steps, share that level.
    The first asks whether the outputs' past surprises help to predict an input. Surprises are what
    inputs and disturbances leave unexplained: the outputs themselves also echo old inputs, which in
    a smooth or periodic input foretell new ones. For an input that is neither, the outputs are
    tried too, since a gentle controller shows in their level long before it does in surprises.

    The second asks whether an input and an output move together within one sample. That is either
    feedback or feedthrough. Unless ``feedthrough`` says which, it counts as feedback in two cases
    that few plants show: the output then turns round and moves further the other way, or the input
    is all but a static function of the outputs. Even then it does not, if an open loop explains
    the inputs clearly better than a controller does.

    Something unlogged that drives both signals, such as a daily schedule, looks like feedback too.

    Parameters
    ----------
    u, y, v : array_like
        As in `fit`.
    feedthrough : bool, optional
        Whether an input can move the output of the same sample, if you know. It does in a log of
        averages over each interval. False makes the test more sensitive.

    Returns
    -------
    float
        The p-value of "the inputs ignore the outputs"; NaN if the log is too short to tell.

    Warns
    -----
    DataWarning
        If that is below 0.01.
    """
    return examine(new_log(u, y, v, None, 0, 1), feedthrough).p_value


def examine(log: Log, feedthrough: bool | None) -> Evidence:
    """Run both tests, and warn the caller of the public function."""
    if feedthrough is not None:
        feedthrough = checks.flag("feedthrough", feedthrough)
    signals = np.hstack([log.u, log.v, log.y])
    m, p, width = log.u.shape[1], log.y.shape[1], signals.shape[1]
    for lags in range(min(10, 200 // width) or 1, 0, -1):
        tested = min(lags, 5)
        layout = replace(log.layout, t_ini=lags + tested, t_f=1)
        times = replace(log, layout=layout, forecasts=None).starts()[0][-_SAMPLES:] + layout.t_ini
        if len(times) >= 8 * (lags + 1) * width:
            break
    else:
        return Evidence(np.nan, False)
    signals -= signals[times].mean(axis=0)
    signals /= np.where((spread := signals[times].std(axis=0)) > 0, spread, 1.0)
    with one_thread():
        later = m * _delayed(signals, m, p, times, lags, tested)
        by_level = m * _by_level(signals, m, p, times, lags + tested)
        later = np.where(np.isnan(by_level), later, 2 * np.fmin(later, by_level))
        at_once = m * p * _immediate(signals, m, p, times, lags)
        counted = np.full((p, m), feedthrough is False)
        unprompted = _inputs_come_first(signals, m, p, times, lags)
        if feedthrough is None and not unprompted:
            counted = _unlike_a_plant(signals, m, p, times, lags)
    suspect = np.where(counted, at_once, 1.0)
    p_value = min(1.0, 2 * later.min(), 2 * suspect.min())
    if p_value < LEVEL:
        inputs, outputs = log.layout.inputs, log.layout.outputs
        if 2 * later.min() < LEVEL:
            sign, way_out = f"past outputs help to predict the input {inputs[later.argmin()]!r}", ""
        else:
            i, j = divmod(int(suspect.argmin()), m)
            sign = f"the input {inputs[j]!r} answers {outputs[i]!r} within the same sample"
            way_out = ". If that is the plant's own doing, pass feedthrough=True"
        warnings.warn(
            f"the log looks closed-loop: {sign} (p < {LEVEL}). Least squares then misjudges what "
            "the inputs do, however well it predicts the log. Fit with one_step=True or "
            f"causal=True{way_out}",
            DataWarning,
            stacklevel=3,
        )
    same_sample, answers = bool(at_once.min() < LEVEL), bool(2 * suspect.min() < LEVEL)
    return Evidence(float(p_value), same_sample, answers, unprompted)


# Below, `signals` holds u, v and y side by side, centred and scaled, and `times` are the instants
# that have a complete past.


def _past(values: Array, times: Index, count: int) -> list[Array]:
    return [values[times - lag] for lag in range(1, count + 1)]


def _regress(target: Array, regressors: list[Array]) -> tuple[Array, Array]:
    """Return the coefficients, less the constant's, and what they leave unexplained."""
    X = np.hstack([np.ones((len(target), 1)), *regressors])
    coefficients = np.linalg.lstsq(X, target, rcond=1e-10)[0]
    rest = target - X @ coefficients
    rest[:, rest.std(axis=0) < 1e-8] = 0.0  # round-off is no evidence
    return coefficients[1:], rest


def _score_test(scores: Array, allowance: float = 0.0) -> float:
    """Return the p-value of a zero mean for each column of ``scores``, jointly.

    The chi-squared statistic is first lowered by ``allowance``.
    """
    from scipy.special import chdtrc

    weights, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-10)
    return float(chdtrc(rank, max(scores.sum(axis=0) @ weights - allowance, 0))) if rank else 1.0


def _delayed(signals: Array, m: int, p: int, times: Index, lags: int, tested: int) -> Array:
    """Return, for each input, the p-value of ignoring the last ``tested`` surprises."""
    causes, outputs = signals[:, :-p], signals[:, -p:]
    at = np.unique(times[:, None] - np.arange(1, tested + 1))
    surprises = np.zeros_like(outputs)
    surprises[at] = _regress(outputs[at], [causes[at], *_past(signals, at, lags)])[1]
    both = np.hstack([causes[times, :m], *_past(surprises, times, tested)])
    both = _regress(both, [causes[times, m:], *_past(causes, times, lags + tested)])[1]
    return np.array([_score_test(both[:, m:] * both[:, [j]]) for j in range(m)])


def _by_level(signals: Array, m: int, p: int, times: Index, lags: int) -> Array:
    """Return, for each input, the p-value of ignoring the last outputs; NaN where that is unfair.

    The outputs echo old inputs, so the test is fair only for an input that its own past hardly
    foretells. Some echo remains even then, so the outputs must explain 2 % of what is new in it.
    An output that integrates the input inflates the statistic, as in a test for a unit root, and
    an allowance makes up for that.
    """
    causes, inputs = signals[:, :-p], signals[times, :m]
    both = np.hstack([inputs, signals[times - 1, -p:]])
    both = _regress(both, [causes[times, m:], *_past(causes, times, lags)])[1]
    power = np.abs(np.fft.rfft(inputs, 2 * len(times), axis=0)) ** 2
    repeats = np.abs(np.fft.irfft(power, axis=0)[lags : len(times)]).max(axis=0) / len(times)
    news = both[:, :m].var(axis=0)
    rest = _regress(both[:, :m], [both[:, m:]])[1].var(axis=0)
    p_values = np.array([_score_test(both[:, m:] * both[:, [j]], 4 + 2 * p) for j in range(m)])
    p_values[rest > 0.98 * news] = 1.0
    return np.where((news > 0.3) & (repeats < 0.4), p_values, np.nan)


def _immediate(signals: Array, m: int, p: int, times: Index, lags: int) -> Array:
    """Return the p-values (p, m) of no link between the news in an output and in an input."""
    now = signals[times]
    news = _regress(now, [now[:, m:-p], *_past(signals, times, lags)])[1]
    return np.array([[_score_test((y * u)[:, None]) for u in news.T[:m]] for y in news.T[-p:]])


def _inputs_come_first(signals: Array, m: int, p: int, times: Index, lags: int) -> bool:
    """Tell whether an open loop explains the inputs clearly better than a controller does.

    It does if each input often keeps its value exactly, as steps and binary signals do. Otherwise
    two accounts compete: the inputs are white, or they depend on the present outputs and on some of
    the past. Each is charged by Schwarz's criterion for its lags, and for what the whole past would
    add to it. A smooth input can be explained either way, so it proves nothing.
    """
    now, n = signals[times], len(times)
    if ((now[:, :m] == signals[times - 1, :m]).mean(axis=0) > 0.4).all():
        return True

    def misfit(present: Array, order: int) -> float:
        rest = _regress(now[:, :m], [present, *_past(signals, times, order)])[1]
        return n * np.linalg.slogdet(rest.T @ rest / n + 1e-12 * np.eye(m))[1]

    white = misfit(now[:, m:-p], 0) - misfit(now[:, m:-p], lags)
    misfits = np.array([misfit(now[:, m:], order) for order in range(lags + 1)])
    prices = np.log(n) * m * now.shape[1] * np.arange(lags + 1)
    return bool(white + 10 < np.min(misfits + prices) - misfits[-1])


def _unlike_a_plant(signals: Array, m: int, p: int, times: Index, lags: int) -> Array:
    """Mark the pairs (p, m) whose link within one sample would make an odd feedthrough."""
    now = signals[times]
    coefficients = _regress(now[:, -p:], [now[:, :-p], *_past(signals, times, lags)])[0]
    direct, earlier = coefficients[:m], coefficients[now.shape[1] - p :]
    # One run for each input, under a unit step; a row holds the last `lags` samples, newest first.
    history, step = np.zeros((m, len(earlier))), np.eye(m, now.shape[1] - p)
    for _ in range(lags + 1):
        response = direct + history @ earlier
        history = np.hstack([step, response, history])[:, : len(earlier)]
    turns = (response * direct < 0) & (np.abs(response) > np.abs(direct))
    static = _regress(now[:, :m], [now[:, m:]])[1].var(axis=0) < 0.01
    return turns.T | static
