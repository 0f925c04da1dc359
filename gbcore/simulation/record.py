"""What a simulation returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..checks import numbers
from ..display import Summary, brief, with_unit
from ..errors import DataError
from .arguments import reference
from .plant import ROLES, channel_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

ROUND_OFF = 1e-6  # of the largest signal of a kind: below what a solver resolves


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Summary):
    """The record of :func:`gbcore.simulate`. With `runs`, each array has a leading axis of them.

    Attributes
    ----------
    u, y, v : ndarray
        Inputs (steps, m), measured outputs (steps, p) and disturbances (steps, n_v).
    x : ndarray
        States, (steps + 1, n). The last one is where a further simulation would start.
    violation : ndarray
        The largest :attr:`gbcore.Plan.violation` of the plan in force at each step, (steps,).
    plant
        The plant that was simulated.
    solver : ndarray of str
        :attr:`gbcore.Plan.solver` of the plan in force at each step, (steps,); "" without a plan.
    """

    u: NDArray
    y: NDArray
    v: NDArray
    x: NDArray
    violation: NDArray
    plant: Any
    solver: NDArray

    @property
    def time(self) -> NDArray:
        """The time of each step, (steps,), in the plant's unit."""
        return np.arange(self.u.shape[-2]) * float(getattr(self.plant, "dt", None) or 1.0)

    def cost(
        self, Q: ArrayLike = 1.0, R: ArrayLike = 0.0, y_ref: ArrayLike = 0.0, u_ref: ArrayLike = 0.0
    ) -> Any:
        """Return each realisation's sum over time of ‖y − y_ref‖²_Q + ‖u − u_ref‖²_R.

        A weight is a number, one per channel, or one step's matrix. References are as in
        :func:`gbcore.simulate`. A dict or a pandas object goes by the plant's channel names.
        The result is a number, or (runs,).
        """
        total = 0.0
        for name, letter, weight, target in (("Q", "y", Q, y_ref), ("R", "u", R, u_ref)):
            error = getattr(self, letter) - self._reference(letter, target)
            size = error.shape[-1]
            channels = channel_names(self.plant, letter, size)
            matrix = numbers(name, checks.weight_matrix(name, weight, channels), channels)
            if matrix.shape not in ((), (size,), (size, size)):
                raise DataError(
                    f"{name} must be a number, ({size},) or ({size}, {size}); got {matrix.shape}"
                )
            weighted = error @ matrix if matrix.ndim == 2 else error * matrix
            total = total + (weighted * error).sum(axis=(-2, -1))
        return total

    def to_frame(self) -> DataFrame:
        """Return inputs, disturbances and outputs by name, one row for each run and step."""
        import pandas as pd

        signals = {letter: getattr(self, letter) for letter in "uvy"}
        names = [
            name
            for letter, signal in signals.items()
            for name in channel_names(self.plant, letter, signal.shape[-1])
        ]
        values = np.concatenate(list(signals.values()), axis=-1).reshape(-1, len(names))
        frame = pd.DataFrame(values, columns=names).rename_axis("step")
        if self.u.ndim == 3:
            levels = [range(size) for size in self.u.shape[:2]]
            frame.index = pd.MultiIndex.from_product(levels, names=["run", "step"])
        return frame

    def plot(self, y_ref: ArrayLike | None = None, limits: ArrayLike = ()) -> Figure:
        """Draw each channel over time; of many realisations, the median and the 5–95 % band.

        `y_ref` and the constant levels in `limits` are drawn on the outputs.
        """
        from ..plots.simulation import plot_simulation

        if y_ref is not None:
            y_ref = self._reference("y", y_ref)
        unit, levels = getattr(self.plant, "time_unit", "steps"), numbers("limits", limits).ravel()
        missed = np.atleast_2d(self.violation).max(axis=0) > 0
        return plot_simulation(self._channels(), self.time, unit, missed, y_ref, levels)

    def _reference(self, letter: str, value: ArrayLike) -> NDArray:
        steps, width = getattr(self, letter).shape[-2:]
        return reference(f"{letter}_ref", value, steps, channel_names(self.plant, letter, width))

    def _channels(self) -> list[tuple[str, str, NDArray]]:
        """List (letter, label, values) for outputs, inputs and disturbances."""
        channels, units = [], getattr(self.plant, "units", {})
        for letter in "yuv":
            signal = getattr(self, letter)
            for i, name in enumerate(channel_names(self.plant, letter, signal.shape[-1])):
                channels.append((letter, with_unit(name, units.get(name)), signal[..., i]))
        return channels

    def _facts(self) -> dict[str, object]:
        runs = f", {len(self.u)} realisations" if self.u.ndim == 3 else ""
        facts: dict[str, object] = {"length": f"{self.u.shape[-2]} steps{runs}"}
        for letter, label, values in self._channels():
            # A channel that holds nothing but round-off is judged beside the others of its kind.
            scale = max(np.abs(values).max(), ROUND_OFF * np.abs(getattr(self, letter)).max())
            low, mean, high = (brief(x, scale) for x in (values.min(), values.mean(), values.max()))
            facts[f"{ROLES[letter]} {label}"] = f"mean {mean}, between {low} and {high}"
        if self.violation.any():
            facts["limits"] = (
                f"missed in the plans of {np.count_nonzero(self.violation)} of "
                f"{self.violation.size} steps, by up to {brief(self.violation.max())}"
            )
        return facts
