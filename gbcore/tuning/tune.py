"""Choose a loop's weights and the speed of its bias from the fit alone."""

from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from ..control.limits import Limits
from ..control.posing.bounds import BoundsInTime
from ..display import progress_bar
from ..errors import DataError
from ..predict.predictor import Predictor, require_predictor
from ..threads import one_thread
from .draws import drawn, one_step_fit
from .result import Tuning
from .search import DRAWS, WORK, Search

LOGGED_RANGE = 4.0
"""An input that lacks a limit counts as ranging over this many standard deviations of the log."""

NOISES = [0.01, 0.02, 0.03, 0.04, 0.05]
"""The default bounds on the noise, in the order in which they are tried.

The first spares a valve, which wears as it moves. At the last, noise still seldom reaches a limit.
"""


def tune(
    predictor: Predictor,
    limits: Limits | None = None,
    *,
    peak: float = 2.0,
    noise: float | None = None,
    seed: Any = 0,
    progress: bool = True,
) -> Tuning:
    r"""Choose the weights of `SPC` and the speed of a `Loop`'s bias (not in the paper).

    The candidates have :math:`Q = 1 / \operatorname{var} y` and
    :math:`R = \rho / \operatorname{var} u`, with the variances of the log, and the terminal cost.
    They differ in :math:`\rho` and in ``gain``. A candidate is safe if it keeps ``peak`` on the
    fit and on 90 % of 200 plants drawn from the fit's error, is stable on 99 % of them, and keeps
    ``noise``. Of the safe ones, the result has the least absolute error after a load at the inputs.

    The error is summed over time, over the outputs and over a load at each input, each in its
    standard deviation. With several channels, the peak is the largest singular value in those
    units, at the inputs or at the outputs, whichever are fewer, or else at both.

    All this holds away from the limits, and for linear plants. `rehearse` adds the limits.

    Parameters
    ----------
    predictor : Predictor
        From `fit` with ``one_step=True``.
    limits : Limits, optional
        The loop's limits. Those on the inputs also give the range that ``noise`` refers to. Where
        an input lacks one, its range is four standard deviations of the log.
    peak : float, above 1
        The bound on the peak sensitivity: the most by which the loop amplifies a disturbance of
        any frequency. 1.4 is careful and 2 is fast. If the fit is unstable and no candidate
        keeps it, the bound rises to 1.25 times the smallest peak, up to 5, and the result says so.
    noise : float above 0, optional
        The bound on the standard deviation that the fit's noise gives each input, as a share of
        that input's range. By default it is 0.01, and rises in steps to 0.05 only as far as no
        candidate is safe. It does so before the bound on the peak rises.
    seed : int or Generator
        For the draws.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    Tuning
        If no candidate is safe, its `safe` is False, and it gives a loop only when forced.

    Raises
    ------
    DataError
        If the predictor is no one-step fit, or no input can stabilise the fit.
    """
    law = require_predictor(predictor).law
    equation = one_step_fit(predictor, "tune", ", and tune that").equation
    limits = Limits() if limits is None else limits
    peak = checks.number("peak", peak, 1)
    noises = NOISES if noise is None else [checks.number("noise", noise)]
    rng = checks.generator(seed)
    quiet = not checks.flag("progress", progress)
    ranges, rates = _ranges(predictor, limits)

    with one_thread(), progress_bar(total=WORK, desc="tuning", leave=False, disable=quiet) as bar:
        search = Search(law, drawn(equation, DRAWS, rng), ranges, rates, bar)
        search.run(peak, noises)
        return Tuning(predictor, limits, peak, search)


def _ranges(predictor: Predictor, limits: Limits) -> tuple[Array, Array]:
    """Return each input's range and its largest move, at their widest in the first horizon."""
    bounds = BoundsInTime(limits, predictor.law.layout).at(0)
    t_f = predictor.t_f
    low, high = bounds.u_box
    ranges = (high - low).reshape(t_f, -1).max(axis=0)
    rates = bounds.b[bounds.rates][: bounds.n].reshape(t_f, -1).max(axis=0)
    fixed = np.minimum(ranges, rates) == 0
    if fixed.any():
        name = predictor.input_names[fixed.argmax()]
        raise DataError(f"limits leave input {name!r} no room to move. Fit it as a disturbance, v")
    return np.where(np.isfinite(ranges), ranges, LOGGED_RANGE * predictor.law.u_unit), rates
