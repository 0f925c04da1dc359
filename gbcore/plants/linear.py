"""The stochastic linear state-space system."""

from __future__ import annotations

from collections.abc import Sequence
from types import MethodType
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from .. import checks
from ..errors import DataError
from . import foreign

# A double pole on the unit circle is computed up to about this far inside it.
ON_THE_CIRCLE = 1e-6
_BLOCK = 100_000  # numbers that `respond` prepares at once, so that it needs little memory


class LinearPlant:
    r"""A discrete-time linear plant with Gaussian noise, for :func:`gbcore.simulate`.

    .. math::

        x_{t+1} = A x_t + B (u_t - u_0) + E v_t + c + \xi_t, \qquad
        y_t = y_0 + C x_t + D (u_t - u_0) + \eta_t

    Parameters
    ----------
    A, B, C : array_like
        Shapes (n, n), (n, m) and (p, n). A 1-D `B` or `E` is one column, a 1-D `C` one row.
    D : array_like, optional
        Feedthrough, (p, m). Zero by default.
    E : array_like, optional
        How the disturbances `v` enter, (n, n_v). None by default.
    process_covariance, measurement_covariance : array_like
        Covariances of the white noises :math:`\xi` and :math:`\eta`: one variance, a variance
        per channel, or a positive semidefinite matrix.
    drift : array_like, optional
        The constant :math:`c`, (n,).
    dt, time_unit : float, str
        The sampling time and its unit. They label plots and nothing else.
    input_names, output_names, disturbance_names : sequence of str, optional
        One name per channel.
    units : dict, optional
        The unit of each named channel.
    u0, y0 : array_like, optional
        The operating point, (m,) and (p,), at which the state is zero. Zero by default.

    Attributes
    ----------
    n, m, p, n_v : int
        Numbers of states, inputs, outputs and disturbances. The arguments are attributes too,
        and their arrays are read-only.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        E: ArrayLike | None = None,
        process_covariance: ArrayLike = 0.0,
        measurement_covariance: ArrayLike = 0.0,
        drift: ArrayLike | None = None,
        dt: float = 1.0,
        time_unit: str = "steps",
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        disturbance_names: Sequence[str] | None = None,
        units: dict[str, str] | None = None,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
    ) -> None:
        self.n = n = len(np.atleast_2d(checks.numbers("A", A)))
        self.A = checks.matrix("A", A, n, n)
        self.B = checks.matrix("B", B, n, None)
        self.C = checks.matrix("C", C, None, n)
        self.m, self.p = m, p = self.B.shape[1], len(self.C)
        self.D = checks.matrix("D", np.zeros((p, m)) if D is None else D, p, m)
        self.E = checks.matrix("E", np.zeros((n, 0)) if E is None else E, n, None)
        self.n_v = self.E.shape[1]
        self.drift = checks.matrix("drift", np.zeros(n) if drift is None else drift, n, 1)[:, 0]
        self.u0 = checks.matrix("u0", np.zeros(m) if u0 is None else u0, m, 1)[:, 0]
        self.y0 = checks.matrix("y0", np.zeros(p) if y0 is None else y0, p, 1)[:, 0]
        self.process_covariance, process, _ = checks.covariance(
            "process_covariance", process_covariance, n
        )
        self.measurement_covariance, sensor, _ = checks.covariance(
            "measurement_covariance", measurement_covariance, p
        )
        self.dt, self.time_unit = checks.number("dt", dt), time_unit
        self.input_names = checks.names("input_names", input_names, "u", m)
        self.output_names = checks.names("output_names", output_names, "y", p)
        self.disturbance_names = checks.names("disturbance_names", disturbance_names, "v", self.n_v)
        self.units = dict(units or {})
        # (x, u, v, white noise) to (next x, y) in one product.
        known = np.block([[self.A, self.B, self.E], [self.C, self.D, np.zeros((p, self.n_v))]])
        self._map = np.hstack([known, linalg.block_diag(process, sensor)]).T.copy()

    @classmethod
    def from_statespace(cls, system: Any, dt: float | None = None, **options: Any) -> LinearPlant:
        """Build a plant from a ``StateSpace`` or a transfer function, of python-control or SciPy.

        Parameters
        ----------
        system
            A transfer function, or anything with ``A``, ``B``, ``C``, ``D`` and ``dt``.
        dt : float, optional
            The sampling time. A continuous-time system needs it, and is sampled with a
            zero-order hold.
        **options
            Noise, names and the other keywords of :class:`LinearPlant`, in discrete time.
        """
        if not foreign.is_linear(system):
            raise DataError(
                f"system must be a transfer function, or in state-space form with A, B, C, D and "
                f"dt; got a {type(system).__name__}"
            )
        clock = foreign.sampling(system, dt)
        A, B, C, D = foreign.matrices(system)
        if not system.dt:
            A, B = zero_order_hold(A, B, clock["dt"])
        ours = not foreign.is_state_space(system)  # the states are then ours to choose
        if ours and (np.abs(np.linalg.eigvals(A)) > 1 - ON_THE_CIRCLE).any():
            A, B, C = foreign.without_hidden_modes(A, B, C)
        options = clock | options
        options.setdefault("input_names", getattr(system, "input_labels", None))
        options.setdefault("output_names", getattr(system, "output_labels", None))
        return cls(A, B, C, D, **options)

    def output(self, t: int, x: NDArray, u: NDArray) -> NDArray:
        """Return the output at `t` without the sensor's noise. Each row is one realisation."""
        return self.y0 + x @ self.C.T + (u - self.u0) @ self.D.T

    def step(
        self, t: int, x: NDArray, u: NDArray, v: NDArray, rng: np.random.Generator
    ) -> tuple[NDArray, NDArray]:
        """Return the state at ``t + 1`` and the output at `t`. Each row is one realisation."""
        white = rng.standard_normal((len(x), self.n + self.p))
        both = np.concatenate([x, u - self.u0, v, white], axis=1) @ self._map
        return both[:, : self.n] + self.drift, both[:, self.n :] + self.y0

    def __repr__(self) -> str:
        return (
            f"LinearPlant(n={self.n}, inputs={self.input_names}, outputs={self.output_names}, "
            f"disturbances={self.disturbance_names}, dt={self.dt:g} {self.time_unit})"
        )


