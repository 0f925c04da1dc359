"""A one-step equation as a linear system: its state-space form, steady state and step response.

The equation is ``y[t] = constant + Σ_k terms[k] @ (u, v, y)[t - k] + noise @ e[t]``, for the lags k
from 0 to ``t_ini``. `Law.terms` has them for any predictor.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import Array
from ..display import Summary
from .windows import Layout

_PASSES = 3  # each cuts the inputs' pull on a steady output by the ratio of their weights
_SMALLEST = 1e-12  # in natural units; a smaller gain is zero but for round-off


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace(Summary):
    r"""A one-step predictor as a state-space model in innovation form.

    .. math::

        x_{t+1} = A x_t + B u_t + E v_t + K e_t + c, \qquad y_t = C x_t + D u_t + F v_t + e_t

    This is the observer canonical form. It has ``n = p * t_ini`` states, and is seldom minimal.

    Attributes
    ----------
    A, B, C, D : ndarray, shapes (n, n), (n, m), (p, n) and (p, m)
    E, F : ndarray, shapes (n, n_v) and (p, n_v)
        How the measured disturbances enter.
    K : ndarray, shape (n, p)
        The gain of the model's steady-state Kalman predictor.
    drift : ndarray, shape (n,)
        The constant c; zero without an offset.
    covariance : ndarray, shape (p, p)
        The covariance of the white noise e.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    F: Array
    K: Array
    drift: Array
    covariance: Array
    _layout: Layout
    _plant: StateSpace | None = None  # the form without the states of a drifting constant

    @classmethod
    def of(
        cls, layout: Layout, terms: Array, constant: Array | None = None, noise: Array | None = None
    ) -> StateSpace:
        """Return the form of an equation whose channels ``layout`` names.

        :meta private:
        """
        lags, p, q = terms[1:].shape
        n = lags * p
        ends = [len(layout.inputs), q - p]
        D, F, _ = np.split(terms[0], ends, axis=1)
        B, E, K = np.split(terms[1:].reshape(n, q), ends, axis=1)
        C = np.eye(p, n)
        drift = np.zeros(n) if constant is None else C.T @ constant
        covariance = np.zeros((p, p)) if noise is None else noise @ noise.T
        A = np.eye(n, k=p) + K @ C
        return cls(A, B + K @ D, C, D, E + K @ F, F, K, drift, covariance, layout)

    def from_window(self) -> Array:
        """Return the matrix from ``[1, u_ini, v_ini, y_ini]`` to the state just after that window.

        Each sample enters the state, and then moves up by p rows with every step.

        :meta private:
        """
        n, p = self.K.shape
        entries = self.B - self.K @ self.D, self.E - self.K @ self.F, self.K
        rows = np.arange(n)[:, None] + np.arange(n - p, -1, -p)  # by state and by sample
        padded = [np.vstack([x, np.zeros_like(x)]) for x in entries]
        past = [x[rows].reshape(n, -1) for x in padded]
        return np.hstack([self.drift[:, None], *past])

    def state(self, u_ini: ArrayLike, y_ini: ArrayLike, v_ini: ArrayLike | None = None) -> Array:
        """Return the state (n,) just after a past window, shaped as in `Predictor.predict`."""
        layout = self._layout
        u_f, v_f = (np.zeros((layout.t_f, width)) for width in layout.widths[:2])
        w = layout.window(u_ini, y_ini, u_f, v_ini, v_f if layout.disturbances else None)
        return self.from_window() @ w[: layout.parts["y_ini"].stop]

    def to_control(self) -> Any:
        """Return a discrete-time ``control.StateSpace`` from the inputs and disturbances to y.

        It leaves out the constant and the noise, so it describes deviations from a trajectory. Its
        ``dt`` is the predictor's sample time, or True without one. A dot in a name becomes an
        underscore, since python-control accepts none.
        """
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control needs python-control: pip install control") from error

        layout = self._layout
        plant = self._plant or self
        inputs, outputs = (
            [name.replace(".", "_") for name in names]
            for names in (layout.inputs + layout.disturbances, layout.outputs)
        )
        B = np.hstack([plant.B, plant.E])
        D = np.hstack([plant.D, plant.F])
        dt = layout.sample_time or True
        return control.ss(plant.A, B, plant.C, D, dt, inputs=inputs, outputs=outputs)

    def _facts(self) -> dict[str, object]:
        layout = self._layout
        names = {kind: getattr(layout, kind) for kind in ("inputs", "disturbances", "outputs")}
        listed = {kind: ", ".join(channels) for kind, channels in names.items() if channels}
        return {"states": len(self.A), **listed}


def steady_state(balance: Array, weight: Array) -> tuple[Array, Array, Array]:
    """Return the steady state z = (u, y) that is nearest to a wanted one, as linear maps.

    Parameters
    ----------
    balance : ndarray, shape (p, m + p)
        ``[-Σ B_k, I - Σ A_k]`` in natural units. A steady state has ``balance @ z = bias``.
    weight : ndarray, shape (m + p, m + p)
        Of the distance. That of the inputs is small, and only chooses among equal outputs.

    Returns
    -------
    on_bias, on_wanted : ndarray, shapes (m + p, p) and (m + p, m + p)
        The nearest one is ``on_bias @ bias + on_wanted @ wanted``.
    free : ndarray, shape (m + p, m)
        Orthonormal directions that lead to all other steady states.
    """
    p, size = balance.shape
    left, values, right = np.linalg.svd(balance)
    free = right[p:].T
    start = np.zeros((size, p + size))
    start[:, :p] = right[:p].T / np.maximum(values, _SMALLEST) @ left.T
    nearest = free @ np.linalg.solve(free.T @ weight @ free, free.T @ weight)
    wanted = np.eye(size, p + size, p)
    for _ in range(_PASSES):  # each wants the input that the last one found
        z = start + nearest @ (wanted - start)
        wanted[:-p] = z[:-p]
    return z[:, :p], z[:, p:], free


def step_response(terms: Array, m: int, steps: int) -> Array:
    """Return the outputs (steps, p, m) after a unit step in each of the first m channels."""
    depth, p, q = terms.shape
    oldest_first = np.hstack(list(terms[::-1]))
    signals = np.zeros((depth - 1 + steps, q, m))
    signals[depth - 1 :, :m] = np.eye(m)
    for t in range(steps):
        signals[t + depth - 1, -p:] = oldest_first @ signals[t : t + depth].reshape(-1, m)
    return signals[depth - 1 :, -p:]
