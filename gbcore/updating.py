"""Take new samples into the triangular factor, with exponential forgetting."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, solve_triangular, svdvals

from .checks import Array
from .estimators import Estimate, estimate
from .factor import absorb
from .state import State
from .windows import Log

FLOOR = 0.25
"""The information that forgetting leaves in each direction, in windows of the first fit."""

TRUST = 4.0
"""The information at which the held model follows the present one at half the usual pace."""


def advance(state: State, current: Estimate, new: Log, forgetting: float) -> State:
    """Return the state after the samples in ``new``; ``current`` is the estimate before them."""
    log = state.tail.followed_by(new)
    layout, now = log.layout, len(state.tail.u)
    starts, dropped = log.starts(state.stride, (now - state.seen) % state.stride)
    state = replace(
        state,
        n_windows=state.n_windows + len(starts),
        n_dropped=state.n_dropped + dropped,
        tail=log.tail(),
        seen=state.seen + new.lengths[0] if len(new.lengths) == 1 else new.lengths[-1],
    )
    if forgetting == 1:
        factor = absorb(state.factor, log.blocks(starts))
        return replace(state, factor=factor, weight=state.weight + len(starts), held=None)

    # Look at the floor at least each time the old data lose half their weight.
    half_life = max(1, int(np.log(0.5) / np.log(forgetting)))
    first = estimate(state.anchor, 1.0, layout, state.offset, False, False)
    ends = starts + layout.length
    while now < len(log.u):
        stop = min(now + half_life, len(log.u))
        due = slice(*np.searchsorted(ends, [now, stop], side="right"))
        weights = forgetting ** (stop - ends[due])
        decay = forgetting ** (stop - now)
        factor = np.sqrt(decay) * state.factor
        if len(weights):
            windows = np.vstack(list(log.blocks(starts[due])))
            factor = absorb(factor, [np.sqrt(weights)[:, None] * windows])
        held = current.M if state.held is None else state.held
        held = held + (1 - decay) * (current.M - held) @ _trusted(state.factor, first)
        factor, added = _top_up(factor, first, held)
        weight = decay * state.weight + weights.sum() + added
        state = replace(state, factor=factor, weight=weight, held=held)
        now = stop
        if now < len(log.u):
            current = state.estimate()
    return state


def _trusted(factor: Array, first: Estimate) -> Array:
    """Return the map that keeps the directions of w that the data excite, and damps the others."""
    free = first.whitener.shape[1]
    whitened = factor[:, :free] @ first.whitener.T
    information = whitened.T @ whitened
    share = np.linalg.solve(information + TRUST * np.eye(first.rank), information)
    return first.rows[: first.rank, :free].T @ share @ first.whitener


def _top_up(factor: Array, first: Estimate, M: Array) -> tuple[Array, float]:
    """Keep the information in every direction above the floor; return the weight that took.

    Plain forgetting loses all it knew about directions that new data leave unexcited, and noise
    then decides the estimate there. The cure is a fraction of a window of made-up data: the first
    experiment again, run on the held model ``M``. That model follows the estimate where the data
    are informative, so it neither pulls back to an old plant nor wanders with the noise.
    """
    free = M.shape[1]
    w, y = factor[:, :free], factor[:, free:]
    noisy = np.flatnonzero(np.diag(first.L))
    whitened = w @ first.whitener.T
    if len(noisy):
        errors = solve_triangular(first.L[np.ix_(noisy, noisy)], (y - w @ M.T).T[noisy], lower=True)
        whitened = np.hstack([whitened, errors.T])
    lacking = FLOOR - svdvals(whitened)[-1] ** 2
    if lacking <= 0:
        return factor, 0.0
    experiment = first.rows[: first.rank, :free]
    made_up = block_diag(experiment, first.L.T)
    made_up[: first.rank, free:] = experiment @ M.T
    return absorb(factor, [np.sqrt(lacking) * made_up]), lacking
