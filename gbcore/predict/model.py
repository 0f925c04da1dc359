"""The exact law of a known state-space model's next outputs, given a past window."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .. import checks
from ..behavior import observability_matrix, toeplitz_matrix
from ..behavior.kernel import lengths
from ..checks import Array
from ..errors import DataError
from .factor import ROUND_OFF, lower_root
from .given import Given
from .riccati import lqr
from .windows import Layout

_LARGEST = 1e100  # the squares of larger entries could overflow
_UNSEEN = 1e-12  # a direction of the state that moves the past this much less is not seen in it
_UNEXPLAINED = 1e-7  # the share of the future that an unseen direction may move, as round-off


def conditioned(layout: Layout, A: Array, B: Array, C: Array, D: Array, noise: Array) -> Given:
    """Return the law of a model, given the past window. ``noise`` is the `noise_root`."""
    p, n = C.shape
    length = layout.length
    xi, eta = np.split(noise, [n])

    # For any K, x⁺ = (A - K C) x + (B - K D) u + K y + ξ - K η. With one that is stabilising, no
    # matrix grows along a long window. Then 0 = C x + D u + η - y at each step is an equation in
    # the first state, the noise and the window.
    K = _stabilising_gain(A, C)
    stable = A - K @ C
    with np.errstate(over="ignore", invalid="ignore"):
        by_start = observability_matrix(stable, C, length=length)
        by_noise = toeplitz_matrix(stable, xi - K @ eta, C, eta, length=length)
        to_state = np.hstack([B - K @ D, K])
        to_output = np.hstack([D, -np.eye(p)])
        by_signals = toeplitz_matrix(stable, to_state, C, to_output, length=length)
        ahead = observability_matrix(A, C, length=layout.t_f)
    if not (np.abs(np.vstack([by_start, ahead])) < _LARGEST).all():
        raise DataError(f"A is so unstable that its prediction overflows; shorten t_f={layout.t_f}")
    by_window = np.zeros((p * length, layout.size))
    by_window[:, layout.places.ravel()] = by_signals

    # Any multiple G of the past's equations may be subtracted from the future's. Take the best
    # one, and solve what is left for the future outputs.
    past = p * layout.t_ini
    G = _best_multiple(
        by_start[:past], by_start[past:], by_noise[:past], by_noise[past:], layout.t_ini
    )
    errors = by_noise[past:] - G @ by_noise[:past]
    terms = np.abs(by_noise[past:]) + np.abs(G) @ np.abs(by_noise[:past])
    errors[np.abs(errors) <= ROUND_OFF * terms.max(axis=1, keepdims=True)] = 0.0
    on_w, on_outputs = np.hsplit(by_window[past:] - G @ by_window[:past], [layout.free])
    M, root = (solve_triangular(-on_outputs, each, lower=True) for each in (on_w, errors))
    M[:, layout.known :] = toeplitz_matrix(A, B, C, D, length=layout.t_f)  # with exact zeros
    return Given(layout, False, M, lower_root(root), np.zeros((1, layout.free)))


def noise_root(n: int, p: int, process: Any, measurement: Any, cross: Any) -> Array:
    """Return F with ``(ξ, η) = F e``, for standard normal e."""
    process = checks.covariance("process_covariance", process, n)[0]
    measurement = checks.covariance("measurement_covariance", measurement, p)[0]
    cross = np.zeros((n, p)) if cross is None else checks.matrix("cross_covariance", cross, n, p)
    joint = np.block([[process, cross], [cross.T, measurement]])
    return checks.covariance("cross_covariance, joined with the two others,", joint, n + p)[1]


def _stabilising_gain(A: Array, C: Array) -> Array:
    """Return a K that makes A - K C stable. It is zero if A does not grow, or if there is none."""
    none = np.zeros(C.T.shape)
    if np.abs(np.linalg.eigvals(A)).max() <= 1 + _UNEXPLAINED:
        return none
    size = lengths(C, axis=1)
    try:
        gain, _ = lqr(A.T, C.T / size, np.eye(len(A)), np.eye(len(C)))
    except np.linalg.LinAlgError:
        return none
    return gain.T / size


def _best_multiple(
    past_start: Array, future_start: Array, past_noise: Array, future_noise: Array, t_ini: int
) -> Array:
    """Return the G that cancels the unknown first state, and leaves the least noise.

    That is ``G @ past_start = future_start``, with the smallest ``future_noise - G @ past_noise``.
    Where noise leaves G open, this takes the smallest G, in units of each output's size.
    """
    by_output = past_start.reshape(t_ini, -1, past_start.shape[1])
    unit = np.tile(lengths(np.linalg.norm(by_output, axis=0), axis=1), t_ini)
    past_start = past_start / unit[:, None]
    past_noise = past_noise / unit[:, None]
    state_unit = lengths(past_start, axis=0)
    past_start = past_start / state_unit
    future_start = future_start / state_unit

    left, values, right = np.linalg.svd(past_start)
    rank = int(np.sum(values > _UNSEEN * values[0]))
    G = future_start @ right[:rank].T / values[:rank] @ left[:, :rank].T
    unexplained = np.linalg.norm(future_start @ right[rank:].T, axis=1)
    sizes = np.linalg.norm(future_start, axis=1) + np.resize(unit, len(future_start))
    if (unexplained > _UNEXPLAINED * sizes).any():
        raise DataError(
            f"t_ini={t_ini} is too short: so few samples do not determine the state of the model. "
            f"The number of states, {len(right)}, is enough"
        )
    spare = left[:, rank:].T  # combinations of the window that the first state does not enter
    rest = (future_noise - G @ past_noise).T
    weights = np.linalg.lstsq((spare @ past_noise).T, rest, rcond=_UNSEEN)[0]
    return (G + weights.T @ spare) / unit
