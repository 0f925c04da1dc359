"""The one-step equation, unrolled to the predictive distribution over a horizon."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ...checks import Array
from ...errors import DataError
from ..factor import absorb, lower_root
from ..law import Law, read_only
from ..windows import Layout
from .equation import Equation

# The coefficients are integrated out. What is fitted is the constant and about five parameters of
# the prior's shape, and on a very short log these take at most a quarter of the windows.
_FITTED = 6.0
_FITTED_SHARE = 0.25
_LARGEST_RESPONSE = 1e100  # its square, times the squares of the signals' units, must not overflow
_CHUNK = 500_000  # numbers that are formed at once for a group of windows, so they stay in cache
# The weights of `_by_products` pay for so many windows, and fill 80 MB for so many predictions.
_MANY_WINDOWS = 64
_MOST_PREDICTIONS = 500
_GROUP = 16  # errors whose products are formed at once; more would form too many of them twice


class Unrolled(Law):
    """The law that an `Equation` implies.

    Written for all steps at once, the equation is ``y_f = Φ_w w + Φ_y y_f + r``, where r stacks its
    errors and Φ_y is strictly lower triangular. So ``H = (I - Φ_y)⁻¹`` and ``M = H Φ_w``.

    To first order, an error δθ of the coefficients acts as one more error ``δθ x`` of the equation
    at each step, where x are that step's regressors (the delta method). Two such errors have the
    product of their ``z = x @ Equation.roots`` as covariance, times that of their outputs' noises.

    Parameters
    ----------
    equation : Equation
    layout : Layout
    outlook : (G, F), optional
        How forecasts err, from `forecasts.outlook`.
    """

    def __init__(
        self, equation: Equation, layout: Layout, outlook: tuple[Array, Array] | None = None
    ) -> None:
        self.equation = equation
        self.layout = layout
        self.outlook = outlook
        self.weight = equation.weight
        self.feedthrough = equation.lags.feedthrough
        self.rank = min(_FITTED, _FITTED_SHARE * self.weight)
        t_f, p = layout.t_f, equation.lags.p
        k = t_f * p
        self._places = equation.lags.places(t_f)
        phi: Array = np.zeros((layout.size, t_f, p))
        phi[self._places, np.arange(t_f)[:, None]] = equation.theta.T
        phi = phi.reshape(-1, k).T
        feedback = -phi[:, -k:]
        phi[:, -k:] = np.eye(k)
        solved = lapack.dtrtrs(feedback, phi, lower=True, unitdiag=True, overwrite_b=True)[0]
        M = solved[:, :-k].copy()
        self.H = solved[:, -k:].copy()
        if not np.abs(self.H).max() < _LARGEST_RESPONSE:
            raise DataError(
                f"the fitted plant is so unstable that its prediction overflows within {t_f} "
                "steps; shorten t_f"
            )
        self._own_noise = L = (self.H.reshape(-1, p) @ equation.noise).reshape(k, k)
        if outlook is not None:
            M_v = M[:, layout.parts["v_f"]].copy()
            M[:, layout.parts["v_f"]] = 0.0
            M += M_v @ outlook[0]
            L = lower_root(np.hstack([L, M_v @ outlook[1]]))
        self.M = read_only(M)
        self.L = read_only(L)

    def _windows(self, w: Array) -> Array:
        """Return rows of w with the expected disturbances, followed by the predicted outputs."""
        windows = np.hstack([w, w @ self.M.T])
        if self.outlook is not None:
            windows[:, self.layout.parts["v_f"]] = w @ self.outlook[0].T
        return windows

    def _regressors(self, w: Array, copies: int = 1, fewest: int = 1) -> Iterator[Array]:
        """Yield each step's x as (t_f, rows, free), for so few rows of w that ``copies`` fit."""
        count = max(fewest, _CHUNK // (copies * len(self.M) * self._places.shape[1]))
        windows = self._windows(w)
        for first in range(0, len(w), count):
            yield windows[first : first + count, self._places].swapaxes(0, 1)

    def fit_variance(self, w: Array) -> Array:
        """Return the variance (n, k) that the fit's error adds to the outputs, for n rows w."""
        k, p = len(self.M), self.equation.lags.p
        if p > 2 and len(w) >= _MANY_WINDOWS and k <= _MOST_PREDICTIONS:
            return self._by_products(w)
        # Pass each equation's errors on to the outputs, and split them into independent sources.
        by_equation = self.H.reshape(k, -1, p).transpose(2, 0, 1).copy()
        variances = [np.empty((0, k))]
        for x in self._regressors(w, p):
            t_f, rows, free = x.shape
            z = x.reshape(-1, free) @ self.equation.roots
            passed_on = by_equation @ z.reshape(p, t_f, -1)
            mixed = self.equation.noise.T @ passed_on.reshape(p, -1)
            by_source = mixed.reshape(p, k, rows, -1)
            variances.append(np.einsum("cknd,cknd->nk", by_source, by_source))
        return np.vstack(variances)

    def _by_products(self, w: Array) -> Array:
        """Return `fit_variance` as a weighted sum of the products of two errors of the equation.

        For many outputs that is several times faster. Single precision halves the time again, and
        leaves five or six digits of a term that is small beside the noise.
        """
        k, p = len(self.M), self.equation.lags.p
        noise = np.tile(self.equation.noise @ self.equation.noise.T, (k // p, k // p))
        std = np.sqrt(noise.diagonal()) + 1e-150
        size = np.linalg.norm(self.H * std, axis=1)  # without units, all stays within range
        shares = (self.H * std / size[:, None]).T.astype(np.float32, order="C")
        correlation = (noise / np.outer(std, std)).astype(np.float32)
        weights = {}
        for now in range(0, k, _GROUP):  # pairs of an error in this group and one up to its end
            end = now + _GROUP
            correlation[:now, now:end] *= 2  # these stand for their mirror images too
            pairs = correlation[:end, now:end, None] * shares[now:end, now:]
            pairs *= shares[:end, None, now:]
            weights[now] = pairs.reshape(-1, k - now)
        # R cancels the offsets of the signals, so only that factor needs double precision.
        Q, R = np.linalg.qr(np.hstack(list(self.equation.roots)).T)
        rotation = Q.T.astype(np.float32, order="C")
        variances = []
        for x in self._regressors(w, fewest=_MANY_WINDOWS):
            whitened = x.swapaxes(0, 1).reshape(-1, len(R.T)) @ R.T
            z = (whitened.astype(np.float32) @ rotation).reshape(x.shape[1], k, -1)
            variance = np.zeros((len(z), k))
            for now, weight in weights.items():
                products = z[:, : now + _GROUP] @ z[:, now : now + _GROUP].mT
                variance[:, now:] += products.reshape(len(z), -1) @ weight
            variances.append(variance)
        return np.maximum(np.vstack(variances), 0.0) * size**2

    def fit_covariance(self, w: Array) -> Array:
        """Return the covariance over the steps of each output's error, (p, t_f, t_f), for one w."""
        t_f, p = self.layout.t_f, self.equation.lags.p
        x = self._windows(w[None])[0, self._places]
        z = (x @ self.equation.roots).swapaxes(0, 1).reshape(t_f * p, -1)
        noise = self.equation.noise
        errors = z @ z.T * np.tile(noise @ noise.T, (t_f, t_f))
        by_output = (t_f, p, -1)
        left = (self.H @ errors).reshape(by_output).swapaxes(0, 1)
        return left @ self.H.reshape(by_output).transpose(1, 2, 0)

    def next_variance(self, w: Array) -> Array:
        """Return the first p columns of `fit_variance`."""
        x = self._windows(w)[:, self._places[0]]
        leverages = ((x @ self.equation.roots) ** 2).sum(axis=2).T
        return leverages * (self.equation.noise**2).sum(axis=1)

    @cached_property
    def P_root(self) -> Array:  # type: ignore[override]
        """The root of a leverage that is, on average, `fit_variance` over the noise's variance.

        The outputs' posteriors are pooled for this, since controllers take one number for all.
        """
        t_f = self.layout.t_f
        free = self.layout.free
        roots = [G for G in self.equation.roots if G.any()]
        if not roots:
            return read_only(np.zeros((1, free)))
        pooled = np.linalg.qr(np.hstack(roots).T / np.sqrt(len(roots)), mode="r")
        # How errors of the equation at two steps add up in the outputs, each scaled by its std.
        std = self.std.ravel()
        noisy = std > 0
        shares = (self._own_noise[noisy] / std[noisy, None]).reshape(-1, *self.std.shape)
        mixing = np.linalg.qr(shares.mT.reshape(-1, t_f), mode="r")
        window = self._windows(np.eye(free)).T

        def regressors(weights: Array) -> Array:
            """Return the map from w to the sum of all steps' regressors, with these weights."""
            summing = np.zeros((self._places.shape[1], len(window)))
            summing[np.arange(len(summing)), self._places] = weights[:, None]
            summing[0, 0] = weights.sum()  # all steps share the constant
            return summing @ window

        blocks = (pooled @ regressors(row) for row in mixing / np.sqrt(len(shares)))
        return read_only(np.ascontiguousarray(absorb(np.zeros((free, free)), blocks)))

    def radius(self, risk: float, printed: bool = False) -> float:
        """Return the squared radius for ``t_f`` independent errors with one estimated covariance.

        Their sum of squares is a Lawley-Hotelling trace, taken here as a scaled F variable with
        the same mean. For one output or one step that is exact.
        """
        from scipy.special import fdtri

        if printed:
            raise DataError("printed=True is about Lemma 1, which does not cover a one-step fit")
        t_f, p = self.std.shape
        s = min(p, t_f)
        self.dof(p + 2)
        dof = s * (self.dof(p) - 2) + 2
        return float(self.weight * s * p * t_f / dof * fdtri(p * t_f, dof, 1 - risk))


def unrolled(equation: Equation, steps: int) -> Unrolled:
    """Return the law over any number of steps, for known disturbances."""
    return Unrolled(equation, replace(equation.lags.layout, t_f=steps))
