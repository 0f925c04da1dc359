"""What `tune` chose, in numbers, words, code and a picture."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..control import SPC, Limits
from ..display import brief
from ..errors import DataError
from ..loop import Loop
from ..predict.predictor import Predictor
from .linear import StepResponses
from .search import DRAWS, SHARE, STEPS, Candidate
from .words import Worded, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SETTLED = 0.05
"""A response has settled once it stays within this share of its largest error: the usual band."""


class Tuning(Worded):
    """The result of `tune`. Printing it shows its `sentences` and its `code`.

    Attributes
    ----------
    safe : bool
        Whether any candidate kept the bounds. If not, the rest describes the least unsafe one.
    Q, R : ndarray, shapes (p,) and (m,)
    gain : float
        The weights, and the speed of the bias.
    controller : SPC
        With those weights, the limits and the terminal cost.
    peak : float
        The peak sensitivity that holds on the fit and on 90 % of the draws. It is infinite if
        over 1 % of the draws are unstable.
    bound : float
        The bound on `peak`. It is above the one asked for only if the fit is unstable.
    unstable : float
        The share of the draws on which the loop is unstable.
    input_noise : ndarray, shape (m,)
        The standard deviation that the fit's noise gives each input.
    settling_time, recovery_time : float
        The steps after a small change of a set point, and after a load, until the error on the
        fit stays within 5 % of its largest value. Infinite means over 2,048 steps.
    """

    def __init__(
        self,
        predictor: Predictor,
        limits: Limits,
        chosen: Candidate,
        candidates: list[Candidate],
        peaks: tuple[float, float],
        noise: float,
        ranges: Array,
    ) -> None:
        law = predictor.law
        self._chosen, self._candidates = chosen, candidates
        (self._asked, self.bound), self._noise, self._ranges = peaks, noise, ranges
        (self.Q, self.R), self.gain = _weights(predictor, chosen.rho), float(chosen.gain)
        self.controller = SPC(predictor, self.Q, self.R, limits, terminal=True)
        self.peak, self.unstable = chosen.likely_peak, float(np.isinf(chosen.peaks).mean())
        self.safe = chosen.quiet and self.peak <= self.bound
        self.input_noise = chosen.noise * law.u_unit
        steps = StepResponses(chosen.regulator, STEPS)
        self.settling_time = _settling_time(steps.after_reference())
        self.recovery_time = _settling_time(steps.after_load(chosen.gain))

    def loop(
        self,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        v_ini: ArrayLike | None = None,
        *,
        force: bool = False,
        **options: Any,
    ) -> Loop:
        """Return the tuned loop.

        Parameters
        ----------
        u_ini, y_ini, v_ini : array_like
            The samples before the first step, as for `Loop`.
        force : bool
            Return a loop even if it is not `safe`.
        **options
            Further keywords of `Loop`, such as ``memory``. The margin holds only without those
            that change the control law: ``gain``, ``stages``, ``offset_free``, ``forgetting``
            and ``feedthrough``.

        Raises
        ------
        DataError
            If no candidate was safe, unless ``force`` is True.
        """
        if not checks.flag("force", force) and not self.safe:
            raise DataError(" ".join(self._refusal()))
        options = {"gain": self.gain, "stages": 1} | options
        return Loop(self.controller, u_ini, y_ini, v_ini, **options)

    @property
    def sentences(self) -> list[str]:
        """The margin, the settling times and the inputs' movement, or why no loop is safe."""
        if not self.safe:
            return self._refusal()
        said = [
            f"The peak sensitivity is {self._chosen.peak:.2f} on the fit, and at most "
            f"{self.peak:.2f} on {100 * SHARE:.0f} % of {DRAWS} plants that the log allows."
        ]
        if self.bound > self._asked:
            said.append(
                f"The fit is unstable, and no candidate keeps a peak of {self._asked:g}. So the "
                f"bound was raised to {self.bound:.2f}, which leaves a smaller margin."
            )
        if self.unstable:
            said.append(f"The loop is unstable on {100 * self.unstable:.2g} % of those plants.")
        said.append(
            f"A small change of a set point settles in {_steps(self.settling_time)}, and the "
            f"error after a load in {_steps(self.recovery_time)}."
        )
        return [*said, self._movement(), "All this holds away from the limits, on a linear plant."]

    @property
    def code(self) -> str:
        """The choice as Python, on the names ``predictor``, ``limits``, ``u_ini`` and ``y_ini``.

        It is empty if no candidate is safe.
        """
        if not self.safe:
            return ""
        past = "u_ini, y_ini" + ", v_ini" * bool(self.controller.predictor.n_v)
        return (
            f"controller = gb.SPC(predictor, Q={_literal(self.Q)}, R={_literal(self.R)}, "
            "limits=limits, terminal=True)\n"
            f"loop = gb.Loop(controller, {past}, gain={self.gain:.6g}, stages=1)"
        )

    @property
    def candidates(self) -> DataFrame:
        """A row for each candidate, with its figures on the fit.

        The columns are ``rho``, ``gain``, ``load_error`` (over that of the choice), ``peak``,
        ``noise`` (the largest share of an input's range) and ``outcome``. That is "chosen",
        "too noisy", "peak too high", "fails on the draws" or "slower".
        """
        import pandas as pd

        shares = self.controller.predictor.law.u_unit / self._ranges
        rows = [
            (c.rho, c.gain, c.load_error / self._chosen.load_error, c.peak)
            + ((c.noise * shares).max(), self._outcome(c))
            for c in self._candidates
        ]
        return pd.DataFrame(rows, columns=["rho", "gain", "load_error", "peak", "noise", "outcome"])

    def plot(self) -> Figure:
        """Draw the trade-off: each candidate's error after a load, against its peak and noise."""
        from ..plots.tuning import plot_trade_off

        table = self.candidates
        errors, peaks, noises = table[["load_error", "peak", "noise"]].to_numpy().T
        outcomes = table["outcome"].to_numpy()
        return plot_trade_off(errors, peaks, noises, outcomes, (self.bound, self._noise))

    def _outcome(self, candidate: Candidate) -> str:
        if candidate is self._chosen and self.safe:
            return "chosen"
        if candidate.peak > self.bound:
            return "peak too high"
        if not candidate.quiet:
            return "too noisy"
        return "fails on the draws" if candidate.likely_peak > self.bound else "slower"

    def _movement(self) -> str:
        names = self.controller.predictor.input_names
        parts = [
            f"{name} by {brief(std)} ({100 * std / span:.1f} % of its range)"
            for name, std, span in zip(names, self.input_noise, self._ranges, strict=True)
        ]
        return f"The noise moves {listed(parts)}, as a standard deviation."

    def _refusal(self) -> list[str]:
        allowed = f"{DRAWS} plants that the log allows"
        remedy = "Log for longer, with larger and slower moves of each input."
        if np.isinf(self.peak):
            cause = (
                f"Even the most careful is unstable on {100 * self.unstable:.2g} % of {allowed}."
            )
        elif not self._chosen.quiet:
            cause = (
                f"With each one, the noise moves an input by over {100 * self._noise:g} % of its "
                "range, or by over half of du_max in a step."
            )
            remedy = "Allow more with noise=, or widen the limits."
        else:
            cause = (
                f"The bound on the peak sensitivity is {self.bound:.4g}. Within the bound on the "
                f"noise, the safest has {self._chosen.peak:.4g} on the fit, and up to "
                f"{self.peak:.4g} on {100 * SHARE:.0f} % of {allowed}."
            )
            if self._chosen.peak > self.bound:
                remedy = "Allow more with peak= or noise=."
        forced = "With force=True, tuning.loop gives the least unsafe loop all the same."
        return ["No candidate is safe on this log.", cause, remedy, forced]

    def _code(self) -> str:
        return self.code


