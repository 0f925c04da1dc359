"""Where a rehearsal starts: the loop's latest samples, and the load that they show."""

import numpy as np
import pandas as pd

from .. import checks
from ..checks import Array
from ..errors import DataError
from ..loop import Loop, status
from ..predict.onestep.equation import Equation
from .draws import Plants

RECENT = 40
"""The steps that show the present load: enough to average the noise, too few to span many loads."""

CLEAR = 3.0
"""A mean error of this many standard errors is a load. Noise gives that once in 370 times."""

_DOUBTED = "|".join([status.IMPLAUSIBLE, status.IMPLAUSIBLE_DISTURBANCE, status.FROZEN])
_CALM = 1.5  # at rest, an output scatters by about its one-step error; this leaves room for chance


def history(loop: Loop, equation: Equation) -> tuple[Array, Array]:
    """Return the last ``t_ini + 1`` samples (u, v, y), and up to `RECENT` windows of that length.

    Before its first known sample, the plant is taken to have been at rest. If the loop has
    feedthrough and has made a step, the last output is NaN: the plant has yet to give it. A window
    has its newest sample first.
    """
    lags = equation.lags.t_ini
    m, n_v, p = loop.predictor.law.layout.widths
    window = np.hstack(loop.window())

    # The record holds the samples that have left the window, with their raw readings.
    record = loop.record.tail(lags + RECENT + 1)
    samples = record.iloc[:, : m + n_v + p].to_numpy(copy=True)
    samples[record["status"].astype(str).str.contains(_DOUBTED), m:] = np.nan
    if loop.feedthrough:  # a row holds the output of the input in the row before
        samples[:-1, -p:] = samples[1:, -p:]
    known = np.vstack([samples[: max(len(samples) - len(window), 0)], window])
    known = pd.DataFrame(known).interpolate(limit_direction="both").to_numpy(copy=True)
    if not len(known) or np.isnan(known).any():
        raise DataError("loop has no past window and no reading, so the plant's state is unknown")
    if loop.feedthrough and loop.steps:
        known[-1, -p:] = np.nan
    latest = checks.held(known, lags + 1, len(known) - lags - 1)

    given = window[: max(len(window) - loop.steps, 0)]  # what is left of the loop's first window
    noise = np.linalg.norm(equation.noise, axis=1)
    held = len(given) > 1 and not np.ptp(given[:, :-p], axis=0).any()
    if held and (given[:, -p:].std(axis=0) <= _CALM * noise).all():  # at rest
        known = np.vstack([np.tile(given.mean(axis=0), (lags, 1)), known])
    ends = np.arange(lags, len(known))[-RECENT:]
    windows = known[ends[:, None] - np.arange(lags + 1)]
    return latest, windows[np.isfinite(windows).all(axis=(1, 2))]


def under_present_load(plants: Plants, windows: Array) -> Plants:
    """Shift the constant of each output that the fit misses clearly in these windows.

    Each plant gets the constant that explains the windows, so the load stays as it is now.
    """
    if not len(windows):
        return plants
    mean = windows.mean(axis=0)
    predicted = plants.constant + np.einsum("nkij,kj->ni", plants.terms, mean)
    misses = mean[0, -predicted.shape[1] :] - predicted
    errors = np.linalg.norm(plants.noise[0], axis=1) / np.sqrt(len(windows))
    loaded = np.abs(misses[0]) > CLEAR * errors
    return plants._replace(constant=plants.constant + loaded * misses)
