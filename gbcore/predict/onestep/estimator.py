r"""The one-step estimator: one time-invariant equation under a prior (not in the paper).

.. math:: y_t = c + \sum_k (A_k y_{t-k} + B_k u_{t-k} + E_k v_{t-k}) + e_t

The lags k run from 1 to ``t_ini``. E has lag 0 too, and so has B with feedthrough.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from ...checks import Array, Index
from ...errors import DataError
from ..factor import absorb
from ..fitted import Fitted, first_fields
from ..law import Law, read_only
from ..windows import Log
from . import forecasts, response
from .drift import HELD_POLE, drifts
from .equation import Equation, solve
from .lags import Lags, fewest_windows, lags_of, with_past
from .past import choose_past, past_in_use
from .prior import choose_prior
from .unrolled import Unrolled, unrolled

if TYPE_CHECKING:
    from pandas import DataFrame

FLOOR = 10.0
"""The information that forgetting leaves in each direction, in windows of the first fit."""

NOISE_FLOOR = 0.25
"""The same for the estimate of the noise."""

# Noise-free data leave directions open. The floor gives them this excitation, over a regressor's
# spread. With a tenth of it, a loop diverges when a load and a changed gain come together.
_OPEN = 0.5

SEARCH = 20
"""An update without forgetting chooses the prior again if it brings this many windows."""

_LOOSE = 10.0  # times the spread of the prior: so wide that it shrinks no effect of an input
_WORTH_SHORTENING = 0.75  # "auto" fits again only if at most this share of its past is in use
_STALE = 0.8  # forgetting solves again whenever the old data have fallen to this share of weight
_INTEGRATOR_GAIN = 1e9  # in natural units; so large a gain is an integrator's, but for rounding
_MOST_ENTRIES = 2**28  # in all outputs' posteriors: 2 GB, and a fit holds four such arrays at once


@dataclass(kw_only=True, eq=False)
class OneStep(Fitted):
    """The options of a fit, the triangular factor of its windows of ``t_f = 1``, and its prior."""

    spread: Array  # (p, free), the prior; see `choose_prior`
    rho: Array  # (p,)
    anchor_noise: Array  # (p, p), the first fit's factor of the covariance of e
    silent: Index  # (p,), the steps for which the inputs showed no effect when the prior was chosen
    centre: Array | None = None  # (p, free), the prior's mean once forgetting has moved it from 0
    forecast_factor: Array | None = None  # as `factor`, for forecasts and what then happened
    drift: bool = False  # the constant drifts; the prior is then about the equation on differences
    settled: bool = False  # a quiet loop has fixed the estimate, with any pull towards integrators

    causal = True

    @classmethod
    def fit(cls, log: Log, offset: bool, feedthrough: bool, auto: bool = False) -> "OneStep":
        """Take in all complete windows of a log; with ``auto``, choose ``t_ini`` first."""
        if auto:
            longest = with_past(log, choose_past(log, offset, feedthrough))
            state = cls.fit(longest, offset, feedthrough)
            t_ini = past_in_use(state.equation, state.factor)
            if t_ini > _WORTH_SHORTENING * state.lags.t_ini:
                return state
            log = with_past(log, t_ini)
        lags = lags_of(log.layout, offset, feedthrough)
        if lags.p * lags.free**2 > _MOST_ENTRIES:
            raise DataError(
                f"a one-step fit of {lags.p} outputs with t_ini={lags.t_ini} is too large. "
                "Shorten t_ini, or fit groups of outputs apart"
            )
        fields = first_fields(log, log.one_step(lags.t_ini), fewest_windows(log.layout))
        fields |= dict.fromkeys(["spread", "rho", "anchor_noise", "silent"])  # they follow below
        fields["forecast_factor"] = forecasts.first_factor(log)
        state = cls(offset=offset, feedthrough=feedthrough, **fields)._with_prior()
        state.anchor_noise = state.equation.noise
        return state

    def on_windows(self, windows: Array, wider: float = 1.0) -> "OneStep":
        """Return the fit of these windows of `Log.one_step` alone, with a prior so much wider.

        That prior is centred on this fit. So what the windows leave open, as they do while an input
        rests, is no difference from it.
        """
        factor = absorb(np.zeros_like(self.factor), [windows.copy()])
        part = replace(self, factor=factor, weight=len(windows), centre=self._own.mean)
        part.spread = wider * self.spread
        # Gains of opposite sign cancel in the whole log, whose prior then allows no gain at all.
        unmoved = np.isinf(self.first_steps[0]).all(axis=1)
        if unmoved.any() and self.lags.units(factor).all():
            part.spread = np.fmax(part._with_own_prior().spread, part.spread)
        return part

    def _with_own_prior(self) -> "OneStep":
        spread, rho = choose_prior(*self._data())
        return replace(self, spread=spread, rho=rho)

    def _with_prior(self) -> "OneStep":
        """Choose the prior, and whether the constant drifts."""
        state = replace(self, drift=False)._with_own_prior()
        drifting = cache(replace(self, drift=True)._with_own_prior)
        if drifts(state.equation, state._unfaded(), lambda: drifting()._unfaded()):
            state = drifting()
        state.silent = state._silent_now()
        return state

    @property
    def method(self) -> str:
        """The kind of estimator, in a few words."""
        return "one-step, with a drift" if self.drift else "one-step"

    @property
    def reason(self) -> str:  # type: ignore[override]
        """What in the log decided on the method."""
        return "the log shows a slow drift, so the constant drifts too" if self.drift else ""

    @property
    def lags(self) -> Lags:
        """The regressors."""
        return lags_of(self.tail.layout, self.offset, self.feedthrough)

    def _data(self) -> tuple[Array, float, Lags]:
        """Return the factor, weight and regressors that the prior is about: maybe differences."""
        if self.drift:
            return self.factor @ self.lags.filter(1.0), self.weight, self.lags.shorter
        return self.factor, self.weight, self.lags

    def posterior(self, spread: Array, smooth_inputs: bool = False) -> Equation:
        """Return the equation under a prior of this spread. With a drift, it is on differences."""
        # As forgetting widens the posterior of a quiet loop, a pull to an integrator would grow.
        prior = self.centre, spread, self.rho
        return solve(*self._data(), prior, smooth_inputs, integrators=not self.settled)

    def on_levels(self, posterior: Equation, pole: float = HELD_POLE) -> Equation:
        """Return a `posterior` on the signals themselves. A pole of 1 lets the constant drift."""
        if not self.drift:
            return posterior
        return posterior.on_levels(self.lags, pole, self.factor[0] / self.factor[0, 0])

    @cached_property
    def _own(self) -> Equation:
        return self.posterior(self.spread, smooth_inputs=True)

    @cached_property
    def equation(self) -> Equation:
        """The posterior of the coefficients, and the noise. A drifting constant is held in it."""
        return self.on_levels(self._own)

    def _unfaded(self) -> Equation:
        """Return the equation under a prior that gives all lags of a channel its widest spread."""
        spread = self.spread.copy()
        past = self._own.lags.layout.places[:-1]
        spread[:, past] = spread[:, past].max(axis=1, keepdims=True)
        return self.on_levels(self.posterior(spread))

    @cached_property
    def first_steps(self) -> Array:
        """The first step of a response to each input, with its error bar; shape (3, p, m).

        It is found under a prior that neither assumes a dead time nor blurs one.
        """
        lags = self._own.lags
        spread = self.spread.copy()
        inputs = lags.layout.places[: lags.t_ini + self.feedthrough, : lags.m]
        spread[:, inputs] = np.maximum.accumulate(spread[:, inputs], axis=1)
        reach = max(self.tail.layout.t_f, self.lags.t_ini + 1)
        found = response.first_steps(self.on_levels(self.posterior(spread)), reach)
        if np.isinf(found).any():  # a weak, slow effect may show under the smooth prior alone
            smooth = response.first_steps(self.equation, reach)
            smooth[1, np.isfinite(smooth[1])] = 0  # which cannot tell when it began
            found = np.where(np.isinf(found), smooth, found)
        return found

    def gains(self, risk: float = 0.05) -> "DataFrame":
        """Return the table of `Predictor.gains`."""
        # A gain rests on the longest lags, which the prior prefers. So ask a wider prior as well.
        gains, wider = (response.steady_gains(e, risk) for e in (self.equation, self._unfaded()))
        gains[1] = np.minimum(gains[1], wider[1])
        gains[2] = np.maximum(gains[2], wider[2])
        law = self.estimate()
        gains[np.abs(gains) > _INTEGRATOR_GAIN * law.y_unit[:, None] / law.u_unit] *= np.inf
        if law.unstable:
            gains[:] = np.nan
        return response.table(self.tail.layout, gains, self.first_steps)

    def step_responses(self, steps: int) -> tuple[Array, Array]:
        """Return `Law.step_responses` over any number of steps."""
        return unrolled(self.equation, steps).step_responses()

    def late(self) -> str | None:
        """Return a warning if a dead time is close to the end of the horizon or beyond it."""
        return response.late(self.tail.layout, self.first_steps)

    def _silent_now(self) -> Index:
        return np.minimum(self.first_steps[0].min(axis=1), self.tail.layout.t_f).astype(int)

    def silent_steps(self) -> Index:
        """Return how long each output ignores the inputs. Forgetting never makes it longer."""
        if self.silent.max() <= (not self.feedthrough):  # it cannot become shorter
            return self.silent
        return np.minimum(self.silent, self._silent_now())

    def estimate(self) -> "OneStepLaw":
        """Return the predictive distribution."""
        return OneStepLaw(self, self._own)

    def updated(self, new: Log, forgetting: float) -> "OneStep":
        """Return the summary of the log continued by ``new``."""
        log = self.tail.followed_by(new)
        known = len(self.tail.u)
        lags = self.lags
        blocks: Iterable[Array]
        if len(new.u) == len(log.lengths) == 1 and known >= lags.t_ini:  # quick, for a control loop
            signals = np.hstack([log.u, log.v, log.y])
            window = np.ones(lags.size)
            window[lags.layout.places] = signals[-1 - lags.t_ini :]
            dropped = int(math.isnan(window.sum()))
            count = 1 - dropped
            blocks = [] if dropped else [window[None]]
        else:
            short = log.one_step(lags.t_ini)
            starts, dropped = short.starts(1, max(known - lags.t_ini, 0))
            count = len(starts)
            blocks = short.blocks(starts)

        state = self
        if forgetting == 1:
            state = replace(self, factor=absorb(self.factor, blocks), weight=self.weight + count)
        else:
            size = max(1, int(math.log(_STALE) / math.log(forgetting)))
            for block in blocks:
                for first in range(0, len(block), size):
                    state = state._forget(block[first : first + size], forgetting)
        ahead = forecasts.continued(self.forecast_factor, log, known, forgetting)
        state = state._continued(log, count, dropped, forecast_factor=ahead)
        if forgetting == 1 and count >= SEARCH and state.centre is None:
            return state._with_prior()
        return state

    def _coefficients(self) -> Array:
        return self.on_levels(self._own, 1.0).theta

    def _pass_estimate(self, after: Self) -> None:
        super()._pass_estimate(after)
        after.centre = self._own.theta
        after.settled = True

    def _forget(self, windows: Array, forgetting: float) -> "OneStep":
        """Return the summary in which ``windows`` have taken the place of older ones.

        Plain forgetting would hand every direction that new data leave unexcited back to the
        prior, whose mean is zero. So what is forgotten is replaced by a little of the first
        experiment, run on the present equation, and the prior's mean moves to that equation too.
        Forgetting then widens the posterior up to a limit, and never moves its mean.
        """
        theta = self.on_levels(self._own, 1.0).mean
        free = theta.shape[1]
        decay = forgetting ** len(windows)
        weights = forgetting ** np.arange(len(windows) - 1, -1, -1)
        first = self.anchor
        if not self.anchor_noise.diagonal().all():
            # Noise-free data leave directions open, in which one new sample would decide alone.
            least = _OPEN * np.linalg.norm(first[1:, :free], axis=0)
            first = absorb(first, [np.eye(free, len(first)) * least[:, None]])
        made_up = math.sqrt((1 - decay) * FLOOR) * first
        made_up[:free, free:] = made_up[:free, :free] @ theta.T
        made_up[free:, free:] = math.sqrt((1 - decay) * NOISE_FLOOR) * self.anchor_noise.T
        rows = np.concatenate([made_up, np.sqrt(weights)[:, None] * windows])
        factor = absorb(math.sqrt(decay) * self.factor, [rows])
        weight = decay * self.weight + weights.sum() + (1 - decay) * NOISE_FLOOR
        centre = (1 - decay) * self._own.mean + (0 if self.centre is None else decay * self.centre)
        return replace(self, factor=factor, weight=weight, centre=centre)


class OneStepLaw(Unrolled):
    """The law of a fit, for one `OneStep.posterior` and one pole of `OneStep.on_levels`."""

    def __init__(self, fit: OneStep, posterior: Equation, pole: float = 1.0) -> None:
        layout = fit.tail.layout
        outlook = forecasts.outlook(fit.forecast_factor, layout, fit.offset)
        super().__init__(fit.on_levels(posterior, pole), layout, outlook)
        self._fit = fit
        self._pole = pole
        lags = self.equation.lags
        units = read_only(lags.units(fit.anchor))
        self.u_unit = units[: lags.m]
        self.y_unit = units[-lags.p :]
        self._held = OneStepLaw(fit, posterior, HELD_POLE) if fit.drift and pole == 1 else None

    @property
    def held(self) -> Law:
        """The law with its constant held still."""
        return self._held or self

    @cached_property
    def loosened(self) -> Law | None:  # type: ignore[override]
        """The law under a prior that is ten times as wide; None if that overflows."""
        try:
            return OneStepLaw(self._fit, self._fit.posterior(_LOOSE * self._fit.spread), self._pole)
        except DataError:
            return None

    @cached_property
    def unaffected(self) -> NDArray[np.bool_]:  # type: ignore[override]
        """The leading steps at which the data show no effect of any input, shape (t_f, p)."""
        return read_only(np.arange(self.layout.t_f)[:, None] < self._fit.silent_steps())
