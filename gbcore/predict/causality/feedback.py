"""Decide whether the inputs of a log reacted to its outputs."""

from typing import NamedTuple

import numpy as np

from ...checks import Array
from ..windows import Log
from .moments import ROUND_OFF, Moments
from .regressions import RIDGE, unforeseen
from .timing import Timing, timing_of

_LEVEL = 0.01  # a p-value below this counts as feedback
_SHARE = 0.2  # of the level, for the first test: it meets every open-loop log, and is approximate
_TESTED = 5  # the latest surprises; a controller that reacts at all does so within these
_FEWEST = 30  # rows; the score tests have no power with fewer
_ROUGH = 0.3  # a rough input has this share of news


class Feedback(NamedTuple):
    """What a log says about feedback."""

    p_value: float  # of "the inputs ignore the outputs"; NaN if the log is too short to tell
    sign: str | None  # the evidence in words if there is feedback, and otherwise None
    timing: Timing


def find_feedback(log: Log, feedthrough: bool | None) -> Feedback:
    """Return `feedback_in` a log, where ``feedthrough`` is what the user has stated."""
    moments = Moments(log)
    return feedback_in(moments, timing_of(moments, feedthrough), feedthrough)


def feedback_in(moments: Moments, timing: Timing, stated: bool | None) -> Feedback:
    """Test whether the inputs react to the outputs. Two tests share the level.

    The first asks whether past outputs help to predict an input. The second asks whether an input
    and an output move together within one row. That counts only if feedthrough is ``stated`` to be
    False, or if the log speaks against it.
    """
    if moments.n < _FEWEST:
        return Feedback(np.nan, None, timing)
    inputs = moments.log.layout.inputs
    news = moments.news(moments.u[:, 0], moments.own_past)
    later = np.minimum(_by_surprises(moments, news), _by_level(moments))
    later *= len(inputs) / _SHARE
    ruled_out = not timing.feedthrough and (stated is False or timing.against)
    at_once = 2 * timing.p_value if ruled_out else 1.0
    sign = None
    if later.min() < _LEVEL:
        sign = f"past outputs help to predict the input {inputs[later.argmin()]!r}"
    elif at_once < _LEVEL:
        sign = "an input answers an output within the same sample"
    return Feedback(float(min(1.0, later.min(), at_once)), sign, timing)


def _by_surprises(moments: Moments, news: Array) -> Array:
    """Return, for each input, the p-value of ignoring the last few surprises of the outputs.

    Surprises are what inputs and disturbances leave unexplained. The outputs themselves also echo
    old inputs, which in a smooth or periodic input foretell new ones.
    """
    surprises = moments.news(moments.y[:, 0], moments.past, moments.u[:, 0])
    lags = min(_TESTED, max(moments.lags // 2, 1))
    tested = np.vstack([surprises[:, lags - k : -k] for k in range(1, lags + 1)])
    return _score_tests(news[:, lags:], tested)


def _by_level(moments: Moments) -> Array:
    """Return, for each input, the p-value of ignoring the last outputs; 1 if that is no evidence.

    A gentle controller shows in the outputs' level long before it does in their surprises. Because
    of their echo, the test is only for a rough input, and it has to hold beside a long past of the
    inputs. An output that integrates the input inflates the statistic, as in a test for a unit
    root, and an allowance makes up for that.
    """
    m, _, p = moments.log.layout.widths
    chances = moments.chance(moments.given_own_past, moments.given_past, moments.y[:, 1:].size)
    suspect = (chances < _LEVEL) & (moments.given_own_past > _ROUGH)
    if not suspect.any():
        return np.ones(m)
    signals = moments.news(np.append(moments.u[:, 0], moments.y[:, 1]), moments.v)
    news = unforeseen(moments.log, moments.sample, signals)
    suspect &= news[:m].var(axis=1) > _ROUGH
    return np.where(suspect, _score_tests(news[:m], news[m:], 4 + 2 * p), 1.0)


def _score_tests(inputs: Array, tested: Array, allowance: float = 0.0) -> Array:
    """Return, for each input (m, n), the p-value of having no correlation with any tested row.

    The test allows the variance to change, as it does for steps. Its chi-squared statistic is
    first lowered by ``allowance``.
    """
    from scipy.special import chdtrc

    totals = inputs @ tested.T
    spreads = np.array([(tested * u**2) @ tested.T for u in inputs])
    spreads += (RIDGE * spreads + ROUND_OFF**2) * np.eye(len(tested))
    weights = np.linalg.solve(spreads, totals[..., None])
    statistics = np.vecdot(totals, weights[..., 0]) - allowance
    return chdtrc(len(tested), np.maximum(statistics, 0))
