"""What `rehearse` found, in numbers, words and a picture."""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..checks import Array
from ..control.solvers.qp import INFINITY
from ..display import Block, Summary, brief, paragraph, with_unit
from ..errors import DataError
from ..loop import status
from .result import SETTLED
from .runs import Run
from .start import CLEAR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TAIL = 0.05
"""The share of the draws that a range leaves out at each end. A fault on as many is flagged."""

COSTLY = 3.0
"""A draw that costs this many times what the fit itself costs shows that the fit is too vague."""

RISKY = 2.0
"""A loop with a risk may pass its limits. It is flagged if it does so this many times too often."""

_ROUND_OFF = 1e-6  # in natural units; a solver may miss a limit or a set point by this much
_END = 0.1  # of the steps with one set point: few enough to leave out the approach


class Rehearsal(Summary):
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
        The share of the draws on which an output limit or ``du_max`` is broken at some step. In
        a run that starts beyond the output limits, the steps until it is first within them do not
        count, unless it never gets there.
    beyond_limit : float
        The share of all steps of all draws at which that happens.
    unreached : float
        The share of the draws on which a set point is not reached before it changes or the run
        ends. A set point that lasts for less than a horizon is not judged, unless the run is as
        short. Reached means that the loop's status does not deny it, and that the mean error in
        the last tenth of its time is within 5 % of the run's largest error, plus three standard
        deviations of the noise. Noise may hide a miss, so one run on the fit is made without it.
        If that misses by more than those 5 % and one one-step error, all draws count.
    costly : float
        The share of the draws that cost over three times `fit_cost`.
    flagged : bool
        Whether `unstable`, `broken`, `unreached` or `costly` is 5 % or more. For a controller with
        a ``risk``, `broken` counts only if `beyond_limit` is over twice that risk.
    """

    def __init__(self, y_ref: Array, calm: Run, runs: list[Run], unstable: Any) -> None:
        # `calm` and the first of the `runs` are on the fit, without noise and with it.
        on_fit, *runs = runs
        planner = calm.loop.controller.planner
        self._law = law = calm.loop.controller.predictor.law
        root = planner.cost.Q_root.reshape(-1, len(law.y_unit))
        self._weight = root.T @ root / law.layout.t_f
        self._aimed: Any = root.any(axis=0)
        self.y_ref = y_ref
        self.u = np.array([run.u for run in runs])
        self.y = np.array([run.y for run in runs])
        self.fit_cost, *costs = (
            np.inf if x.ran_away else self.cost_of(x.y) for x in (on_fit, *runs)
        )
        self.cost = np.array(costs)
        self.cost_range = _range(self.cost)
        self.unstable = float(np.mean(unstable | np.isinf(self.cost)))
        nothing = self.cost_of(y_ref + _ROUND_OFF * law.y_unit)
        self.costly = float(np.mean(self.cost > COSTLY * self.fit_cost + nothing))

        self._statuses = np.array([run.statuses for run in runs])
        self._limits, outside = self._compared(max((run.bounds for run in runs), key=len))
        outside |= self._says(status.RATES)
        self.broken = float(outside.any(axis=1).mean())
        self.beyond_limit = float(outside.mean())
        risk = (planner.settings or {}).get("risk", 0.0)
        self._breaks = self.broken >= TAIL and self.beyond_limit > RISKY * risk

        scatter = np.sqrt(np.mean((on_fit.y - calm.y) ** 2, axis=0))
        denied = self._says(status.OUT_OF_REACH) | self._says(status.NOT_RESPONDING)
        missed = self._misses(self.y, CLEAR * scatter, denied)
        missed |= self._misses(calm.y[None], law.std[0])
        self.unreached = float(missed.mean())
        self.flagged = self._breaks or max(self.unstable, self.unreached, self.costly) >= TAIL

    def cost_of(self, y: ArrayLike) -> float:
        """Return the mean of ``‖y - y_ref‖²`` for outputs of shape (steps, p), such as a real run.

        The norm has the controller's Q, as a mean over its horizon.
        """
        errors = self._signal("y", y, self._law.layout.outputs) - self.y_ref
        return float(np.mean(np.sum(errors @ self._weight * errors, axis=1)))

    @property
    def sentences(self) -> list[str]:
        """What went wrong and how often, the range of the error, and what a rehearsal can know."""
        draws = len(self.cost)
        shares = {
            "is unstable on {}": self.unstable,
            f"breaks a limit on {{}} (in {100 * self.beyond_limit:.3g} % of steps)": self.broken,
            "does not reach its set point on {}": self.unreached,
            f"costs over {COSTLY:g} times as much as on the fit on {{}}": self.costly,
        }
        faults = [text.format(round(share * draws)) for text, share in shares.items() if share]
        found = _listed(faults or ["is stable and keeps its limits on all"])
        said = [f"Of {draws} plants that the log allows, the loop {found}."]
        if max(self.unstable, self.costly) >= TAIL:
            said.append("Do not switch it on as it is: tune it with gb.tune, or log for longer.")
        elif self.unreached >= TAIL:
            said.append("Its limits do not allow that set point, or it needs more steps for it.")
        if self._breaks:
            said.append("Do not rely on it to keep its limits.")
        errors = np.sqrt(np.mean((self.y - self.y_ref) ** 2, axis=1))
        errors[np.isinf(self.cost)] = np.inf
        outputs = zip(self._law.layout.outputs, errors.T, self._aimed, strict=True)
        ranges = [f"{_between(error)} for {name}" for name, error, aimed in outputs if aimed]
        if ranges:
            found = f"{_listed(ranges)}, and the cost is {_between(self.cost)}"
            said.append(f"In 9 of 10 runs, the root mean square error is {found}.")
        counts = Counter(note for row in self._statuses for note in {*", ".join(row).split(", ")})
        if notes := [f'"{note}" on {counts[note]}' for note in sorted(counts.keys() - {"ok"})]:
            said.append(f"The loop's status says {_listed(notes)} of the plants.")
        return [*said, "A rehearsal knows only linear plants that behave as they did in the log."]

    def plot(self, runs: Mapping | None = None, units: Mapping | None = None) -> "Figure":
        """Draw the fan of the runs: their median, their middle half, and 5 % to 95 %.

        Of a large plant, it draws the first six outputs and the first six inputs.

        Parameters
        ----------
        runs : dict, optional
            Further runs to draw over the fan, such as ``{"real plant": (u, y)}``.
        units : dict, optional
            The unit of any channel, for its axis: ``{"room": "°C"}``.
        """
        from ..plots.tuning import plot_fan

        layout = self._law.layout
        others = {}
        for name, run in (runs or {}).items():
            if not isinstance(run, tuple | list) or len(run) != 2:
                raise DataError(f"runs[{name!r}] must be a pair (u, y)")
            u = self._signal(f"u of runs[{name!r}]", run[0], layout.inputs)
            y = self._signal(f"y of runs[{name!r}]", run[1], layout.outputs)
            others[name] = np.hstack([u, y])
        units = {} if units is None else units
        channels = layout.inputs + layout.outputs
        if not isinstance(units, Mapping) or units.keys() - channels:
            raise DataError(f"units must be a dict whose keys are among {channels}; got {units!r}")
        labels = [with_unit(name, units.get(name)) for name in channels]
        y_ref = np.where(self._aimed, self.y_ref, np.nan)
        return plot_fan(labels, np.dstack([self.u, self.y]), y_ref, self._limits, others)

    def _blocks(self) -> list[Block]:
        return [paragraph(fill(sentence, 100)) for sentence in self.sentences]

    def _signal(self, name: str, value: ArrayLike, channels: tuple[str, ...]) -> Array:
        steps = len(self.y_ref)
        return checks.signal(name, value, steps, channels).reshape(steps, -1)

    def _says(self, note: str) -> NDArray[np.bool_]:
        """Mark the steps, (draws, steps), at which the loop's status has that note."""
        return np.strings.find(self._statuses, note) >= 0

    def _misses(self, y: Array, noise: Array, denied: Any = False) -> NDArray[np.bool_]:
        """Mark the runs that leave a set point `unreached`, or whose status has `denied` one."""
        unit = self._law.y_unit
        errors = self._aimed * (y - self.y_ref) / unit
        band = SETTLED * np.abs(errors).max(axis=(1, 2))[:, None] + noise / unit + _ROUND_OFF
        # The last step of each set point.
        is_last: Any = np.diff(self.y_ref, axis=0, append=np.inf).any(axis=1)
        missed = (denied & is_last & self._aimed.any()).any(axis=-1)
        for start, end in pairwise([0, *np.flatnonzero(is_last) + 1]):
            if end - start >= min(self._law.layout.t_f, len(is_last)):
                last = errors[:, int(end - _END * (end - start)) : end].mean(axis=1)
                missed = missed | (np.abs(last) > band).any(axis=1)
        return missed

    def _compared(self, bounds: list) -> tuple[Array, NDArray[np.bool_]]:
        """Return the limits (2, steps, any), and the steps (draws, steps) at which y is beyond.

        The limits begin with those of (u, y), and the last `bounds` are held. A polytope that joins
        several steps is left out, and so is the way into the limits from a start beyond them.
        """
        unit = np.r_[self._law.u_unit, self._law.y_unit]
        lines = np.eye(len(unit)) if bounds[0].steady[0] is None else bounds[0].steady[0]
        ends = np.array([[end[0] for end in now.steady[1:]] for now in bounds])
        high, low = ends = checks.held(ends, len(self.y_ref)).swapaxes(0, 1)
        values = np.dstack([self.u, self.y]) @ lines.T
        slack = _ROUND_OFF * np.abs(lines) @ unit
        on_outputs = lines[:, self.u.shape[2] :].any(axis=1)
        outside = ((values < low - slack) | (values > high + slack)) @ on_outputs
        arrival = outside.argmin(axis=1)  # 0 for a run that is never within the limits
        outside &= np.arange(len(self.y_ref)) >= arrival[:, None]
        return np.where(np.abs(ends) < INFINITY, ends, np.nan), outside


def _range(values: Array) -> tuple[float, float]:
    """Return two of the values that leave out at most `TAIL` of them at each end."""
    ordered = np.sort(values).tolist()
    left_out = int(TAIL * (len(values) - 1))
    return ordered[left_out], ordered[-1 - left_out]


def _between(values: Array) -> str:
    low, high = _range(values)
    if np.isinf(high):
        return "unbounded" if np.isinf(low) else f"{brief(low)} or more"
    return f"{brief(low)} to {brief(high)}"


def _listed(parts: list[str]) -> str:
    """Join parts as "a, b and c"."""
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last