def can_build(predictor: Predictor, rho: float) -> bool:
    """Tell whether the controller can be built, also with the rounded weights of `Tuning.code`.

    Near the edge of stability, round-off can decide whether the terminal cost exists.
    """
    exact = _weights(predictor, rho)
    rounded = [np.array([f"{value:.6g}" for value in part], float) for part in exact]
    try:
        for Q, R in (exact, rounded):
            SPC(predictor, Q, R, terminal=True)
    except DataError:
        return False
    return True


def _weights(predictor: Predictor, rho: float) -> tuple[Array, Array]:
    return predictor.law.y_unit**-2, rho / predictor.law.u_unit**2


def _settling_time(response: Array) -> float:
    """Return the longest settling time over the sources of a response (steps, p, sources)."""
    half = len(response) // 2  # the second half shows whether the first has reached the end
    errors = np.abs(response - response[-1]).max(axis=1)
    (outside,) = np.nonzero((errors > SETTLED * errors.max(axis=0)).any(axis=1))
    steps = outside.max(initial=-1) + 1
    return float(steps) if steps <= half else np.inf


def _steps(count: float) -> str:
    return f"{count:.0f} step{'s' * (count != 1)}" if count < np.inf else f"over {STEPS // 2} steps"


def _literal(values: Array) -> str:
    texts = [f"{value:.6g}" for value in values]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
