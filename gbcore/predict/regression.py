"""From the triangular factor to the predictive distribution: least squares, or causal.

Both estimators put the future in an order and regress each block of outputs on all that stands
before it. Least squares (Proposition 2) has all inputs first and then one block. The causal
estimator follows time.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..checks import Array, Index
from ..errors import DataError
from ..estimator.windows import Layout
from ..solvers.factor import echelon


class Regression(NamedTuple):
    """The law ``y_f = M w + L e`` with standard normal e, where w is a window without y_f."""

    M: Array  # (k, free); its first column is the intercept
    L: Array  # (k, k), lower triangular; a column is zero where an output adds no new noise
    P_root: Array  # (rank, free); ‖P_root @ w‖² is the paper's ‖w‖²_P
    rows: Array  # (rank + rank of L, size); rows'rows = W W', in echelon form

    @property
    def rank(self) -> int:
        """The rank of the free rows of W, the paper's d."""
        return len(self.P_root)


def regress(
    factor: Array, weight: float, layout: Layout, offset: bool, causal: bool, feedthrough: bool
) -> Regression:
    """Estimate from ``factor'factor = W W'``, where W holds ``weight`` windows."""
    known, free = layout.known, layout.free
    m, p, t_f = len(layout.inputs), len(layout.outputs), layout.t_f
    n, k = m * t_f, p * t_f
    inputs, outputs = np.arange(n), n + np.arange(k)

    rows, pivots = _in_order(factor, layout, offset, np.arange(n + k))
    past = int(np.searchsorted(pivots, known))
    past_whitener = _whitener(rows[:past, :known], offset)
    whitener = np.zeros((past + n, free))
    whitener[:past, :known] = past_whitener
    whitener[past:] = solve_triangular(
        rows[past : past + n, known:free],
        np.hstack([-rows[:past, known:free].T @ past_whitener, np.eye(n)]),
        trans="T",
    )

    order, blocks, ordered = np.arange(n + k), [outputs], rows
    if causal:
        steps = [inputs.reshape(t_f, m), outputs.reshape(t_f, p)]
        order, blocks = np.hstack(steps if feedthrough else steps[::-1]).ravel(), list(steps[1])
        ordered, pivots = _in_order(factor, layout, offset, order)
    place, leads = np.argsort(order), pivots[past:] - known
    top, future = ordered[:past, known:], ordered[past:, known:]

    # y = on_past @ known + on_future @ (u_f, y_f) + noise @ e, one block of rows at a time.
    on_future, noise = np.zeros((k, n + k)), np.zeros((k, k))
    for block in blocks:
        columns = place[block]
        before, after = np.searchsorted(leads, [columns[0], columns[-1] + 1])
        if before:
            on_future[np.ix_(block - n, order[leads[:before]])] = solve_triangular(
                future[:before, leads[:before]], future[:before, columns], check_finite=False
            ).T
        own = order[leads[before:after]] - n
        noise[np.ix_(block - n, own)] = future[before:after, columns].T / np.sqrt(weight)
    top = top[:, place]
    on_past = (top[:, n:].T - on_future @ top.T) @ past_whitener

    solved = solve_triangular(
        np.eye(k) - on_future[:, n:], np.hstack([on_past, on_future[:, :n], noise]), lower=True
    )
    M, L = np.ascontiguousarray(solved[:, :free]), np.ascontiguousarray(solved[:, free:])
    for array in (M, L, whitener, rows):
        array.flags.writeable = False
    return Regression(M, L, whitener, rows)


def _in_order(factor: Array, layout: Layout, offset: bool, order: Index) -> tuple[Array, Index]:
    """Return the echelon form with the future entries in ``order``; each input must lead a row."""
    known, skip = layout.known, 0 if offset else 1
    columns = np.concatenate([np.arange(skip, known), known + order])
    rows, pivots = echelon(factor[:, columns])
    lost = np.setdiff1d(np.arange(known, layout.free), columns[pivots])
    if len(lost):
        channel = int(lost[0] - known) % len(layout.inputs)
        raise DataError(
            f"u channel {channel} ({layout.inputs[channel]!r}) lacks excitation: earlier samples "
            "determine it, as under feedback with no dither. Add a random signal to it"
        )
    return np.hstack([np.zeros((len(rows), skip)), rows]), pivots + skip


def _whitener(rows: Array, offset: bool) -> Array:
    """Return T with ``rows' T w = w`` for each w that the data span.

    Off that span, as for a noisy window given to a noise-free fit, T projects in centred and
    scaled coordinates, so the answer depends on neither units nor origins.
    """
    skip = int(offset)
    whitener = np.zeros_like(rows)
    spread = rows[skip:, 1:]
    if spread.size:
        if spread.shape[0] == spread.shape[1]:
            whitener[skip:, 1:] = solve_triangular(spread, np.eye(len(spread)), trans="T")
        else:
            scale = np.linalg.norm(spread, axis=0)
            scale[scale == 0] = 1.0
            q, r = np.linalg.qr((spread / scale).T)
            whitener[skip:, 1:] = solve_triangular(r, q.T) / scale
    if offset:
        whitener[0, 0] = 1 / rows[0, 0]
        whitener[1:, 0] = -whitener[1:, 1:] @ rows[0, 1:] / rows[0, 0]
    return whitener
