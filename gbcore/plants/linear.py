"""The stochastic linear state-space system."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Self, TypeGuard

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import linalg

from .. import checks
from ..checks import Array
from ..errors import DataError
from . import foreign

# A double pole on the unit circle is computed up to about this far inside it.
ON_THE_CIRCLE = 1e-6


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
        self.dt = checks.number("dt", dt)
        self.time_unit = time_unit
        self.input_names = checks.names("input_names", input_names, "u", m)
        self.output_names = checks.names("output_names", output_names, "y", p)
        self.disturbance_names = checks.names("disturbance_names", disturbance_names, "v", self.n_v)
        self.units = dict(units or {})
        # (x, u, v, white noise) to (next x, y) in one product.
        known = np.block([[self.A, self.B, self.E], [self.C, self.D, np.zeros((p, self.n_v))]])
        self._map = np.hstack([known, linalg.block_diag(process, sensor)]).T.copy()

    @classmethod
    def from_statespace(cls, system: Any, dt: float | None = None, **options: Any) -> Self:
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
            kind = type(system).__name__
            raise DataError(f"system must be a StateSpace or a transfer function; got a {kind}")
        A, B, C, D = foreign.matrices(system)
        dt, time_unit = foreign.sampling(system, dt, len(A))
        if not system.dt:
            A, B = zero_order_hold(np.hstack([A, B]), dt)
        ours = not foreign.is_state_space(system)  # the states are then ours to choose
        if ours and (np.abs(np.linalg.eigvals(A)) > 1 - ON_THE_CIRCLE).any():
            A, B, C = foreign.without_hidden_modes(A, B, C)
        options.setdefault("time_unit", time_unit)
        for role in ("input", "output"):
            options.setdefault(f"{role}_names", getattr(system, f"{role}_labels", None))
        return cls(A, B, C, D, dt=dt, **options)

    def output(self, t: int, x: Array, u: Array) -> Array:
        """Return the output at `t` without the sensor's noise. Each row is one realisation."""
        return self.y0 + x @ self.C.T + (u - self.u0) @ self.D.T

    def step(self, t: int, x: Array, u: Array, v: Array, rng: Generator) -> tuple[Array, Array]:
        """Return the state at ``t + 1`` and the output at `t`. Each row is one realisation."""
        white = rng.standard_normal((*x.shape[:-1], self.n + self.p))
        both = np.concatenate([x, u - self.u0, v, white], axis=-1) @ self._map
        return both[..., : self.n] + self.drift, both[..., self.n :] + self.y0

    def __repr__(self) -> str:
        return (
            f"LinearPlant(n={self.n}, inputs={self.input_names}, outputs={self.output_names}, "
            f"disturbances={self.disturbance_names}, dt={self.dt:g} {self.time_unit})"
        )


def is_plain_linear(plant: Any) -> TypeGuard[LinearPlant]:
    """Tell whether a plant has the equations of `LinearPlant`, which a subclass may replace."""
    return isinstance(plant, LinearPlant) and plant.step == LinearPlant.step.__get__(plant)


def respond(plant: LinearPlant, x: Array, u: Array, v: Array, rng: Generator) -> Array:
    """Fill in the states after ``x[0]`` and return the outputs, as steps would, but much faster.

    One step from the zero state gives what the inputs and the noise of all steps add. The arrays
    have the axes (time, runs, channel).
    """
    x[1:], y = plant.step(0, np.zeros_like(x[1:]), u, v, rng)
    transition = plant.A.T
    for now, following in pairwise(x):
        following += now.dot(transition)
    return y + x[:-1] @ plant.C.T


def zero_order_hold(rates: ArrayLike, dt: float) -> tuple[Array, Array]:
    """Return A and B of ``dx/dt = rates @ (x, u)``, for an input that is held between samples."""
    n, size = np.shape(rates)
    both = linalg.expm(dt * np.pad(rates, ((0, size - n), (0, 0))))
    return both[:n, :n], both[:n, n:]
