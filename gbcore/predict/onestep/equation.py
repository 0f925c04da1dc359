"""The posterior of the one-step equation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from ...checks import Array
from ..factor import ROUND_OFF, lower_root
from .evidence import whitener
from .lags import Lags

_ODDS = 20.0  # in favour of an exact integrator, where the estimate is one
_SHARP = 0.01  # beyond this standard error of the sum, those odds fall in proportion
_NO_PULL = 10.0  # standard errors from an integrator, at which those odds have fallen below 1e-20


@dataclass(eq=False)
class Equation:
    """``y = theta @ x + noise @ e``, with standard normal e; x is a window of one step less y."""

    lags: Lags
    weight: float  # the number of windows behind it
    theta: Array  # (p, free), the estimate
    mean: Array  # (p, free), the mean of the Gaussian posterior, before `_towards_integrators`
    noise: Array  # (p, p), lower triangular; a column is zero if it adds no noise
    scales: Array  # (p, d), the unit of each of the d coefficients that are in use
    information: Array  # (p, d, d), upper-triangular roots of their precision, in those units
    basis: Array | None = None  # (free, d), from those to theta; None if they are `Lags.columns`

    @cached_property
    def roots(self) -> Array:
        """G of shape (p, free, d): row i of theta errs by ``G[i] @ z`` times its noise's std.

        Here z is standard normal. The z of two outputs are taken to be correlated as their noises
        are, which is exact where the data outweigh the prior.
        """
        roots = np.zeros((*self.theta.shape, self.scales.shape[1]))
        for i in np.flatnonzero(self.noise.any(axis=1)):
            factor = self.information[i]
            inverse = lapack.dtrtri(factor * np.sign(np.diag(factor))[:, None])[0]
            inverse *= self.scales[i][:, None]
            if self.basis is None:
                roots[i, self.lags.columns] = inverse
            else:
                roots[i] = self.basis @ inverse
        return roots

    @property
    def terms(self) -> Array:
        """The estimate by lag, shape (t_ini + 1, p, m + n_v + p); see `Layout.by_lag`."""
        return self.lags.layout.by_lag(self.theta)

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw ``noise`` (count, p, p), and then ``theta`` (count, p, free) under that noise."""
        p, d = self.scales.shape
        noise = np.sqrt(self.weight / rng.chisquare(self.weight, (count, p, 1))) * self.noise
        errors = noise @ rng.standard_normal((count, p, d))
        return self.theta + np.einsum("ifd,nid->nif", self.roots, errors), noise

    def on_levels(self, lags: Lags, pole: float, means: Array) -> "Equation":
        """Return this equation on ``s[t] - pole * s[t - 1]`` as one on the signals s themselves.

        A pole of 1 gives the equation as it was fitted. With any other, the constant is the one
        under which the ``means`` of a window fit.
        """
        free = self.lags.free
        F = lags.filter(pole)
        basis = F[: lags.free, :free].copy()
        fixed = -F[: lags.free, free:].T
        if pole != 1:
            basis[0] = -means[1:] @ F[1:, :free]
            fixed[:, 0] = means[1:] @ F[1:, free:]
        theta, mean = (fixed + each @ basis.T for each in (self.theta, self.mean))
        return replace(self, lags=lags, theta=theta, mean=mean, basis=basis[:, self.lags.columns])


@lru_cache(maxsize=4)  # for a loop that learns; with more outputs, making the rows takes no share
def _prior_rows(lags: Lags, smooth_inputs: bool, rho: float) -> Array:
    """Return the prior as rows of a regression on `Lags.columns`, whose target stands last."""
    linked = lags.linked * (smooth_inputs | ~lags.is_input[lags.used])
    return np.pad(whitener(linked, rho), (int(lags.offset), 1))


def solve(
    factor: Array,
    weight: float,
    lags: Lags,
    prior: tuple[Array | None, Array, Array],
    smooth_inputs: bool,
    integrators: bool,
) -> Equation:
    """Return the posterior: least squares on the data, with the prior as further rows.

    Parameters
    ----------
    factor, weight, lags
        The data, as in `OneStep`.
    prior : (centre, spread, rho)
        As in `OneStep`.
    smooth_inputs : bool
        If False, the prior takes an input's lags as independent, and so blurs no dead time.
    integrators : bool
        Whether to move the estimate `_towards_integrators`.
    """
    centre, spread, rho = prior
    columns = lags.columns
    p = lags.p
    free = lags.free
    d = len(columns)
    scales = spread[:, columns]
    scales[:, : int(lags.offset)] = 1.0
    mean = np.zeros((p, free)) if centre is None else centre.copy()
    regressors = factor[:, columns]
    targets = factor[:, free:] - factor[:, :free] @ mean.T
    information = np.empty((p, d, d))
    totals = np.empty(p)
    for i in range(p):
        data = np.empty((len(factor), d + 1), order="F")
        np.multiply(regressors, scales[i], out=data[:, :d])
        data[:, d] = targets[:, i]
        rows = _prior_rows(lags, smooth_inputs, float(rho[i]))
        both = lapack.dtpqrt(0, min(d, 8), rows, data, overwrite_b=True)[0]
        information[i] = both[:d, :d]
        totals[i] = abs(both[d, d])
        change = lapack.dtrtrs(both[:d, :d], both[:d, d])[0]
        mean[i, columns] += scales[i] * change

    # The residuals give the noise's correlations. Its size counts the prior's rows too, which
    # makes up for the noise that the coefficients have absorbed.
    residuals = factor[:, free:] - factor[:, :free] @ mean.T
    sizes = np.hypot.reduce(residuals)
    noisy = sizes > 10 * ROUND_OFF * np.hypot.reduce(factor[:, free:])
    stds = noisy * totals / math.sqrt(weight)
    noise = stds[:, None] if p == 1 else lower_root((residuals * stds / (sizes + ~noisy)).T)

    theta = mean.copy()
    sums = lags.sums[:, -p:]
    for i in range(p):
        if integrators and noisy[i]:
            unit = stds[i] * scales[i]
            gaps = mean[i] @ sums
            gaps[i] -= 1
            change = _towards_integrators(information[i], unit[:, None] * sums[columns], gaps, i)
            theta[i, columns] += unit * change
    return Equation(lags, weight, theta, mean, noise, scales, information)


def _towards_integrators(information: Array, sums: Array, gaps: Array, own: int) -> Array:
    """Return the change in one output's coefficients for the chance that the plant integrates.

    An integrator has ``Σ_k A_k = I``. On a short log a regression misses that by a little, always
    towards a plant that returns to the mean of the log, and a controller then settles in the wrong
    place. So each entry of the sum is averaged over two hypotheses: that it is exactly the
    integrator's, and that it is free. An entry that misses by 4 standard errors hardly moves.
    """
    directions = lapack.dtrtrs(information, sums, trans=True)[0]
    covariance = directions.T @ directions
    pulls = np.zeros(len(gaps))
    for j in (own, *range(own), *range(own + 1, len(gaps))):
        gap = gaps[j] + covariance[j] @ pulls
        variance = covariance[j, j] + 1e-300
        if gap**2 < _NO_PULL**2 * variance:
            odds = _ODDS * math.exp(-(gap**2) / variance / 2)
            if j == own:  # a vague estimate near 1 is weak evidence
                odds *= min(1.0, _SHARP / math.sqrt(variance))
            pulls[j] = -odds / (1 + odds) * gap / variance
    return lapack.dtrtrs(information, directions @ pulls)[0]
