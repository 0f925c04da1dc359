"""The steady state that an offset-free loop aims at (not in the paper)."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from ..checks import Array, Index
from ..control.bounds import Bounds
from ..control.cost import Cost
from ..control.posed import PosedProblem
from ..errors import InfeasibleError
from ..solvers.qp import INFINITY, DenseQP
from .correction import Corrected, LoopLayout

_SECOND = 1e-3  # the root of the inputs' weight, beside that of the outputs
_SMALLEST = 1e-12  # in natural units; a smaller gain or row is zero but for round-off
_PASSES = 3  # each cuts the inputs' pull on the outputs by `_SECOND` squared, so three remove it


def weights(cost: Cost, u_unit: Array, y_unit: Array) -> Array:
    """Return the weight on a steady state z = (u, y), in natural units: the outputs come first."""
    m, p = len(u_unit), len(y_unit)
    Q, R = (
        (flat := root.reshape(-1, len(unit)) * unit).T @ flat
        for root, unit in ((cost.Q_root, y_unit), (cost.R_root, u_unit))
    )
    weight = np.zeros((m + p, m + p))
    weight[:m, :m] = _SECOND**2 * (R / (R.max() or 1.0) + _SECOND * np.eye(m))
    weight[m:, m:] = Q / (Q.max() or 1.0)
    return weight


class Target:
    """For each step, the biased model's steady state within the limits nearest to the references.

    The steady states are ``z = z0 + N x``, where z0 depends on the bias and the disturbance.
    """

    def __init__(self, posed: PosedProblem, weight: Array) -> None:
        law, layout = posed.law, posed.layout
        assert isinstance(law, Corrected) and isinstance(layout, LoopLayout)
        m, n_v, p = layout.widths
        self._slots, self._layout, self._m, self._p = posed.slots, layout, m, p
        unit = np.concatenate([law.u_unit, law.y_unit])
        balance = law.imbalance / law.y_unit[:, None]
        on_z = np.concatenate([balance[:, 1 : 1 + m], balance[:, -p:]], axis=1) * unit
        left, values, right = lapack.dgesdd(on_z)[:3]
        solve = right[:p].T / np.maximum(values, _SMALLEST) @ left.T
        N = right[p:].T

        # Below, each matrix acts on the data of one step: (1, bias, v, u_ref, y_ref).
        start = np.zeros((m + p, 1 + p + n_v + m + p))
        start[:, 0], start[:, 1 : 1 + p] = -solve @ balance[:, 0], solve / law.y_unit
        start[:, 1 + p : 1 + p + n_v] = -solve @ balance[:, 1 + m : -p]
        distance = start.copy()
        distance[:, -m - p :] -= np.diag(1 / unit)
        self._H = N.T @ weight @ N
        nearest = N @ lapack.dgesv(self._H, N.T @ weight)[2]
        for _ in range(_PASSES):  # each takes the last input for u_ref, so the outputs get exact
            free = start - nearest @ distance
            distance[:m] = start[:m] - free[:m]
        self._free, self._N = (unit[:, None] * free).T.copy(), unit[:, None] * N
        self._Q = weight[m:, m:] / law.y_unit / law.y_unit[:, None]
        self._zero = np.zeros(m)
        self._centred = posed.terms.epistemic is not None or posed.terms.inflation is not None
        self._places = _places(layout, posed.slots.u_ref.start, posed.slots.y_ref.start)
        self._solver: tuple[object, DenseQP, Array] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_solver": None}  # a copy sets up a solver of its own

    def aim(self, theta: Array, bounds: Bounds, constant: bool) -> None:
        """Replace the references in theta. ``constant`` says that all steps have the same data."""
        m, p = self._m, self._p
        lines, upper, lower = bounds.steady
        u_ref, y_ref = theta[self._slots.u_ref].reshape(-1, m), theta[self._slots.y_ref]
        if constant and len(upper) == 1:
            data = theta[self._places[0]]
            z, aimed = self._one(data, theta, bounds, upper[0], lower[0])
            u_ref[:] = z[:m]
            if aimed is not None:
                y_ref.reshape(-1, p)[:] = aimed
        else:
            table = theta[self._places]
            zs = table.dot(self._free)
            values = zs if lines is None else zs.dot(lines.T)
            hard = ((values > upper) | (values < lower)).any(axis=1) | (m < p)
            repeated = np.r_[False, (table[1:] == table[:-1]).all(axis=1) & (len(upper) == 1)]
            for step in np.flatnonzero(hard).tolist():
                if not repeated[step]:
                    row = min(step, len(upper) - 1)
                    z, aimed = self._one(table[step], theta, bounds, upper[row], lower[row])
                zs[step] = z
                if aimed is not None:
                    y_ref[step * p : step * p + p] = aimed
            u_ref[:], z, data = zs[:, :m], zs[-1], table[-1]
        if self._centred:
            theta[self._layout.parts["target"]] = np.r_[z[:m], data[1 + p : -m - p], z[m:]]

    def _one(
        self, data: Array, theta: Array, bounds: Bounds, upper: Array, lower: Array
    ) -> tuple[Array, Array | None]:
        """Return one step's steady state, and the output to aim at if that is not the reference."""
        z, lines, m = data.dot(self._free), bounds.steady[0], self._m
        values = z if lines is None else lines.dot(z)
        up, down = upper - values, lower - values
        if min(up.tolist()) < 0 or max(down.tolist()) > 0:
            z += self._inside(up, down, bounds)
        elif m >= self._p:
            return z, None
        # While the output is still nearer to its reference than the target is, do not drive it
        # away: aim at the point between the two that is nearest to the output.
        y_s = z[m:]
        gap = data[-self._p :] - y_s
        pull = self._Q.dot(gap)
        ahead = pull.dot(theta[self._layout.sample[2]] - y_s)
        return z, y_s + min(ahead / pull.dot(gap), 1.0) * gap if ahead > 0 else y_s

    def _inside(self, up: Array, down: Array, bounds: Bounds) -> Array:
        """Return the least move along the steady states that brings z inside the limits."""
        if self._solver is None or self._solver[0] != bounds.form:
            lines = bounds.steady[0]
            A = self._N if lines is None else lines @ self._N
            length = np.maximum(np.sqrt((A * A).sum(axis=1)), _SMALLEST)
            self._solver = bounds.form, DenseQP(self._H, A / length[:, None], 0), length
        _, qp, length = self._solver
        up, down = up / length, down / length
        if (x := _solved(qp, self._zero, up, down)) is None:
            # No steady state keeps the output limits, so keep the others.
            outputs = slice(self._m, self._m + self._p + bounds.y_polytope.per_step)
            up, down = up.copy(), down.copy()
            up[outputs], down[outputs] = INFINITY, -INFINITY
            x = _solved(qp, self._zero, up, down)
        return self._N.dot(self._zero if x is None else x)


def _solved(qp: DenseQP, f: Array, upper: Array, lower: Array) -> Array | None:
    try:
        return qp.solve(f, upper, lower)
    except InfeasibleError:
        return None


@lru_cache(maxsize=8)
def _places(layout: LoopLayout, u_ref: int, y_ref: int) -> Index:
    """Return where each step's (1, bias, v, u_ref, y_ref) stands in theta, a row for each step."""
    (m, n_v, p), parts, step = layout.widths, layout.parts, np.arange(layout.t_f)[:, None]
    shared = np.r_[0, parts["bias"]] + 0 * step
    starts = (parts["v_f"].start, n_v), (u_ref, m), (y_ref, p)
    return np.hstack([shared, *(start + step * n + np.arange(n) for start, n in starts)])
