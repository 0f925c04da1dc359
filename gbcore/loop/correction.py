"""The prediction that a loop uses: corrected by a bias, and by this instant's measurement.

Neither is in the paper. Both are linear in signals that the loop knows. So the result is again a
law ``y = M w + L e``, with a longer w, and every controller works on it.
"""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..checks import Array, Index
from ..predict.law import Law
from ..predict.windows import Layout


@dataclass(frozen=True)
class LoopLayout(Layout):
    """A window with five more known parts, which stand before ``u_f``.

    ``sample`` is the last input, with the latest disturbance and output: one value of (u, v, y).
    ``bias`` is added to the one-step equation. ``mean`` is a running mean of the sample, and
    ``target`` the steady state that the loop aims at. ``smoothed`` is the first of the two
    filter stages behind the bias and the mean.
    """

    @classmethod
    def of(cls, layout: Layout) -> "LoopLayout":
        """Return the loop's layout for a predictor's."""
        return cls(*astuple(layout))

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The place of each signal in w."""
        m, n_v, p = self.widths
        t_ini, t_f, q = self.t_ini, self.t_f, m + n_v + p
        sizes = {"u_ini": m * t_ini, "v_ini": n_v * t_ini, "y_ini": p * t_ini, "v_f": n_v * t_f}
        sizes |= {"sample": q, "bias": p, "mean": q, "smoothed": p + q, "target": q}
        sizes |= {"u_f": m * t_f, "y_f": p * t_f}
        ends = (1 + np.cumsum(list(sizes.values()))).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    @cached_property
    def sample(self) -> tuple[slice, ...]:
        """The places of the sample's input, disturbance and output in w."""
        ends = (self.parts["sample"].start + np.cumsum([0, *self.widths])).tolist()
        return tuple(map(slice, ends, ends[1:]))

    @cached_property
    def biases(self) -> Index:
        """The places of the bias and of its first filter stage, shape (2, p)."""
        starts = self.parts["bias"].start, self.parts["smoothed"].start
        return np.add.outer(starts, range(len(self.outputs)))

    @cached_property
    def advance(self) -> Index:
        """``w[advance]`` is the known part of w after the sample has joined the past window."""
        places = np.arange(self.known)
        for name, new in zip(("u_ini", "v_ini", "y_ini"), self.sample, strict=True):
            joined = np.concatenate([places[self.parts[name]], places[new]])
            places[self.parts[name]] = joined[new.stop - new.start :]
        return places

    @cached_property
    def output_of(self) -> Index:
        """For each known entry of w, the output that it belongs to, or p if it belongs to none."""
        p, parts = len(self.outputs), self.parts
        owner = np.full(self.known, p)
        owner[parts["y_ini"]] = np.tile(np.arange(p), self.t_ini)
        for name in ("sample", "mean", "smoothed"):
            owner[parts[name]][-p:] = range(p)
        owner[self.biases] = range(p)
        return owner

    def past(self, known: Array) -> list[Array]:
        """Return copies of ``u_ini``, ``v_ini`` and ``y_ini``, each of shape (t_ini, channels)."""
        return [
            known[self.parts[name]].reshape(self.t_ini, width).copy()
            for name, width in zip(("u_ini", "v_ini", "y_ini"), self.widths, strict=True)
        ]

    @cached_property
    def steady(self) -> Array:
        """The matrix that takes (1, u, v, y) to the predictor's window in which they stay so."""
        fitted = Layout(*astuple(self))
        source = np.zeros(fitted.size, int)
        source[fitted.places] = 1 + np.arange(sum(self.widths))
        return np.eye(1 + sum(self.widths))[source]


