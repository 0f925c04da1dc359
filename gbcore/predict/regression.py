"""From the triangular factor of the data to the predictive distribution.

Least squares is `paper.estimate`. This file hands it the entries of a window that the data
excite, which for noise-free data are not all. The causal estimator is not in the paper.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .. import paper
from ..behavior.kernel import lengths
from ..checks import Array, Index
from ..errors import DataError
from .factor import echelon
from .law import read_only
from .windows import Layout


class Regression(NamedTuple):
    """The law ``y_f = M w + L e`` with standard normal e, where w is a window without y_f."""

    M: Array  # (k, free); its first column is the intercept
    L: Array  # (k, k), lower triangular; a column is zero where an output adds no new noise
    P_root: Array  # (rank, free); ‖P_root @ w‖² is the paper's ‖w‖²_P
    rows: Array  # (rank + rank of L, size); rows'rows = W W', in echelon form
    novelty: Array  # (m * t_f, free), takes w to its inputs, in units of their own excitation

    @property
    def rank(self) -> int:
        """The rank of the free rows of W, the paper's d."""
        return len(self.P_root)


def regress(
    factor: Array, weight: float, layout: Layout, offset: bool, causal: bool, feedthrough: bool
) -> Regression:
    """Estimate from ``factor'factor = W W'``, where W holds ``weight`` windows."""
    known, free = layout.known, layout.free
    k = layout.size - free
    if not offset:  # let a column of zeros take the place of the 1
        factor = np.column_stack([np.zeros(len(factor)), factor[:, 1:]])
    R = _in_order(factor, layout, np.arange(layout.size))
    new = R.diagonal() > 0
    rows = R[new]
    excited = np.flatnonzero(new[:free])
    found = paper.estimate(rows.T[excited], rows.T[free:], D=weight)
    M: Array = np.zeros((k, free))
    L: Array = np.zeros((k, k))
    P_root = np.zeros((len(excited), free))
    M[:, excited] = found.M
    L[:, new[free:]] = found.L
    P_root[:, excited] = found.P_root
    novelty: Array = P_root[known - free :]
    if causal:
        M, L, novelty = _in_time_order(factor, layout, feedthrough)
        L /= np.sqrt(weight)
    if len(excited) < free - (not offset):
        projector = _onto_span(R[:known, :known][new[:known]], offset)
        M[:, :known] @= projector
        P_root[:, :known] @= projector
    return Regression(*map(read_only, (M, L, P_root, rows, novelty)))


def _in_time_order(factor: Array, layout: Layout, feedthrough: bool) -> tuple[Array, Array, Array]:
    """Regress each output on all that came before; return M, L times √D, and the `novelty`.

    A factor R with its columns in the order of time holds all these regressions. The errors of a
    window are ``R⁻ᵀ window``, and the outputs' rows of that are ``Φ_w w + Φ_y y_f = e``.

    The inputs' rows tell what earlier inputs and outputs leave unexplained. Under feedback that is
    the dither alone, and only that teaches the fit what an input does.
    """
    m, _, p = layout.widths
    known, free = layout.known, layout.free
    future = layout.places[layout.t_ini :]
    u = future[:, :m]
    y = future[:, -p:]
    order = np.append(np.arange(known), np.hstack([u, y] if feedthrough else [y, u]))
    R = _in_order(factor, layout, order)
    new = R.diagonal() > 0
    R[~new, ~new] = 1.0  # an entry that earlier ones determine has no error, and no effect
    place = np.argsort(order)
    errors = solve_triangular(R, np.eye(layout.size)[:, place[known:]])[place].T
    of_inputs, of_outputs = np.split(errors, [free - known])
    sources = np.hstack([-of_outputs[:, :free], np.diag(new[place[free:]])])
    solved = solve_triangular(of_outputs[:, free:], sources, lower=True)
    M = solved[:, :free].copy()
    L = solved[:, free:].copy()
    return M, L, of_inputs[:, :free] + of_inputs[:, free:] @ M


def _in_order(factor: Array, layout: Layout, order: Index) -> Array:
    """Return the `echelon` of the columns in this ``order``; each input must lead a row."""
    R = echelon(factor[:, order])
    lost = R.diagonal()[np.argsort(order)[layout.known : layout.free]] == 0
    if lost.any():
        channel = int(lost.argmax()) % len(layout.inputs)
        raise DataError(
            f"{layout.input_label(channel)} lacks excitation: earlier samples determine it, as "
            "under feedback with no dither. Add a random signal to it"
        )
    return R


def _onto_span(rows: Array, offset: bool) -> Array:
    """Return the map that takes a past window to the nearest one that the data's ``rows`` span.

    A noise-free fit needs that for a noisy window. The distance is in centred and scaled
    coordinates, so the answer depends on neither units nor origins.
    """
    to_mean = np.zeros((rows.shape[1],) * 2)
    if offset:
        to_mean[:, 0] = rows[0] / rows[0, 0]
    deviations = rows[int(offset) :]
    scale = lengths(deviations, axis=0)
    basis = np.linalg.qr((deviations / scale).T)[0]
    basis[0] = 0.0  # the constant is no direction; this only removes round-off
    projector = (scale[:, None] * basis) @ (basis.T / scale)
    return to_mean + projector - projector @ to_mean
