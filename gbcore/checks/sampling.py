"""Tell lost samples from jitter in a rising sequence of times. Files and indexes share this."""

import numpy as np

from .arrays import Array

GAP = 1.75
"""Steps. A longer silence has lost a sample, and a shorter one may be jitter."""

_SURE_GAP = 1.9  # steps; no stamp is so late, so a longer step is a gap whatever follows
_STRETCH = 20  # steps over which jitter averages out
_DRIFT = 0.12  # share of a step; if a stretch is off by more, the rate has changed


def usual_step(steps: Array) -> float:
    """Return the sample time of a clock that may have jitter and gaps, from its positive steps."""
    return float(steps[steps < GAP * np.quantile(steps, 0.5, method="lower")].mean())


def sample_strides(steps: Array, sample_time: float) -> Array:
    """Return by how many samples each row follows the row before it.

    A late stamp makes one step long and the next short, but leaves the rows around it in phase.
    A lost or an extra sample shifts all later rows.

    Parameters
    ----------
    steps : ndarray, shape (rows - 1,)
        The differences of the times, all positive.
    sample_time : float

    Returns
    -------
    ndarray, shape (rows - 1,)
        1 for the next sample, and k where k - 1 samples were lost. It is 0 where a row is out of
        step: too near the row before it, or at the start of a stretch with another rate.
    """
    ratio = steps / sample_time
    strides = np.rint(ratio)
    may_be_one = ratio < _SURE_GAP
    lag = np.append(0, np.cumsum(ratio - np.where(may_be_one, 1, strides)))
    for i in np.flatnonzero(may_be_one & (strides != 1)):
        shift = lag[i + 1 : i + 4].mean() - lag[max(i - 2, 0) : i + 1].mean()  # three rows a side
        if abs(shift) < 0.5:
            strides[i] = 1
    single = np.flatnonzero(strides == 1)
    stretches = np.resize(single, (len(single) // _STRETCH, _STRETCH))
    drifts = abs(ratio[stretches].mean(axis=1) - 1) > _DRIFT
    strides[stretches[drifts, 0]] = 0
    return strides
