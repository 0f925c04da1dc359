"""What `tune` chose, in numbers, words, code and a picture."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..control import SPC, Limits
from ..display import Block, Summary, brief, paragraph
from ..errors import DataError
from ..loop import Loop
from ..predict.predictor import Predictor
from .linear import STEPS
from .search import DRAWS, SHARE, Candidate, Search

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

SETTLED = 0.05
"""A response has settled once it stays within this share of its largest error: the usual band."""

SLOW = 1000
"""A loop that needs more steps than this to settle is called slow: few logs are much longer."""

_COLUMNS = ["rho", "gain", "load_error", "peak", "noise", "outcome"]
_DRAWN = f"{DRAWS} plants that the log allows"


class Tuning(Summary):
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
    noise : float
        The bound on the noise of the inputs that was applied, as a share of their ranges.
    input_noise : ndarray, shape (m,)
        The standard deviation that the fit's noise gives each input.
    travel : ndarray, shape (m,)
        The mean size of each input's move in one step, under that noise.
    settling_time, recovery_time : float
        The steps after a small change of a set point, and after a load, until the error on the
        fit stays within 5 % of its largest value. Infinite means over 2,048 steps.
    """

    def __init__(self, predictor: Predictor, limits: Limits, asked: float, search: Search) -> None:
        self._chosen = chosen = search.chosen
        self._search = search
        self._asked = asked
        self.bound = search.bound
        self.noise = search.noise
        self.Q = search.law.y_unit**-2
        self.R = chosen.regulator.rho / search.law.u_unit**2
        self.gain = float(chosen.gain)
        self.controller = SPC(predictor, self.Q, self.R, limits, terminal=True)
        self.peak = chosen.likely_peak
        self.unstable = float(np.isinf(chosen.peaks).mean())
        self.safe = chosen in search.quiet and self.peak <= self.bound
        self.input_noise = chosen.noise
        self.travel = np.sqrt(2 / np.pi) * chosen.moves
        self.settling_time = _settling_time(chosen.regulator.after_set_point())
        self.recovery_time = _settling_time(chosen.regulator.after_load(self.gain))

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
            Further keywords of `Loop`, such as ``u_safe``. The margin holds only without those
            that change the control law: ``gain``, ``stages``, ``offset_free``, ``forgetting``
            and ``feedthrough``.

        Raises
        ------
        DataError
            If no candidate was safe, unless ``force`` is True.
        """
        if not checks.flag("force", force) and not self.safe:
            raise DataError(" ".join(self._refusal()))
        tuned: dict[str, Any] = {"gain": self.gain, "stages": 1}
        return Loop(self.controller, u_ini, y_ini, v_ini, **tuned | options)

    @property
    def sentences(self) -> list[str]:
        """The margin, the settling times and the inputs' movement, or why no loop is safe."""
        if not self.safe:
            return self._refusal()
        said = [f"The peak sensitivity is {self._peaks('.2f')}."]
        if self.bound > self._asked:
            raised = f"the bound was raised to {self.bound:.2f}, which leaves a smaller margin"
            said.append(f"The fit is unstable and allows no peak of {self._asked:g}, so {raised}.")
        if self.unstable:
            said.append(f"The loop is unstable on {100 * self.unstable:.2g} % of those plants.")
        change = _steps(self.settling_time)
        load = _steps(self.recovery_time)
        said.append(f"A small change of a set point settles in {change}, and a load in {load}.")
        if max(self.settling_time, self.recovery_time) > SLOW:
            said.append("That is very slow. A larger noise= or peak=, or a longer log, may help.")
        names = self.controller.predictor.input_names
        shares = self.input_noise / self._search.ranges
        for name, std, share, travel in zip(
            names, self.input_noise, shares, self.travel, strict=True
        ):
            said.append(
                f"The noise moves {name} by {brief(std)} ({100 * share:.1f} % of its range), "
                f"as a standard deviation. Its expected travel is {brief(travel)} a step."
            )
        return [*said, "All this holds away from the limits, on a linear plant."]

    @property
    def code(self) -> str:
        """The choice as Python, on the names ``predictor``, ``limits``, ``u_ini`` and ``y_ini``.

        It is empty if no candidate is safe.
        """
        if not self.safe:
            return ""
        past = "u_ini, y_ini, v_ini" if self.controller.predictor.n_v else "u_ini, y_ini"
        weights = f"Q={_literal(self.Q)}, R={_literal(self.R)}"
        return (
            f"controller = gb.SPC(predictor, {weights}, limits=limits, terminal=True)\n"
            f"loop = gb.Loop(controller, {past}, gain={self.gain:.6g}, stages=1)"
        )

    @property
    def candidates(self) -> "DataFrame":
        """A row for each candidate, with its figures on the fit.

        The columns are ``rho``, ``gain``, ``load_error`` (over that of the choice), ``peak``,
        ``noise`` (the largest share of an input's range) and ``outcome``. That is "chosen",
        "too noisy", "peak too high", "fails on the draws" or "slower".
        """
        import pandas as pd

        return pd.DataFrame(map(self._row, self._search.candidates), columns=_COLUMNS)

    def plot(self) -> "Figure":
        """Draw the trade-off: each candidate's error after a load, against its peak and noise."""
        from ..plots.tuning import plot_trade_off

        return plot_trade_off(self.candidates, self.bound, self.noise)

    def _row(self, c: Candidate) -> tuple[Any, ...]:
        tests = {
            "chosen": c is self._chosen and self.safe,
            "peak too high": c.peak > self.bound,
            "too noisy": c not in self._search.quiet,
            "fails on the draws": c.likely_peak > self.bound,
        }
        outcome = next((name for name, holds in tests.items() if holds), "slower")
        error = c.load_error / self._chosen.load_error
        noise = (c.noise / self._search.ranges).max()
        return c.regulator.rho, c.gain, error, c.peak, noise, outcome

    def _refusal(self) -> list[str]:
        remedy = "Log for longer, with larger and slower moves of each input."
        if np.isinf(self.peak):
            cause = f"Even the safest is unstable on {100 * self.unstable:.3g} % of {_DRAWN}."
        elif self._chosen not in self._search.quiet:
            most = f"{100 * self.noise:g} % of its range"
            cause = f"With each one, noise moves an input by over {most}, or by half of du_max."
            remedy = "Allow more with noise=, or widen the limits."
        else:
            peaks = self._peaks(".4g")
            cause = f"The safest has a peak sensitivity of {peaks}. The bound is {self.bound:.4g}."
            if self._chosen.peak > self.bound:
                remedy = "Allow more with peak= or noise=."
        forced = "With force=True, you get the least unsafe loop all the same."
        return ["No candidate is safe on this log.", cause, remedy, forced]

    def _peaks(self, digits: str) -> str:
        on_draws = f"at most {self.peak:{digits}} on {100 * SHARE:.0f} % of {_DRAWN}"
        return f"{self._chosen.peak:{digits}} on the fit, and {on_draws}"

    def _blocks(self) -> list[Block]:
        said = [paragraph(fill(sentence, 100)) for sentence in self.sentences]
        return [*said, paragraph(self.code, code=True)]


def _settling_time(responses: Array) -> float:
    """Return the longest settling time of errors that fade, (p, sources, `STEPS`)."""
    errors = np.abs(responses).max(axis=0)
    band = SETTLED * errors.max(axis=1, keepdims=True)
    outside = np.flatnonzero((errors > band).any(axis=0))
    steps = outside.max(initial=-1) + 1
    return float(steps) if steps <= STEPS // 2 else np.inf  # the rest shows that it stays


def _steps(count: float) -> str:
    if np.isinf(count):
        return f"over {STEPS // 2} steps"
    return "1 step" if count == 1 else f"{count:.0f} steps"


def _literal(values: Array) -> str:
    texts = [f"{value:.6g}" for value in values]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
