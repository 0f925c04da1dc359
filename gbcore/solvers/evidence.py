"""Linear regression under a Gaussian prior, whose shape maximises the marginal likelihood.

The coefficients are ``theta = spread * phi``. In units of the noise, ``phi`` is a set of chains of
unit variance, in which neighbours have the correlation ``rho``. With a spread that fades along
each chain, this is the diagonal-correlated kernel.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..checks import Array


def whitener(linked: Array, rho: float) -> Array:
    """Return the upper-triangular W for which ``W @ phi`` is white.

    ``linked[i]`` is 1 where entries i and i + 1 belong to one chain, and 0 elsewhere.
    """
    size, near = len(linked), rho * linked
    gain = 1 / np.sqrt(1 - near**2)
    W = np.zeros((size, size), order="F")
    W.flat[:: size + 1], W.flat[1 :: size + 1] = gain, -(near * gain)[:-1]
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
        return np.exp(np.clip(exponent, -60, 60)), float(np.tanh(h[1]))

    def cost(self, h: Array) -> tuple[float, Array]:
        """Return -2 log likelihood with the noise variance profiled out, and its gradient."""
        (spread, rho), d = self.prior(h), len(self.age)
        W = whitener(np.append(self.linked, 0), rho)
        W[d, d] = 0.0
        data = self.factor * np.append(spread, 1)
        T = lapack.dtpqrt(d + 1, min(d + 1, 16), W, data, overwrite_a=True, overwrite_b=True)[0]
        links, z = self.linked.sum(), (h - self.mean) / self.std
        logs = np.log(np.abs(np.diag(T)) + 1e-150)
        cost = 2 * (self.count * logs[d] + logs[:d].sum()) + links * np.log1p(-(rho**2)) + z @ z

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
        by_rho = 2 * link @ (rho * (own[:-1] + own[1:]) - (1 + rho**2) * cross) - 2 * rho * links
        by_rate = -np.exp(h[0]) * self.age @ by_spread
        return cost, np.concatenate([[by_rate, by_rho], by_spread @ self.groups]) + 2 * z / self.std

    def search(self, starts: list[Array]) -> list[tuple[float, Array]]:
        """Return the cost and h of each minimum that descents from ``starts`` find, best first."""
        from scipy.optimize import minimize

        bounds = [(-7.0, 1.5), (-2.5, 4.0)] + [(-30.0, 30.0)] * self.groups.shape[1]
        base = self.cost(starts[0])[0]  # so that the tolerance does not depend on units

        def shifted(h: Array) -> tuple[float, Array]:
            cost, gradient = self.cost(h)
            return cost - base, gradient

        options = {"maxiter": 80, "ftol": 1e-7, "gtol": 0.02}
        results = [
            minimize(shifted, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for start in starts
        ]
        minima: list[tuple[float, Array]] = []
        for result in sorted(results, key=lambda result: result.fun):
            if all(np.abs(result.x - h).max() > 0.2 for _, h in minima):
                minima.append((result.fun + base, result.x))
        return minima

    def mixture(self, minima: list[tuple[float, Array]]) -> tuple[Array, float]:
        """Return the `prior` averaged over these minima, each weighted by its likelihood.

        On a short log two minima can be equally likely. The narrower one alone would claim to know
        coefficients that the other leaves open.
        """
        weights = np.exp([(minima[0][0] - cost) / 2 for cost, _ in minima])
        spreads, rhos = zip(*(self.prior(h) for _, h in minima), strict=True)
        variance = np.average(np.square(spreads), axis=0, weights=weights)
        return np.sqrt(variance), float(np.average(rhos, weights=weights))
