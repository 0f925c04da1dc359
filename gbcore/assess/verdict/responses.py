"""The step responses of a fit, by which the verdict compares one fit with another."""

from typing import Any, NamedTuple

import numpy as np

from ...checks import Array
from ...predict.causality.regressions import past_limit
from ...predict.onestep.estimator import OneStep
from ...predict.onestep.lags import with_past
from ...predict.windows import Log

Z95 = 1.96  # standard errors from the middle of a 95 % interval to its end
CLEAR = 4.0  # standard errors; chance seldom reaches that at any step of any pair of channels


class Responses(NamedTuple):
    """The responses to a unit step in each input, and their standard errors: (steps, p, m).

    Row 0 is the row in which the input is raised, so row k is the response after k steps.
    """

    mean: Array
    error: Array

    @classmethod
    def of(cls, state: OneStep, steps: int) -> "Responses":
        """Unroll a one-step fit. Round-off counts as an error too."""
        mean, error = state.step_responses(steps)
        return cls(mean, error + 1e-9 * np.abs(mean) + 1e-150)

    @property
    def clear(self) -> Any:
        """Mark the values that clearly differ from zero."""
        return np.abs(self.mean) > CLEAR * self.error

    def main_effects(self, u_unit: Array) -> list[tuple[int, int]]:
        """Return each output that clearly responds, with the input that moves it most."""
        sizes = np.abs(self.mean).max(axis=0) * self.clear.any(axis=0) * u_unit
        return [(i, int(row.argmax())) for i, row in enumerate(sizes) if row.any()]


def fit_log(log: Log, feedthrough: bool, t_ini: int | None = None) -> OneStep:
    """Fit with this past, or with the fit's own choice within `past_limit`."""
    state = OneStep.fit(with_past(log, t_ini or 1), True, feedthrough, auto=t_ini is None)
    if t_ini is None and (limit := past_limit(log)) and state.lags.t_ini > limit:
        return fit_log(log, feedthrough, limit)
    return state
