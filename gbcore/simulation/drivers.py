"""How the simulator asks a controller or a loop for an input. Both see the same previews."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..checks.memory import require_room
from ..errors import DataError
from ..loop import Loop
from . import arguments
from .plant import Plant, read_sensors

Decide = Callable[[int, int, NDArray, NDArray], Any]  # (run, t, u_past, y_past) to a choice
Preview = Callable[[int, int], dict[str, Any]]  # (run, t) to the references and the forecast


def previewing(
    predictor: Any,
    names: tuple[Sequence[str], Sequence[str]],
    steps: int,
    v: NDArray,
    forecasts: ArrayLike | None,
    y_ref: ArrayLike,
    u_ref: ArrayLike,
) -> Preview:
    """Return the function that tells a controller or a loop what lies ahead."""
    t_f, n_v = predictor.t_f, predictor.n_v
    outputs = arguments.reference("y_ref", y_ref, steps + t_f, names[1])
    inputs = arguments.reference("u_ref", u_ref, steps + t_f, names[0])
    if n_v and forecasts is None:
        require_room((len(v) * n_v + 2) * steps * t_f, steps=steps, runs=len(v))
        told = v[:, np.minimum(np.arange(steps)[:, None] + np.arange(t_f), v.shape[1] - 1)]
    elif n_v:
        told = arguments.forecasts(forecasts, len(v), steps, t_f, n_v)
    elif forecasts is not None:
        raise DataError("forecasts were given, but the controller's predictor was fitted without v")

    def preview(run: int, t: int) -> dict[str, Any]:
        known = {"y_ref": outputs[t : t + t_f], "u_ref": inputs[t : t + t_f]}
        return known | {"v_f": told[run, t, :t_f]} if n_v else known

    return preview


def receding(controller: Any, preview: Preview, v: NDArray, v_before: list[NDArray]) -> Decide:
    """Return the function that gives a controller its windows and asks it for a plan."""
    t_ini = controller.predictor.t_ini
    scheduled: Callable[[int], dict[str, Any]] = getattr(controller, "scheduled", lambda t: {})
    if v_before:
        v = np.concatenate([v_before[0][:, v_before[0].shape[1] - t_ini :], v], axis=1)

    def decide(run: int, t: int, u_past: NDArray, y_past: NDArray) -> Any:
        known, start = preview(run, t) | scheduled(t), len(u_past) - t_ini
        if v_before:
            known["v_ini"] = v[run, t : t + t_ini]
        return controller.plan(u_past[start:], y_past[start:], **known)

    return decide


class Looping:
    """Give a loop its measurement and ask it for an input. Each run has a loop of its own."""

    def __init__(
        self, loop: Loop, preview: Preview, v: NDArray, runs: int | None, has_past: bool
    ) -> None:
        self._loops = [loop] if runs is None else [loop.copy() for _ in range(runs)]
        self._preview, self._v, self._feedthrough = preview, v, loop.feedthrough
        self._knows_last_output = has_past or not loop.steps

    def sense(
        self, plant: Plant, t: int, x: NDArray, u: NDArray, y: NDArray, rng: np.random.Generator
    ) -> None:
        """Read the sensors of all runs before the input of step t; u and y are the record."""
        if not self._feedthrough:
            last = u[:, -1] if u.shape[1] else np.zeros(u.shape[::2])
            self._y = read_sensors(plant, t, x, last, self._v[:, t], rng)
        elif y.shape[1] and (t or self._knows_last_output):
            self._y = y[:, -1]
        else:
            self._y = np.full(y.shape[::2], np.nan)

    def __call__(self, run: int, t: int, u_past: NDArray, y_past: NDArray) -> Any:
        """Return the loop's plan, or its input if it has no plan."""
        known, loop = self._preview(run, t), self._loops[run]
        if "v_f" in known:
            known["v"] = self._v[run, t]
        u = loop.step(self._y[run], **known)
        return loop.plan or u


def past_of(loop: Loop, given: dict[str, tuple[Any, Any]]) -> dict[str, tuple[Any, Any]]:
    """Complete the record before step 0 from a loop's window. A new loop's must agree with it."""
    own = dict(zip(("u_ini", "v_ini", "y_ini"), loop.window(), strict=True))
    for name, (value, names) in given.items():
        if value is not None and not loop.steps:
            rows = arguments.signal(name, value, 1, names, len(own[name]))[0]
            if not np.array_equal(rows[len(rows) - len(own[name]) :], own[name]):
                raise DataError(f"{name} differs from the loop's own past window; leave it out")
    return {name: (own[name] if x is None else x, names) for name, (x, names) in given.items()}