class Corrected(Law):
    """A predictor's law as a loop sees it.

    Parameters
    ----------
    law : Law
    layout : LoopLayout
    measured : bool
        The first output is known: it is the sample's. The other outputs are conditioned on it.
    offset_free : bool
        Add the bias. The error of the fit then counts from the target on, because the bias has
        taken up the error at the target itself.

    Attributes
    ----------
    expected : ndarray, shape (p, known)
        Takes the known part of w to the one-step prediction, with the sample's input held.
    noise : ndarray, shape (p, p)
        The covariance factor of the one-step error.
    imbalance : ndarray, shape (p, 1 + m + n_v + p)
        Takes (1, u, v, y) to the bias under which they are a steady state.
    """

    layout: LoopLayout

    def __init__(self, law: Law, layout: LoopLayout, measured: bool, offset_free: bool) -> None:
        self._law = law
        self.layout = layout
        self._centred = offset_free
        self.weight = law.weight
        self.rank = law.rank
        self.feedthrough = law.feedthrough
        self.u_unit, self.y_unit = law.u_unit, law.y_unit
        m, _, p = layout.widths
        t_f = layout.t_f
        parts = layout.parts
        response = _first_error(law)
        M = self._widened(law.M)

        free = law.layout.free
        miss = layout.steady[free:] - law.M.dot(layout.steady[:free])
        self.imbalance = miss[:p].copy()
        self.noise = law.L[:p, :p]
        if offset_free:
            lasting = response.reshape(t_f, p, p).cumsum(0).reshape(-1, p)
            M[:, parts["bias"]] = lasting
            # A multi-step fit has another steady state at each step. Make them all agree with the
            # first one around the running mean. For a one-step fit this adds nothing.
            miss -= lasting.dot(self.imbalance)
            M[:, 0] += miss[:, 0]
            M[:, parts["mean"]] = miss[:, 1:]
        self.expected = M[:p, : layout.known].copy()
        on_inputs = M[:p, layout.known :].reshape(p, t_f, m)
        self.expected[:, layout.sample[0]] = on_inputs.sum(axis=1)

        self.M, self.L = M, law.L
        if measured:
            M -= response.dot(M[:p])
            M[:, layout.sample[2]] = response
            self.L = law.L.copy()
            self.L[:, :p] = 0.0

    @cached_property
    def P_root(self) -> Array:  # type: ignore[override]
        """The epistemic weight."""
        root = self._widened(self._law.P_root)
        if self._centred:
            centre = self._law.P_root @ self.layout.steady[: self._law.layout.free]
            root[:, 0] = 0.0
            root[:, self.layout.parts["target"]] = -centre[:, 1:]
        return root

    @cached_property
    def unaffected(self) -> NDArray[np.bool_]:  # type: ignore[override]
        """The outputs on which the data show no effect of the inputs."""
        return self._law.unaffected

    def student_quantile(self, risk: float) -> float:
        """Return the predictor's own quantile."""
        return self._law.student_quantile(risk)

    def radius(self, risk: float, printed: bool = False) -> float:
        """Return the predictor's own radius."""
        return self._law.radius(risk, printed)

    def _widened(self, matrix: Array) -> Array:
        """Return a matrix on the predictor's w as one on the loop's."""
        known = self._law.layout.known
        added = np.zeros((len(matrix), self.layout.known - known))
        return np.concatenate([matrix[:, :known], added, matrix[:, known:]], axis=1)


def _first_error(law: Law) -> Array:
    """Return the effect (k, p) of an error in the first output on all outputs.

    It is the first block column of L, times the inverse of its first block. Where a noise-free fit
    has seen no such error, the one-step equation carries it forward.
    """
    p, layout = len(law.y_unit), law.layout
    first, column = law.L[:p, :p], law.L[:, :p]
    if first.diagonal().all():
        response = lapack.dtrtrs(first, column.T, lower=1, trans=1)[0].T
    else:
        on_past = law.M[:p, layout.parts["y_ini"]]
        outputs = np.zeros((p * layout.length, p))
        past = p * layout.t_ini
        outputs[past : past + p] = np.eye(p)
        for start in range(p, p * layout.t_f, p):
            outputs[past + start : past + start + p] = on_past @ outputs[start : start + past]
        seen = np.linalg.pinv(first / law.y_unit[:, None]) / law.y_unit
        response = outputs[past:] + (column - outputs[past:] @ first) @ seen
    response[:p] = np.eye(p)
    return response
