"""Read the systems of python-control and SciPy, without importing either."""

from typing import Any

import numpy as np
from scipy import linalg

from .. import checks
from ..checks import Array
from ..errors import DataError

# Copies of one pole agree only to about the square root of the machine's precision.
SAME_MODE = 1e-7


def is_state_space(system: Any) -> bool:
    """Tell whether a system has the matrices of a state-space model."""
    return all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt"))


def is_linear(system: Any) -> bool:
    """Tell whether a system is a state-space model or a transfer function."""
    return is_state_space(system) or hasattr(system, "den") or hasattr(system, "to_zpk")


def sampling(system: Any, dt: float | None, states: int) -> tuple[float, str]:
    """Return a plant's ``dt`` and ``time_unit``, from a system and the sampling time asked for.

    In SciPy, ``dt=None`` means continuous time. In python-control it means either kind of time,
    and the same matrices are then two different plants.
    """
    if system.dt is None and states and hasattr(system, "ninputs"):
        raise DataError(
            "system is ambiguous: with dt=None it may be in continuous or in discrete time. Build "
            "it with dt=0 for continuous time, or with dt=True or its sampling time for discrete"
        )
    dt = None if dt is None else checks.number("dt", dt)
    if not system.dt and dt is None:
        raise DataError(
            "system is in continuous time: pass dt, the sampling time, to "
            "gbcore.plants.LinearPlant.from_statespace or gbcore.plants.NonlinearPlant"
        )
    if system.dt and system.dt is not True:  # True is python-control's "discrete, at any rate"
        if dt is not None and not np.isclose(dt, system.dt, atol=0):
            raise DataError(f"dt is {dt}, but system is already sampled at {system.dt}")
        dt = float(system.dt)
    return (1.0, "steps") if dt is None else (dt, "s")


def matrices(system: Any) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D of a linear system, in its own time base."""
    if not is_state_space(system):
        if hasattr(system, "ninputs"):  # python-control needs Slycot for several channels
            return _realisation(system.num, system.den)
        system = system.to_ss()
    return system.A, system.B, system.C, system.D


def _realisation(numerators: Any, denominators: Any) -> tuple[Array, Array, Array, Array]:
    """Give each entry of a transfer matrix its own states."""
    p, m = len(numerators), len(numerators[0])
    entries = [_canonical(numerators[i][j], denominators[i][j]) for i, j in np.ndindex(p, m)]
    A, B, C, D = (linalg.block_diag(*parts) for parts in zip(*entries, strict=True))
    to_entries = np.tile(np.eye(m), (p, 1))
    to_outputs = np.eye(p).repeat(m, axis=1)
    return A, B @ to_entries, to_outputs @ C, to_outputs @ D @ to_entries


def _canonical(top: Array, bottom: Array) -> tuple[Array, Array, Array, Array]:
    """Return the controllable canonical form of one transfer function.

    SciPy's ``tf2ss`` would drop coefficients below 1e-14, which a quickly sampled plant has.
    """
    if len(top) > len(bottom):
        raise DataError("system is not proper: a numerator's degree exceeds its denominator's")
    n = len(bottom) - 1
    top = np.pad(top, (n + 1 - len(top), 0)) / bottom[0]
    first_row = -bottom[1:] / bottom[0]
    return np.vstack([first_row, np.eye(n)])[:n], np.eye(n, 1), top[1:] + top[0] * first_row, top[0]


def without_hidden_modes(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Drop the states of a discrete-time model that no input moves or no output shows.

    A pole that several entries of a transfer matrix share is one mode of the plant. If it is
    unstable, no controller could hold its copies. The model is kept if its response would change.
    """
    reduced = _reachable_dual(*_reachable_dual(A, B, C))
    before, after = (
        np.array([c @ np.linalg.matrix_power(a, k) @ b for k in range(2 * len(A))])
        for a, b, c in ((A, B, C), reduced)
    )
    size = np.abs(before).max(axis=0)
    same = np.abs(after - before) <= SAME_MODE * np.where(size > 0, size, size.max())
    return reduced if same.all() and len(reduced[0]) < len(A) else (A, B, C)


def _reachable_dual(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Restrict a model to the span of B, A B, A² B and so on, and return its transpose."""
    basis = np.zeros((len(A), 0))
    waiting = list(B.T)
    while waiting:
        new = vector = waiting.pop(0)
        for _ in range(2):  # the second pass removes the rounding of the first
            new = new - basis @ (basis.T @ new)
        if np.linalg.norm(new) > SAME_MODE * np.linalg.norm(vector):
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
            waiting.append(A @ basis[:, -1])
    return basis.T @ A.T @ basis, basis.T @ C.T, B.T @ basis
