"""The prior of the one-step equation: coefficients that are smooth and fade with their lag."""

from dataclasses import replace

import numpy as np

from ...checks import Array, Index
from ..factor import ROUND_OFF, echelon
from .evidence import MarginalLikelihood
from .lags import Lags
from .past import SHORT_DELAY, SPARE_WINDOWS, first_effects

# Where the search begins: the rate of fading, rho, and the log of a factor on all scales.
_STARTS = ((0.5, 0.3, 0.0), (0.06, 0.95, -2.0), (0.05, 0.0, 0.0))
_RISE = 0.7  # before a dead time ends, the spread falls by this exponent with each step back
_DEEPEST = 4.0  # and by this exponent at most, so that a wrong dead time can still be overruled
_EARLIER, _LATER = 10, 2  # lags tried around a guessed dead time; a slow rise makes the guess late
_QUIETEST = 1e-6  # the least noise that the scales are centred on, as a share of the output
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
    top = np.asarray(np.linalg.qr(factor[int(lags.offset) :, columns] / scale, mode="r"))
    rows, pivots = echelon(top)
    rank = np.searchsorted(pivots, d)
    sizes = np.linalg.norm(factor[:, lags.free :], axis=0) / scale[d:]
    exact = np.linalg.norm(rows[rank:, d:], axis=0) <= ROUND_OFF * sizes
    guesses = first_effects(factor, count, lags)

    spread = np.zeros((lags.p, lags.free))
    rho = np.zeros(lags.p)
    for i in range(lags.p):
        if exact[i] and rank + SPARE_WINDOWS <= count:
            # This prior is so wide that it only picks one of the exact solutions.
            spread[i, used] = 1 / (ROUND_OFF * np.sqrt(count) * scale[:d])
            continue
        own = np.zeros((d + 1, d + 1), order="F")
        own[:d] = top[:d, np.r_[:d, d + i]]
        own[d, d] = np.linalg.norm(top[d:, d + i])
        evidence = _evidence(own, count, lags, i)
        minima = evidence.search(_starts(evidence))
        if (guesses[i] > SHORT_DELAY).any():
            delayed, lower, other = _with_dead_times(evidence, lags, guesses[i])
            if lower < minima[0][0]:
                evidence, minima = delayed, [(lower, other)]
        spread[i, used], rho[i] = evidence.mixture(minima)
        spread[i, used] /= scale[:d]
    return spread, rho


def _evidence(factor: Array, count: float, lags: Lags, output: int) -> MarginalLikelihood:
    """Set up the search for one output, on channels of unit variance.

    The inputs share a scale, as do the disturbances and the other outputs, and each channel may
    depart from it. So may the terms of lag 0, and the output's own last value.
    """
    channel, lag = lags.channel[lags.used], lags.lag[lags.used]
    first_output = lags.m + lags.n_v
    own = channel == first_output + output
    kinds = [channel < lags.m, (channel >= lags.m) & (channel < first_output), own]
    kinds += [(channel >= first_output) & ~own]
    singles = [channel == c for c in range(lags.q) if c != first_output + output]
    special = [lag == 0, own & (lag == 1)]
    groups = np.array(kinds + singles + special, dtype=float).T

    # Coefficients of order 1 are this many times the noise that a short equation leaves.
    short = np.flatnonzero(own & (lag <= 2))
    rest = np.asarray(np.linalg.qr(factor[:, np.r_[short, -1]], mode="r"))[-1, -1]
    level = -np.log(max(abs(rest) / np.sqrt(count), _QUIETEST))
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


def _with_dead_times(
    evidence: MarginalLikelihood, lags: Lags, guess: Index
) -> tuple[MarginalLikelihood, float, Array]:
    """Let the inputs' coefficients begin late; return that problem, its cost and its solution.

    The cost includes a price for each dead time, since it is one choice among many lags.
    """
    channel, lag = lags.channel[lags.used], lags.lag[lags.used]

    def beginning(onsets: Index) -> MarginalLikelihood:
        onset = np.append(onsets, 1)[np.minimum(channel, len(onsets))]
        early = np.where(onset > 1, np.maximum(onset - lag, 0), 0)
        shift = np.maximum(-_RISE * early, -_DEEPEST)
        return replace(evidence, age=np.maximum(lag - onset, 0.0), shift=shift)

    price = 2 * np.log(lag.max()) + 2
    onsets = np.where(guess > SHORT_DELAY, guess, 1)
    h = beginning(onsets).search(_starts(evidence)[:2])[0][1]
    for j in np.flatnonzero(onsets > 1):
        earliest = max(2, onsets[j] - _EARLIER)
        latest = min(onsets[j] + _LATER, lag.max())
        options = np.r_[1, earliest : latest + 1]
        costs = [
            beginning(np.where(np.arange(len(onsets)) == j, option, onsets)).cost(h)[0]
            + price * (option > 1)
            for option in options
        ]
        onsets[j] = options[np.argmin(costs)]
    cost, h = beginning(onsets).search([h])[0]
    return beginning(onsets), cost + price * np.sum(onsets > 1), h
