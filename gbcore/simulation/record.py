"""What a simulation returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..display import ROUND_OFF, Summary, brief, with_unit
from .arguments import reference, weight
from .plant import ROLES, channel_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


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
        return np.arange(self.u.shape[-2]) * float(getattr(self.plant, "dt", None) or 1)

    def cost(
        self, Q: ArrayLike = 1.0, R: ArrayLike = 0.0, y_ref: ArrayLike = 0.0, u_ref: ArrayLike = 0.0
    ) -> Any:
        """Return each realisation's sum over time of ‖y − y_ref‖²_Q + ‖u − u_ref‖²_R.

        A weight is a number, one per channel, or one step's matrix. References are as in
        :func:`gbcore.simulate`. A dict or a pandas object goes by the plant's channel names.
        The result is a number, or (runs,).
        """
        total = 0.0
        for name, letter, value, target in (("Q", "y", Q, y_ref), ("R", "u", R, u_ref)):
            error = getattr(self, letter) - self._reference(letter, target)
            weighted = error @ weight(name, value, self._names(letter))
            total += (weighted * error).sum(axis=(-2, -1))
        return total

    def to_frame(self) -> "DataFrame":
        """Return inputs, disturbances and outputs by name, one row for each run and step."""
        import pandas as pd

        names = [name for letter in "uvy" for name in self._names(letter)]
        values = np.concatenate([self.u, self.v, self.y], axis=-1).reshape(-1, len(names))
        index = pd.RangeIndex(len(self.time), name="step")
        if self.u.ndim == 3:
            index = pd.MultiIndex.from_product([range(len(self.u)), index], names=["run", "step"])
        return pd.DataFrame(values, index, names)

    def plot(self, y_ref: ArrayLike | None = None, limits: ArrayLike = ()) -> "Figure":
        """Draw each channel over time; of many realisations, the median and the 5–95 % band.

        `y_ref` and the constant levels in `limits` are drawn on the outputs.
        """
        from ..plots.results import plot_simulation

        if y_ref is not None:
            y_ref = self._reference("y", y_ref)
        unit = getattr(self.plant, "time_unit", "steps")
        levels = checks.numbers("limits", limits).ravel()
        return plot_simulation(self._channels(), self.time, unit, y_ref, levels)

    def _names(self, letter: str) -> tuple[str, ...]:
        return channel_names(self.plant, letter, getattr(self, letter).shape[-1])

    def _reference(self, letter: str, value: ArrayLike) -> NDArray:
        return checks.held(reference(f"{letter}_ref", value, self._names(letter)), len(self.time))

    def _channels(self) -> list[tuple[str, str, NDArray]]:
        """List (letter, label, values) for outputs, inputs and disturbances."""
        units = getattr(self.plant, "units", {})
        return [
            (letter, with_unit(name, units.get(name)), getattr(self, letter)[..., i])
            for letter in "yuv"
            for i, name in enumerate(self._names(letter))
        ]

    def _facts(self) -> dict[str, object]:
        runs = f", {len(self.u)} realisations" if self.u.ndim == 3 else ""
        facts: dict[str, object] = {"length": f"{len(self.time)} steps{runs}"}
        for letter, label, values in self._channels():
            # A channel that holds nothing but round-off is judged beside the others of its kind.
            scale = max(np.abs(values).max(), ROUND_OFF * np.abs(getattr(self, letter)).max())
            low, mean, high = (brief(x, scale) for x in (values.min(), values.mean(), values.max()))
            facts[f"{ROLES[letter]} {label}"] = f"mean {mean}, between {low} and {high}"
        if self.violation.any():
            steps = f"{np.count_nonzero(self.violation)} of {self.violation.size} steps"
            facts["limits"] = f"missed in {steps}, by up to {brief(self.violation.max())}"
        return facts
