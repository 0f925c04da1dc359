"""Where a rehearsal starts: the loop's latest samples, and the load that they show."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..checks import Array
from ..errors import DataError
from ..loop import Loop
from ..onestep.equation import Equation
from .draws import Plants

RECENT = 40
"""The steps that show the present load: enough to average the noise, too few to span many loads."""

CLEAR = 3.0
"""A mean error of this many standard errors is a load. Noise gives that once in 370 times."""


def history(loop: Loop, lags: int) -> tuple[Array, Array]:
    """Return the last ``lags + 1`` samples (u, v, y), and up to `RECENT` windows of that length.

    Before its first known sample, the plant is taken to have been at rest. If the loop has
    feedthrough and has made a step, the last output is NaN: the plant has yet to give it.
    """
    window, p = np.hstack(loop.window()), loop.predictor.p
    recorded = np.empty((0, window.shape[1]))
    if loop.steps:
        recorded = loop.record.iloc[-(lags + RECENT + 1) :, : window.shape[1]].to_numpy(copy=True)
        if loop.feedthrough:  # a row holds the output of the input in the row before
            recorded[:, -p:] = np.vstack([recorded[1:, -p:], np.full(p, np.nan)])
            window[-1:, -p:] = np.nan
    known = np.vstack([recorded[: max(len(recorded) - len(window), 0)], window])
    if not len(known):
        raise DataError("loop has no past window and has made no step, so its state is unknown")

    latest = known[np.maximum(np.arange(-lags - 1, 0) + len(known), 0)]
    for row in range(lags - 1, -1, -1):  # a reading that was missing takes the next one's value
        latest[row] = np.where(np.isnan(latest[row]), latest[row + 1], latest[row])
    if len(known) > lags + 1:
        windows = sliding_window_view(known, lags + 1, axis=0).swapaxes(1, 2)[-RECENT:]
    elif np.ptp(known[:, :-p], axis=0).any():
        windows = np.empty((0, *latest.shape))
    else:  # the inputs have stood still, so each sample is a steady state with noise
        windows = np.repeat(known[:, None], lags + 1, axis=1)
    return latest, windows[np.isfinite(windows).all(axis=(1, 2))]


def under_present_load(plants: Plants, equation: Equation, windows: Array) -> Plants:
    """Shift the constant of each output that the fit misses clearly in these windows.

    Each plant gets the constant that explains the windows, so the load stays as it is now.
    """
    if not len(windows):
        return plants
    mean, fit, lags = windows.mean(axis=0)[::-1], Plants.fitted(equation), equation.lags

    def misses(some: Plants) -> Array:
        return mean[0, -lags.p :] - some.constant - np.einsum("nkij,kj->ni", some.terms, mean)

    regressors = np.r_[1.0, mean[lags.lag[1 : lags.free], lags.channel[1 : lags.free]]]
    shares = 1 / len(windows) + ((regressors @ equation.roots) ** 2).sum(axis=1)
    errors = np.linalg.norm(equation.noise, axis=1) * np.sqrt(shares)
    loaded = np.abs(misses(fit)[0]) > CLEAR * errors
    return replace(plants, constant=plants.constant + loaded * misses(plants))
