"""The prior of the one-step equation: coefficients that are smooth and fade with their lag."""

from dataclasses import replace

import numpy as np

from ...checks import Array, Index
from ...display import with_progress
from ..factor import ROUND_OFF, echelon
from .evidence import MarginalLikelihood
from .lags import Lags
from .past import SHORT_DELAY, SPARE_WINDOWS, first_effects

# Where the search begins: the rate of fading, rho, and the log of a factor on all scales.
_STARTS = ((0.5, 0.3, 0.0), (0.06, 0.95, -2.0), (0.05, 0.0, 0.0))
_RISE = 0.7  # before a dead time ends, the spread falls by this exponent with each step back
_DEEPEST = 4.0  # and by this exponent at most, so that a wrong dead time can still be overruled
_QUIETEST = 1e-6  # the least noise that the scales are centred on, as a share of the output
_LARGE = 1e6  # outputs times coefficients squared, from which the search takes seconds
# The normal prior of the prior's own parameters, as (mean, standard deviation).
_LOG_RATE = np.log(0.2), 2.0  # the coefficients fade within about five lags
_ARTANH_RHO = 0.5, 2.0  # neighbouring lags are somewhat alike
_KIND = -1.0, 2.5  # a kind of channel has coefficients of about a third
_CHANNEL = 0.0, 0.7  # one channel departs from its kind by a factor of about two
_LAG_0, _OWN_LAST = (0.0, 2.0), (0.0, 1.0)  # these terms depart further


def choose_prior(factor: Array, count: float, lags: Lags) -> tuple[Array, Array]:
    """Return the prior under which the data are most likely, for each output on its own.

    Returns
    -------
    spread : ndarray, shape (p, free)
        Each coefficient's standard deviation over that of the noise; 0 for the constant, whose
        prior is flat, and for a regressor that is left out.
    rho : ndarray, shape (p,)
        The correlation between neighbouring lags of one channel.
    """
    used = lags.used
    d = len(used)
    columns = np.r_[used, lags.free : lags.size]
    scale = lags.units(factor)[lags.channel[columns]]
    count -= lags.offset
    R = echelon(factor[int(lags.offset) :, columns] / scale)
    sizes = np.linalg.norm(factor[:, lags.free :], axis=0) / scale[d:]
    errors = np.linalg.norm(R[d:, d:], axis=0)
    shows_noise = np.count_nonzero(R.diagonal()[:d]) + SPARE_WINDOWS <= count
    guesses = first_effects(factor, count, lags)

    spread = np.zeros((lags.p, lags.free))
    rho = np.zeros(lags.p)
    for i in with_progress(range(lags.p), "fitting", lags.p * d**2 > _LARGE):
        if shows_noise and errors[i] <= ROUND_OFF * sizes[i]:
            # This prior is so wide that it only picks one of the exact solutions.
            spread[i, used] = 1 / (ROUND_OFF * np.sqrt(count) * scale[:d])
            continue
        own = np.asfortranarray(R[: d + 1, np.r_[:d, d + i]])
        own[d, d] = errors[i]
        evidence = _evidence(own, count, lags, i)
        starts = _starts(evidence)
        minima = evidence.search(starts)
        if (late := guesses[i] > SHORT_DELAY).any():
            delayed = _with_dead_times(evidence, lags, np.where(late, guesses[i], 1))
            best = delayed.search(starts[:2])[:1]
            # Each dead time has a price, since it is one choice among many lags.
            price = 2 * np.log(lags.t_ini) + 2
            if best[0][0] + price * late.sum() < minima[0][0]:
                evidence, minima = delayed, best
        spread[i, used], rho[i] = evidence.mixture(minima)
        spread[i, used] /= scale[:d]
    return spread, rho


def _evidence(factor: Array, count: float, lags: Lags, output: int) -> MarginalLikelihood:
    """Set up the search for one output, on channels of unit variance.

    The inputs share a scale, as do the disturbances and the other outputs, and each channel may
    depart from it. So may the terms of lag 0, and the output's own last value.
    """
    channel = lags.channel[lags.used]
    lag = lags.lag[lags.used]
    first_output = lags.m + lags.n_v
    own = channel == first_output + output
    kinds = [channel < lags.m, (channel >= lags.m) & (channel < first_output), own]
    kinds += [(channel >= first_output) & ~own]
    singles = [channel == c for c in range(lags.q) if c != first_output + output]
    special = [lag == 0, own & (lag == 1)]
    groups = np.array(kinds + singles + special, dtype=float).T

    # Coefficients of order 1 are this many times the noise that a short equation leaves.
    short = np.flatnonzero(own & (lag <= 2))
    rest = echelon(factor[:, np.r_[short, -1]])[-1, -1]
    level = -np.log(max(rest / np.sqrt(count), _QUIETEST))
    scales = [(level + _KIND[0], _KIND[1])] * len(kinds) + [_CHANNEL] * len(singles)
    mean, std = np.transpose([_LOG_RATE, _ARTANH_RHO, *scales, _LAG_0, _OWN_LAST])
    age = np.maximum(lag - 1.0, 0)
    return MarginalLikelihood(factor, count, lags.linked, age, groups, mean, std)


def _starts(evidence: MarginalLikelihood) -> list[Array]:
    shared = evidence.mean[2:6]
    departures = evidence.mean[6:]
    return [
        np.r_[np.log(rate), np.arctanh(rho), shared + change, departures]
        for rate, rho, change in _STARTS
    ]


def _with_dead_times(evidence: MarginalLikelihood, lags: Lags, onsets: Index) -> MarginalLikelihood:
    """Return the search for a prior under which each input's coefficients begin at its onset."""
    onset = np.append(onsets, 1)[np.minimum(lags.channel[lags.used], lags.m)]
    age = lags.lag[lags.used] - onset
    shift = np.clip(_RISE * age, -_DEEPEST, 0.0) * (onset > 1)
    return replace(evidence, age=np.maximum(age, 0.0), shift=shift)
