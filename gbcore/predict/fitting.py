"""Identify the Gaussian multi-step predictor from data (Proposition 2)."""

from __future__ import annotations

import warnings

from numpy.typing import ArrayLike

from .. import checks
from ..errors import DataError, DataWarning
from ..threads import one_thread
from .causality.dither import refuse_a_law
from .causality.feedback import feedback_in
from .causality.moments import Moments
from .causality.timing import timing_of
from .law import Estimator
from .multistep import MultiStep
from .onestep.estimator import OneStep
from .predictor import Predictor
from .signals import new_log
from .windows import warn_dropped


def fit(
    u: ArrayLike,
    y: ArrayLike,
    t_ini: int | str,
    t_f: int,
    v: ArrayLike | None = None,
    forecasts: ArrayLike | None = None,
    offset: bool = True,
    causal: bool | None = None,
    feedthrough: bool | None = None,
    stride: int = 1,
    one_step: bool = False,
) -> Predictor:
    r"""Learn the distribution of the next outputs, given the recent past and the next inputs.

    .. math::

        \hat M = W^\mathrm{dep} (W^\mathrm{free})^\dagger, \qquad
        \hat\Sigma = \tfrac1D W^\mathrm{dep}
        \big(I - (W^\mathrm{free})^\dagger W^\mathrm{free}\big) (W^\mathrm{dep})^\top

    This is Proposition 2, computed from a QR factor that takes in the windows block by block.

    Parameters
    ----------
    u, y : array_like, shapes (T, m) and (T, p)
        Inputs and outputs, oldest first. A 1-D array is one channel. A list of arrays, or a 3-D
        array, is several experiments, and no window crosses from one to the next. Windows that
        touch a NaN, or a jump in a pandas clock, are dropped with a `DataWarning`.
    t_ini : int or "auto"
        Steps in the past window. With ``one_step``, "auto" chooses them from the data.
    t_f : int
        Steps in the horizon.
    v : array_like, shape (T, n_v), optional
        Measured disturbances.
    forecasts : array_like, shape (T, t_f, n_v) or (T, t_f), or DataFrame, optional
        ``forecasts[t, j]`` was known at time t, for time t + j. The columns of a table go by the
        lead that they state, such as 3, "t+3", "3h" or ("Ta", "3h"), and the measurement stands
        in for a missing lead 0. From an archive with rows of issue time, valid time and value,
        each sample takes the latest forecast issued by then. The covariance includes the effect
        of the forecasts' error. By default the measurements stand in for their own forecast.
    offset : bool
        Fit a constant term. The paper's studies have none.
    causal : bool, optional
        True lets each output depend on earlier inputs alone (not in the paper). That has fewer
        parameters, and stays right on data logged under feedback. False is the paper's least
        squares. By default it is least squares, unless the log shows feedback. The predictor's
        display says which it is, and why.
    feedthrough : bool, optional
        Whether an output can depend on the input of the same instant, in a causal or one-step fit.
        By default it cannot, unless the log shows that it does. Where the test for feedback makes
        the fit causal, it takes the timing that the log favours.
    stride : int
        Steps between windows: 1 gives a Hankel matrix, ``t_ini + t_f`` a Page matrix.
    one_step : bool
        Fit one equation for the next output, under a prior that its coefficients are smooth and
        fade, and unroll it over the horizon (not in the paper). This is causal, and needs far
        fewer samples. Its windows have ``t_ini + 1`` samples. With an offset, it lets the constant
        drift if the data prefer that.

    Returns
    -------
    Predictor

    Raises
    ------
    DataError
        If the data are malformed, too short, or do not excite the plant. An input that a linear
        controller set at one set point, with no dither or a very faint one, does not.
    """
    offset = checks.flag("offset", offset)
    causal = None if causal is None else checks.flag("causal", causal)
    feedthrough = None if feedthrough is None else checks.flag("feedthrough", feedthrough)
    stride = checks.integer("stride", stride, 1)
    one_step = checks.flag("one_step", one_step)
    auto = isinstance(t_ini, str) and t_ini == "auto"
    if auto and not one_step:
        raise DataError('t_ini="auto" needs one_step=True; gb.suggest serves the other fits')
    if one_step and stride != 1:
        raise DataError(f"stride must be 1 with one_step=True, got {stride}")
    t_ini = 1 if auto else checks.integer("t_ini", t_ini, int(one_step))
    log = new_log(u, y, v, forecasts, t_ini, t_f)
    with one_thread():
        state: Estimator
        moments = Moments(log)
        timing = timing_of(moments, feedthrough)
        refuse_a_law(moments, timing, feedthrough, faint=causal is not False)
        at_once = bool(timing.shown) if feedthrough is None else feedthrough
        if one_step:
            state = OneStep.fit(log, offset, at_once, auto)
            if late := state.late():
                warnings.warn(late, DataWarning, stacklevel=2)
        else:
            state = MultiStep.fit(log, offset, bool(causal), at_once, stride)
            if causal is None:
                state = state.suited_to(feedback_in(moments, timing, feedthrough))
        predictor = Predictor(state, state.estimate())
    warn_dropped(state.n_dropped, state.n_windows)
    return predictor
