"""Linear regression under a Gaussian prior, whose shape maximises the marginal likelihood.

The coefficients are ``theta = spread * phi``. In units of the noise, ``phi`` is a set of chains of
unit variance, in which neighbours have the correlation ``rho``. With a spread that fades along
each chain, this is the diagonal-correlated kernel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...checks import Array

# The box of the search. The coefficients fade within 0.2 to 1,100 lags, the correlation of
# neighbours is between -0.99 and 0.999, and the scales span all that double precision can tell.
_LOG_RATE = (-7.0, 1.5)
_ARTANH_RHO = (-2.5, 4.0)
_LOG_SCALE = (-30.0, 30.0)
_LOG_SPREAD = 60.0  # the limit on either side, so that squares and products cannot overflow
_DISTINCT = 0.2  # two minima are the same if no entry of h differs by more
# With more parameters than this, which is from 10 channels on, the search is slow unless it undoes
# the overlap of the scales, and the factorisation in each step takes nearly all of the time.
_FEW_PARAMETERS = 16
_PLENTY = 3  # observations for each coefficient, at which such a search needs one start only
_TYPICAL_RATE = 0.3  # of fading; it only scales the steps of that search
# A slope of 0.02 in a logarithm changes the likelihood by a percent over a factor of e.
_LBFGS = {"maxiter": 80, "ftol": 1e-7, "gtol": 0.02}
# The normal equations lose as many digits as a column's unexplained share of squares is below 1.
_LEAST_UNEXPLAINED = 1e-6


def whitener(linked: Array, rho: float) -> Array:
    """Return the upper-triangular W for which ``W @ phi`` is white.

    ``linked[i]`` is 1 where entries i and i + 1 belong to one chain, and 0 elsewhere.
    """
    size = len(linked)
    near = rho * linked
    gain = 1 / np.sqrt(1 - near**2)
    W = np.zeros((size, size), order="F")
    W.flat[:: size + 1] = gain
    W.flat[1 :: size + 1] = -(near * gain)[:-1]
    return W


@dataclass(frozen=True)
class MarginalLikelihood:
    """The marginal likelihood of one regression, as a function of the prior's parameters.

    These are ``h = (log rate, artanh rho, scales…)``, and
    ``log spread = shift + groups @ scales - rate * age``. Each has a normal prior of its own.
    """

    factor: Array  # (d + 1, d + 1), upper triangular; the target is its last column
    count: float  # the number of observations
    linked: Array  # (d,), as in `whitener`
    age: Array  # (d,)
    groups: Array  # (d, len(h) - 2)
    mean: Array  # of h
    std: Array  # of h
    shift: Array | float = 0.0  # (d,)

    def prior(self, h: Array) -> tuple[Array, float]:
        """Return the spread (d,) and rho."""
        exponent = self.shift + self.groups @ h[2:] - np.exp(h[0]) * self.age
        return np.exp(np.clip(exponent, -_LOG_SPREAD, _LOG_SPREAD)), float(np.tanh(h[1]))

    def cost(self, h: Array) -> tuple[float, Array]:
        """Return -2 log likelihood with the noise variance profiled out, and its gradient."""
        spread, rho = self.prior(h)
        T = self._by_cholesky(spread, rho) if len(h) > _FEW_PARAMETERS else None
        return self._cost_from(h, self._by_qr(spread, rho) if T is None else T)

    def _by_qr(self, spread: Array, rho: float) -> Array:
        """Return the triangular factor of the regression on phi, with the prior as further rows."""
        size = len(self.factor)
        W = whitener(np.append(self.linked, 0), rho)
        W[-1, -1] = 0.0
        data = self.factor * np.append(spread, 1)
        return lapack.dtpqrt(size, min(size, 16), W, data, overwrite_a=True, overwrite_b=True)[0]

    @cached_property
    def _gram(self) -> Array:
        return np.asfortranarray(self.factor.T @ self.factor)

    def _by_cholesky(self, spread: Array, rho: float) -> Array | None:
        """Return the same in a third of the time, or None if that would lose too many digits."""
        scale = np.append(spread, 1)
        at = np.arange(len(spread))
        normal = self._gram * scale
        normal *= scale[:, None]
        link = self.linked / (1 - rho**2)  # the prior's precision W'W is tridiagonal
        normal[at, at] += 1 + rho**2 * (link + np.roll(link, 1))
        normal[at[:-1], at[1:]] -= rho * link[:-1]
        squares = normal.diagonal().copy()
        T, failed = lapack.dpotrf(normal, overwrite_a=True)
        return None if failed or (T.diagonal() ** 2 < _LEAST_UNEXPLAINED * squares).any() else T

    def _cost_from(self, h: Array, T: Array) -> tuple[float, Array]:
        """Return `cost` from that factor, which is overwritten."""
        rho = float(np.tanh(h[1]))
        d = len(self.age)
        links = self.linked.sum()
        z = (h - self.mean) / self.std
        logs = np.log(np.abs(np.diag(T)) + 1e-150)
        misfit = 2 * (self.count * logs[d] + logs[:d].sum())
        cost = misfit + links * np.log1p(-(rho**2)) + z @ z

        # The rows of `root` give the posterior second moments of phi, in units of the noise.
        T[d, d] = np.exp(logs[d]) / np.sqrt(self.count)
        root = lapack.dtrtri(T, overwrite_c=True)[0][:d]
        own = np.einsum("ij,ij->i", root, root)
        link = self.linked[:-1] / (1 - rho**2)
        cross = np.einsum("ij,ij->i", root[:-1], root[1:])
        pull = own.copy()  # the diagonal of W'W times the second moments
        pull[:-1] += link * rho * (rho * own[:-1] - cross)
        pull[1:] += link * rho * (rho * own[1:] - cross)
        by_spread = 2 * (1 - pull)
        by_link = rho * (own[:-1] + own[1:]) - (1 + rho**2) * cross
        by_rho = 2 * link @ by_link - 2 * rho * links
        by_rate = -np.exp(h[0]) * self.age @ by_spread
        gradient = np.concatenate([[by_rate, by_rho], by_spread @ self.groups]) + 2 * z / self.std
        return cost, gradient

    def search(self, starts: list[Array]) -> list[tuple[float, Array]]:
        """Return the cost and h of each minimum that descents from ``starts`` find, best first."""
        if len(starts[0]) > _FEW_PARAMETERS and self.count > _PLENTY * len(self.age):
            starts = starts[:1]
        base = self.cost(starts[0])[0]
        found = [self._descend(start, base) for start in starts]
        minima: list[tuple[float, Array]] = []
        for cost, h in sorted(found, key=lambda minimum: minimum[0]):
            if all(np.abs(h - other).max() > _DISTINCT for _, other in minima):
                minima.append((cost, h))
        return minima

    def _descend(self, start: Array, base: float) -> tuple[float, Array]:
        """Run L-BFGS on the cost less ``base``, so that its tolerance does not depend on units."""
        from scipy.optimize import minimize

        box = np.array([_LOG_RATE, _ARTANH_RHO] + [_LOG_SCALE] * self.groups.shape[1])
        wide = len(start) > _FEW_PARAMETERS
        root = self._curvature_root() if wide else np.eye(len(start))
        to_h = lapack.dtrtri(root)[0]

        def shifted(z: Array) -> tuple[float, Array]:
            cost, gradient = self.cost(np.clip(to_h @ z, *box.T))
            return cost - base, gradient @ to_h

        bounds = None if wide else box
        found = minimize(
            shifted, root @ start, jac=True, method="L-BFGS-B", bounds=bounds, options=_LBFGS
        )
        return found.fun + base, np.clip(to_h @ found.x, *box.T)

    def _curvature_root(self) -> Array:
        """Return the triangular root of the cost's Hessian if the data fixed every coefficient."""
        slopes = np.column_stack([_TYPICAL_RATE * self.age, 0 * self.age, self.groups])
        hessian = 2 * slopes.T @ slopes + np.diag(2 / self.std**2)
        hessian[1, 1] += self.linked.sum()
        return np.linalg.cholesky(hessian).T

    def mixture(self, minima: list[tuple[float, Array]]) -> tuple[Array, float]:
        """Return the `prior` averaged over these minima, each weighted by its likelihood.

        On a short log two minima can be equally likely. The narrower one alone would claim to know
        coefficients that the other leaves open.
        """
        weights = np.exp([(minima[0][0] - cost) / 2 for cost, _ in minima])
        spreads, rhos = zip(*(self.prior(h) for _, h in minima), strict=True)
        variance = np.average(np.square(spreads), axis=0, weights=weights)
        return np.sqrt(variance), float(np.average(rhos, weights=weights))
