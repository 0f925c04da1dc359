"""Synthetic weather for the building, and forecasts of it."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from .. import checks

ANOMALY_POLE = 0.99  # for each half hour, so that a departure fades over about two days
ARRAYS_AT_ONCE = 5  # of the result's size, while it is computed


def outdoor_temperature(
    steps: int,
    mean: float = 10.0,
    swing: float = 5.0,
    trend: float = 0.0,
    anomaly: float = 0.0,
    seed: Any = 0,
) -> NDArray:
    """Return an outdoor temperature in °C, (steps, 1), every half hour from midnight on.

    Parameters
    ----------
    steps : int
        Number of half hours.
    mean, trend : float
        The daily mean at the start, in °C, and its rise in K a day.
    swing : float
        Amplitude of the daily cycle in K. It is coldest at 03:00 and warmest at 15:00.
    anomaly : float
        Standard deviation in K of a random departure that fades over about two days.
    seed : int or numpy.random.Generator
        Seeds that departure.
    """
    checks.require_room(ARRAYS_AT_ONCE * checks.integer("steps", steps, 1), steps=steps)
    checks.numbers("(mean, swing, trend, anomaly)", [mean, swing, trend, anomaly])
    departure = checks.generator(seed).standard_normal(steps)
    departure[1:] *= np.sqrt(1 - ANOMALY_POLE**2)
    for t in range(1, steps):
        departure[t] += ANOMALY_POLE * departure[t - 1]
    days = np.arange(steps) / 48
    cycle = np.cos(2 * np.pi * (days - 15 / 24))
    return (mean + trend * days + swing * cycle + anomaly * departure)[:, None]


def forecast(v: ArrayLike, t_f: int, error: float = 0.3, seed: Any = 0) -> NDArray:
    """Return forecasts of a signal, with the paper's cumulative error.

    The error of the k-th entry of a forecast is the sum of k independent Gaussian increments,
    drawn afresh for each forecast.

    Parameters
    ----------
    v : array_like
        The true signal, (T, n_v) or (T,).
    t_f : int
        Length of each forecast.
    error : float
        Standard deviation of one increment.
    seed : int or numpy.random.Generator
        Seeds the increments.

    Returns
    -------
    ndarray
        Shape (T - t_f + 1, t_f, n_v). Entry ``[t, j]`` is known at t, for time t + j.
    """
    signal = checks.matrix("v", v, None, None)
    t_f = checks.integer("t_f", t_f, 1, len(signal))
    checks.number("error", error, ends="[)")
    truth = sliding_window_view(signal, t_f, axis=0).swapaxes(1, 2)
    checks.require_room(ARRAYS_AT_ONCE * truth.size, t_f=t_f)
    return truth + error * checks.generator(seed).standard_normal(truth.shape).cumsum(axis=1)
