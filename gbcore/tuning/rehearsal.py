"""What `rehearse` found, in numbers, words and a picture."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..checks import Array
from ..display import brief, with_unit
from ..errors import DataError
from ..loop import Loop
from .runs import Run
from .words import Worded, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TAIL = 0.05
"""The share of the draws that a range leaves out at each end. A fault on as many is flagged."""

COSTLY = 3.0
"""A draw that costs this many times what the fit itself costs shows that the fit is too vague."""


class Rehearsal(Worded):
    """The result of `rehearse`. Printing it shows its `sentences`.

    Attributes
    ----------
    u, y : ndarray, shapes (draws, steps, m) and (draws, steps, p)
        The inputs that the loop returned, and the outputs as a sensor would give them. A run that
        ran away keeps its last values.
    y_ref : ndarray, shape (steps, p)
    cost : ndarray, shape (draws,)
        `cost_of` each run. It is infinite for a run that ran away.
    cost_range : (float, float)
        From the 5 % to the 95 % quantile of `cost`.
    fit_cost : float
        The cost of one run on the fit itself.
    unstable : float
        The share of the draws on which the loop is unstable away from its limits, or ran away.
    broken : float
        The share of the draws on which an output limit or ``du_max`` is broken at some step.
    costly : float
        The share of the draws that cost over three times `fit_cost`.
    flagged : bool
        Whether one of these three shares is 5 % or more.
    """

    def __init__(
        self, loop: Loop, y_ref: Array, runs: list[Run], on_fit: Run, unstable: NDArray[np.bool_]
    ) -> None:
        self._layout = layout = loop.predictor.law.layout
        root = loop.controller.planner.cost.Q_root.reshape(-1, len(layout.outputs))
        self._weight = root.T @ root / layout.t_f
        self._limits = on_fit.limits
        self.u, self.y = np.array([run.u for run in runs]), np.array([run.y for run in runs])
        self.y_ref = y_ref
        costs = [np.inf if run.ran_away else self.cost_of(run.y) for run in (on_fit, *runs)]
        self.fit_cost, self.cost = costs[0], np.array(costs[1:])
        self.cost_range = _range(self.cost)
        self._outside = np.array([run.outside for run in runs])
        self._notes = Counter(note for run in runs for note in run.notes)
        self.unstable = float(np.mean(unstable | np.isinf(self.cost)))
        self.broken = float(self._outside.any(axis=1).mean())
        self.costly = float(np.mean(self.cost > COSTLY * self.fit_cost + self._round_off(loop)))
        self.flagged = max(self.unstable, self.broken, self.costly) >= TAIL

    def cost_of(self, y: ArrayLike) -> float:
        """Return the mean of ``‖y - y_ref‖²`` for outputs of shape (steps, p), such as a real run.

        The norm has the controller's Q, as a mean over its horizon.
        """
        errors = self._signal("y", y, self._layout.outputs) - self.y_ref
        return float(np.mean(np.sum(errors @ self._weight * errors, axis=1)))

    @property
    def sentences(self) -> list[str]:
        """What went wrong and how often, the range of the error, and what a rehearsal can know."""
        draws, faults = len(self.cost), []
        if self.unstable:
            faults.append(f"is unstable on {round(self.unstable * draws)}")
        if self.broken:
            steps = f"in {100 * self._outside.mean():.2g} % of all steps"
            faults.append(f"breaks a limit on {round(self.broken * draws)} ({steps})")
        if self.costly:
            times = f"over {COSTLY:g} times as much as on the fit"
            faults.append(f"costs {times} on {round(self.costly * draws)}")
        found = listed(faults or ["is stable and keeps its limits on all"])
        said = [f"Of {draws} plants that the log allows, the loop {found}."]
        if max(self.unstable, self.costly) >= TAIL:
            said.append("Do not switch it on as it is: tune it with gb.tune, or log for longer.")
        elif self.flagged:
            said.append("Do not rely on it to keep that limit.")
        errors = np.sqrt(np.mean((self.y - self.y_ref) ** 2, axis=1))
        errors[np.isinf(self.cost)] = np.inf
        ranges = [
            f"{_between(_range(error))} for {name}"
            for name, error in zip(self._layout.outputs, errors.T, strict=True)
        ]
        said.append(
            f"In 9 of 10 runs, the root mean square error is {listed(ranges)}, and the cost is "
            f"{_between(self.cost_range)}."
        )
        if self._notes:
            notes = [f'"{note}" on {count}' for note, count in sorted(self._notes.items())]
            said.append(f"The loop's status says {listed(notes)} of the plants.")
        return [*said, "A rehearsal knows only linear plants that behave as they did in the log."]

    def plot(
        self,
        runs: Mapping[str, tuple[ArrayLike, ArrayLike]] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Figure:
        """Draw the fan of the runs: their median, their middle half, and 5 % to 95 %.

        Parameters
        ----------
        runs : dict, optional
            Further runs to draw over the fan, such as ``{"real plant": (u, y)}``.
        units : dict, optional
            The unit of any channel, for its axis: ``{"room": "°C"}``.
        """
        from ..plots.tuning import plot_fan

        layout, others = self._layout, {}
        for name, run in (runs or {}).items():
            if not isinstance(run, tuple | list) or len(run) != 2:
                raise DataError(f"runs[{name!r}] must be a pair (u, y)")
            u = self._signal(f"u of runs[{name!r}]", run[0], layout.inputs)
            y = self._signal(f"y of runs[{name!r}]", run[1], layout.outputs)
            others[name] = np.hstack([u, y])
        values = np.dstack([self.u, self.y])
        units, channels = {} if units is None else units, [*layout.inputs, *layout.outputs]
        if not isinstance(units, Mapping) or not units.keys() <= set(channels):
            raise DataError(f"units must be a dict whose keys are among {channels}; got {units!r}")
        inputs, outputs = (
            [with_unit(name, units.get(name)) for name in names]
            for names in (layout.inputs, layout.outputs)
        )
        return plot_fan(inputs, outputs, values, self.y_ref, self._limits, others)

    def _signal(self, name: str, value: ArrayLike, channels: tuple[str, ...]) -> Array:
        return checks.signal(name, value, len(self.y_ref), channels).reshape(len(self.y_ref), -1)

    def _round_off(self, loop: Loop) -> float:
        """Return a cost that is as good as zero: that of an error of a millionth of the log's."""
        error = 1e-6 * loop.predictor.law.y_unit
        return float(error @ self._weight @ error)


def _range(values: Array) -> tuple[float, float]:
    """Return two of the values that leave out at most `TAIL` of them at each end."""
    low = np.quantile(values, TAIL, method="lower")
    return float(low), float(np.quantile(values, 1 - TAIL, method="higher"))


def _between(ends: tuple[float, float]) -> str:
    low, high = ends
    if np.isinf(high):
        return "unbounded" if np.isinf(low) else f"{brief(low)} or more"
    return f"{brief(low)} to {brief(high)}"