def is_plain_linear(plant: Any) -> TypeGuard[LinearPlant]:
    """Tell whether a plant has the equations of `LinearPlant`, which a subclass may replace."""
    return isinstance(plant, LinearPlant) and plant.step == MethodType(LinearPlant.step, plant)


def respond(
    plant: LinearPlant, x: NDArray, u: NDArray, v: NDArray, y: NDArray, rng: np.random.Generator
) -> None:
    """Fill in x and y as repeated calls of `LinearPlant.step` would, but several times faster.

    All arrays have the axes (runs, steps, channels). x has one more step, and holds the first.
    """
    (runs, steps, _), n = u.shape, plant.n
    length = max(1, _BLOCK // (runs * len(plant._map)))
    for start in range(0, steps, length):
        block = slice(start, min(start + length, steps))
        signals = [each[:, block].swapaxes(0, 1) for each in (x, u, v)]
        white = rng.standard_normal((block.stop - start, runs, n + plant.p))
        known = np.empty((len(white) + 1, runs, len(plant._map)))  # the last row holds only a state
        known[:-1] = np.concatenate([signals[0], signals[1] - plant.u0, signals[2], white], axis=2)
        both = np.empty_like(white)
        for now, result, moved, following in zip(
            known[:-1], both, both[..., :n], known[1:, :, :n], strict=True
        ):
            np.matmul(now, plant._map, out=result)
            np.add(moved, plant.drift, out=following)
        x[:, start + 1 : block.stop + 1] = known[1:, :, :n].swapaxes(0, 1)
        y[:, block] = both[..., n:].swapaxes(0, 1) + plant.y0


def zero_order_hold(A: NDArray, B: NDArray, dt: float) -> tuple[NDArray, NDArray]:
    """Sample ``dx/dt = A x + B u`` exactly, for an input that is held between samples."""
    n, m = B.shape
    both = linalg.expm(dt * np.block([[A, B], [np.zeros((m, n + m))]]))
    return both[:n, :n], both[:n, n:]
