"""The iterations of the interior-point method for the feedback problem.

The method is the usual primal-dual one for second-order cones, with Nesterov-Todd scaling and a
second-order corrector. Its speed comes from the Newton system. All columns of G share the matrix
H + A'DA, each restricted to its free rows, so one Cholesky factor serves them all. Each cone adds
a rank-one term, which Woodbury's identity takes, and a Schur complement then gives x.

Each row of the problem has a head, and the first rows, the cones, have a tail too. A linear
inequality is a cone without a tail. The slack s has the heads s0, (rows,), and the tails s1,
(k, cones), and so has its multiplier z. The arrays are small, so the number of NumPy calls counts
as much as the arithmetic, and ``a.dot(b)`` is quicker than ``a @ b``.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from ...checks import Array
from .cones import Cones, Staircase, cholesky, left

_MAX_ITERATIONS = 50  # about ten are usual
# A step goes this share of the way to the nearest surface: more, the better the predictor did.
_LEAST_FRACTION, _MOST_FRACTION = 0.98, 0.999
_OFF_SURFACE = 1e-14  # the least share by which a head exceeds its tail's length; 50 roundings
# Most rows hold one or two unknowns. A sparse product pays from so many unknowns on, while at most
# this share of the entries is filled.
_LARGE, _SPARSE = 200, 0.1


class Point(NamedTuple):
    """An iterate. The tails of its slack are exact; its heads miss by ``residual``."""

    x: Array
    G: Array
    s0: Array
    s1: Array
    z0: Array
    z1: Array
    residual: Array
    gap: float


class CentralPath:
    """Minimise half the cost within `cones`. G, F and H are laid out as `stairs` needs."""

    def __init__(
        self, H0: Array, f: Array, H: Array, F: Array, stairs: Staircase, cones: Cones
    ) -> None:
        self.H = H
        self.F = F
        self.stairs = stairs
        self.cones = cones
        size, self.rows = cones.Ct.shape
        self.count = cones.At.shape[1]  # of the rows that are cones
        self.H0, self.f = np.zeros((size, size)), np.zeros(size)  # the shared margins cost nothing
        self.H0[: len(f), : len(f)] = H0
        self.f[: len(f)] = f
        self._ones = np.ones(len(F))
        self._Ct: Any = cones.Ct
        if size > _LARGE and np.count_nonzero(cones.Ct) < _SPARSE * cones.Ct.size:
            from scipy.sparse import csr_array

            self._Ct = csr_array(cones.Ct)
        self._sign = np.where(np.arange(self.rows) < self.count, -1.0, 1.0)

    def dot(self, a: Array, b: Array) -> Array:
        """Return the inner products of tails, (k, cones), with a zero for each linear row."""
        result = np.zeros(self.rows)
        self._ones.dot(a * b, out=result[: self.count])
        return result

    def centred(self, x: Array, G: Array, s0: Array, mu: float) -> tuple[Array, ...]:
        """Return the start with the slack heads `s0`, at which each row has the gap `mu`.

        A start holds the first six fields of a `Point`.
        """
        s1 = self.cones.tails(G)
        centre = mu / (s0 * s0 - self.dot(s1, s1))
        return x, G, s0, s1, centre * s0, -centre[: self.count] * s1

    def follow(self, start: Any, shortest: float) -> Iterator[Point]:
        """Yield the points along the central path, until a step is shorter than `shortest`."""
        dot, cones = self.dot, self.count
        x, G, s0, s1, z0, z1 = start
        for _ in range(_MAX_ITERATIONS):
            (s0, det_s) = self._inside(s0, s1)
            (z0, det_z) = self._inside(z0, z1)
            products = s0 * z0 + dot(s1, z1)
            residual = self.cones.h - x.dot(self.cones.Ct) - s0
            gap = float(products.sum())
            yield (point := Point(x, G, s0, s1, z0, z1, residual, gap))

            # The scaling W has W^-2 = weight * (2 axis axis' - J), with J = diag(1, -1, ..., -1).
            weight = np.sqrt(det_z / det_s)
            share = (2 * (det_z + weight * products)) ** -0.5
            d = weight[:cones]
            axis0 = ((z0 + weight * s0) * share)[:cones]
            axis1 = (z1 - d * s1) * share[:cones]
            signed = self._sign * weight
            L, newton = self._newton(point, signed, d, axis0, axis1)

            # Predictor: aim at the optimum. Its dz = -z - W^-2 ds need not be formed: where s
            # leaves its cone at the rate r, z does at the rate 1 - r.
            ds0, ds1, reaction, *_ = newton(None)
            slope, bend, spread = self._rates(s0, s1, det_s, ds0, ds1)
            rate = 0.5 + _largest(np.abs(slope + 0.5) + spread)
            centring = max(1 - 1 / rate, 0) ** 1.5

            # Corrector: aim at the path. The force is Mehrotra's term, worked out in the span of
            # Js, z and J ds; p is the head of the scaled ds over that of the scaled s.
            p = ds0 / s0
            p[:cones] = reaction * share[:cones]
            on_z = p * p + p
            on_ds = (2 * p + 1) * weight
            on_s = centring * gap / self.rows / det_s + weight * (on_z + 2 * p * slope - bend)
            force0 = on_s * s0 + on_z * z0 - on_ds * ds0
            force1 = on_z[:cones] * z1 - on_s[:cones] * s1 + on_ds[:cones] * ds1
            ds0, ds1, reaction, along, dx, white = newton((force0, force1))
            # W^-2 ds gives the same dz, but with rounding errors that grow as the gap closes.
            dz0 = force0 - z0 - signed * ds0
            dz1 = force1 - z1 - along - d * ds1
            dz0[:cones] -= axis0 * reaction

            slope, _, spread = self._rates(s0, s1, det_s, ds0, ds1)
            slope_z, _, spread_z = self._rates(z0, z1, det_z, dz0, dz1)
            rate = _largest(np.maximum(spread - slope, spread_z - slope_z))
            fraction = min(max(1 - centring, _LEAST_FRACTION), _MOST_FRACTION)
            length = fraction / max(rate, fraction)
            if not length > shortest:  # it is NaN if a factorisation has failed
                return
            x = x + length * dx
            G = G + length * self.stairs.unwhiten(L, white)
            s0 = s0 + length * ds0
            s1 = self.cones.tails(G)
            z0 = z0 + length * dz0
            z1 = z1 + length * dz1

    def _newton(self, point: Point, signed: Array, d: Array, axis0: Array, axis1: Array) -> Any:
        """Factor the Newton system, and return the function that solves it for a given force.

        Before that function stands L, with which `Staircase.unwhiten` gives the step of G.
        """
        Ct = self.cones.Ct
        At = self.cones.At
        cones = self.count
        stairs = self.stairs
        mask = stairs.mask
        residual = point.residual
        trsv = blas.dtrsv
        L = cholesky(self.H + (At * d).dot(At.T))
        Y = left(L, At)
        coupling = stairs.coupling(Y, axis1)
        coupling.ravel()[:: cones + 1] += 0.5 / d
        T = cholesky(coupling)
        Z = left(T, (Ct[:, :cones] * axis0).T)
        S = cholesky(Z.T.dot(Z) + self._Ct.dot((Ct * signed).T) + self.H0)
        pull_x = Ct.dot(signed * residual) - self.H0.dot(point.x) - self.f
        pull_G = -stairs.whiten(L, point.G.dot(self.H) + self.F)
        offset = axis0 * residual[:cones]

        def solve(force: tuple[Array, Array] | None) -> Any:
            pull, white = pull_x, pull_G
            if force is not None:
                pull = pull - Ct.dot(force[0])
                white = white + force[1].dot(Y.T) * mask
            moment = trsv(T, self._ones.dot(axis1 * white.dot(Y)) + offset, lower=1)
            halfway = trsv(S, moment.dot(Z) + pull, lower=1)
            dx = trsv(S, halfway, lower=1, trans=1)
            reaction = trsv(T, moment - Z.dot(dx), lower=1, trans=1)
            along = axis1 * reaction
            white = white - along.dot(Y.T) * mask
            return residual - dx.dot(Ct), white.dot(Y), reaction, along, dx, white

        return L, solve

    def _inside(self, head: Array, tail: Array) -> tuple[Array, Array]:
        """Return the head, kept off the surface of the cone, and ``head² - |tail|²``.

        A cone that converges faster than the rest would reach its surface through rounding before
        the gap has closed.
        """
        length = np.sqrt(self.dot(tail, tail))
        head = np.maximum(head, (1 + _OFF_SURFACE) * length)
        return head, (head - length) * (head + length)

    def _rates(self, head: Array, tail: Array, det: Array, d_head: Array, d_tail: Array) -> Any:
        """Return slope, bend and spread: a move by t multiplies det by ``1 + 2 slope t + bend t²``.

        That is the product of the two factors ``1 + (slope ± spread) t``.
        """
        slope = (head * d_head - self.dot(tail, d_tail)) / det
        bend = (d_head * d_head - self.dot(d_tail, d_tail)) / det
        return slope, bend, np.sqrt(np.abs(slope * slope - bend))


def _largest(a: Array) -> float:
    """The same as ``a.max()``, NaN included, in a third of the time."""
    return float(a[a.argmax()])
