r"""The one-step estimator: one time-invariant equation under a prior (not in the paper).

.. math:: y_t = c + \sum_k (A_k y_{t-k} + B_k u_{t-k} + E_k v_{t-k}) + e_t

The lags k run from 1 to ``t_ini``. E has lag 0 too, and so has B with feedthrough.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...checks import Array, Index
from ...errors import DataError
from ..factor import absorb
from ..fitted import Fitted, first_fields
from ..windows import Log
from . import forecasts, response
from .drift import HELD_POLE, drifts
from .equation import Equation, solve
from .lags import Lags, fewest_windows, lags_of, with_past
from .past import choose_past
from .prior import choose_prior
from .unrolled import Unrolled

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


@dataclass(frozen=True, kw_only=True)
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
            t_ini = state._past_in_use()
            if t_ini > _WORTH_SHORTENING * state.lags.t_ini:
                return state
            log = with_past(log, t_ini)
        layout = log.layout
        lags = lags_of(layout)
        if lags.p * lags.free**2 > _MOST_ENTRIES:
            raise DataError(
                f"a one-step fit of {lags.p} outputs with t_ini={layout.t_ini} is too large: each "
                f"output has {lags.free} coefficients, and {math.isqrt(_MOST_ENTRIES // lags.p)} "
                "is the most for so many outputs. Shorten t_ini, or fit groups of outputs apart"
            )
        state = cls(
            **first_fields(log, log.one_step(layout.t_ini), fewest_windows(layout)),
            offset=offset,
            feedthrough=feedthrough,
            spread=np.empty(0),
            rho=np.empty(0),
            anchor_noise=np.zeros((lags.p, lags.p)),
            silent=np.zeros(lags.p, int),
            forecast_factor=forecasts.first_factor(log),
        )._with_prior()
        return state._noting(anchor_noise=state.equation.noise)

    def on_windows(self, windows: Array, wider: float = 1.0) -> "OneStep":
        """Return the fit of these windows of `Log.one_step` alone, with a prior so much wider."""
        factor = absorb(np.zeros_like(self.factor), [windows.copy()])
        count = len(windows)
        part = replace(self, factor=factor, weight=float(count), spread=wider * self.spread)
        # Gains of opposite sign cancel in the whole log, whose prior then allows no gain at all.
        unmoved = np.isinf(self.first_steps[0]).all(axis=1)
        if unmoved.any() and self.lags.units(factor).all():
            return replace(part, spread=np.fmax(part._with_own_prior().spread, part.spread))
        return part

    @cached_property
    def _data(self) -> tuple[Array, Lags]:
        """The factor and the regressors that the prior is about: levels, or differences."""
        if not self.drift:
            return self.factor, self.lags
        differences = self.factor @ self.lags.filter(1.0)
        return np.asarray(np.linalg.qr(differences, "r")), self.lags.shorter

    def _with_own_prior(self) -> "OneStep":
        factor, lags = self._data
        spread, rho = choose_prior(factor, self.weight, lags, self.offset, self.feedthrough)
        return replace(self, spread=spread, rho=rho)

    def _with_prior(self) -> "OneStep":
        """Choose the prior, and whether the constant drifts."""
        state = replace(self, drift=False)._with_own_prior()
        drifting = cache(replace(self, drift=True)._with_own_prior)
        if drifts(state.equation, state._unfaded(), lambda: drifting()._unfaded()):
            state = drifting()
        return state._noting(silent=state._silent_now())

    def _noting(self, **findings: Any) -> "OneStep":
        """Set fields that the posterior does not depend on, and keep what has been computed."""
        state = replace(self, **findings)
        computed = vars(self).keys() & {"equation", "first_steps"}
        vars(state).update({name: vars(self)[name] for name in computed})
        return state

    def _past_in_use(self) -> int:
        """Return the lag beyond which the posterior expects less effect than one sample's noise."""
        equation = self.equation
        lags = self.lags
        std = np.linalg.norm(equation.noise, axis=1)
        if not std.all():
            return lags.t_ini
        regressors = self.factor[int(self.offset) :, : lags.free]
        terms = np.dstack([equation.theta / std[:, None], equation.roots])
        effects = np.zeros((lags.p, len(regressors), terms.shape[2]))
        for lag in range(lags.t_ini, 1, -1):
            at = np.flatnonzero(lags.lag == lag)
            effects += regressors[:, at] @ terms[:, at]
            if (effects**2).sum(axis=(1, 2)).max() > 1:
                return lag
        return 1

    @property
    def description(self) -> str:
        """The method and its options, in a few words."""
        return self._described("one-step, with a drift" if self.drift else "one-step", True)

    @cached_property
    def reason(self) -> str:  # type: ignore[override]
        """What in the log decided on the method."""
        return "the log shows a slow drift, so the constant drifts too" if self.drift else ""

    @cached_property
    def lags(self) -> Lags:
        """The regressors."""
        return lags_of(self.tail.layout)

    @cached_property
    def equation(self) -> Equation:
        """The posterior of the coefficients, and the noise. A drifting constant is held in it."""
        return self._solve(self.spread)

    def _open_equation(self) -> Equation:
        """Return the posterior under a prior that neither assumes a dead time nor blurs one."""
        spread = self.spread.copy()
        lags = self._data[1]
        used = lags.chains(self.feedthrough)[0]
        for j in range(lags.m):
            back = used[lags.channel[used] == j][::-1]
            spread[:, back] = np.maximum.accumulate(spread[:, back], axis=1)
        return self._solve(spread, smooth_inputs=False)

    def _unfaded(self) -> Equation:
        """Return the posterior under a prior that gives all lags of a channel its widest spread."""
        spread = self.spread.copy()
        lags = self._data[1]
        for channel in range(lags.q):
            past = ((lags.channel == channel) & (lags.lag > 0))[: lags.free]
            spread[:, past] = spread[:, past].max(axis=1, keepdims=True)
        return self._solve(spread, smooth_inputs=False)

    def _solve(self, spread: Array, smooth_inputs: bool = True) -> Equation:
        factor, lags = self._data
        prior = (spread, self.rho, self.centre, smooth_inputs)
        equation = solve(factor, self.weight, lags, self.offset, self.feedthrough, *prior)
        if not self.settled:  # as forgetting widens the posterior, that pull would grow
            equation = equation.towards_integrators()
        if not self.drift:
            return equation
        return equation.on_levels(self.lags, HELD_POLE, self.factor[0] / self.factor[0, 0])

    @cached_property
    def first_steps(self) -> Array:
        """The first step of a response to each input, with its error bar; shape (3, p, m)."""
        reach = max(self.tail.layout.t_f, self.lags.t_ini + 1)
        found = response.first_steps(self._open_equation(), reach)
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
        integrates = np.abs(gains) > _INTEGRATOR_GAIN * law.y_unit[:, None] / law.u_unit
        gains[integrates] *= np.inf
        if law.unstable:
            gains[:] = np.nan
        return response.table(self.tail.layout, gains, self.first_steps)

    def step_responses(self, steps: int) -> tuple[Array, Array]:
        """Return the responses to unit steps, and their standard errors; (steps, p, m) each."""
        return self.equation.step_responses(steps)

    def late(self) -> str | None:
        """Return a warning if a dead time is close to the end of the horizon or beyond it."""
        return response.late(self.tail.layout, self.first_steps)

    def _silent_now(self) -> Index:
        earliest = self.first_steps[0].min(axis=1)
        return np.minimum(earliest, self.tail.layout.t_f).astype(int)

    def silent_steps(self) -> Index:
        """Return how long each output ignores the inputs. Forgetting never makes it longer."""
        if self.silent.max() <= (not self.feedthrough):  # it cannot become shorter
            return self.silent
        return np.minimum(self.silent, self._silent_now())

    def estimate(self) -> Unrolled:
        """Return the predictive distribution."""
        layout = self.tail.layout
        outlook = None
        if self.forecast_factor is not None:
            outlook = forecasts.outlook(self.forecast_factor, layout, self.offset)
        units = self.lags.units(self.anchor)
        held = self.equation if self.drift else None
        return Unrolled(
            self.equation.moving, layout, units, outlook, self.silent_steps, self._loosened, held
        )

    def _loosened(self) -> Equation:
        return self._solve(_LOOSE * self.spread, smooth_inputs=False)

    def updated(self, new: Log, forgetting: float) -> "OneStep":
        """Return the summary of the log continued by ``new``."""
        log = self.tail.followed_by(new)
        known = len(self.tail.u)
        lags = self.lags
        portions: Iterable[Array]
        if len(new.u) == 1 and len(log.lengths) == 1 and known >= lags.t_ini:  # in a control loop
            window = lags.window(log.u, log.v, log.y)
            dropped = int(math.isnan(window.sum()))
            count = 1 - dropped
            portions = [] if dropped else [window[None]]
        else:
            short = log.one_step(lags.t_ini)
            starts, dropped = short.starts(1, max(known - lags.t_ini, 0))
            count = len(starts)
            portions = short.blocks(starts)
            if forgetting < 1:
                size = max(1, int(math.log(_STALE) / math.log(forgetting)))
                portions = (b[i : i + size] for b in portions for i in range(0, len(b), size))

        state = self
        changes: dict[str, Any] = {}
        if forgetting == 1:
            changes = {"factor": absorb(self.factor, portions), "weight": self.weight + count}
        else:
            for windows in portions:
                state = replace(state, **changes) if changes else state
                changes = state._forget(windows, forgetting)
        state = replace(
            state,
            **changes,
            n_windows=self.n_windows + count,
            n_dropped=self.n_dropped + dropped,
            tail=log.tail(),
            forecast_factor=forecasts.continued(self.forecast_factor, log, known, forgetting),
        )
        if forgetting == 1 and count >= SEARCH and state.centre is None:
            return state._with_prior()
        return state

    def _coefficients(self) -> Array:
        return self.equation.moving.theta

    def _keeping_coefficients(self, after: "OneStep") -> "OneStep":
        return replace(super()._keeping_coefficients(after), centre=self._own.theta, settled=True)

    @property
    def _own(self) -> Equation:
        """The equation that the prior is about: on levels, or on differences."""
        return self.equation.differences[0] if self.equation.differences else self.equation

    def _forget(self, windows: Array, forgetting: float) -> dict[str, Any]:
        """Return the fields that change when ``windows`` take the place of older ones.

        Plain forgetting would hand every direction that new data leave unexcited back to the
        prior, whose mean is zero. So what is forgotten is replaced by a little of the first
        experiment, run on the present equation, and the prior's mean moves to that equation too.
        Forgetting then widens the posterior up to a limit, and never moves its mean.
        """
        theta = self.equation.moving.mean
        own = self._own.mean
        free = self.lags.free
        decay = forgetting ** len(windows)
        weights = forgetting ** np.arange(len(windows) - 1, -1, -1)
        size = len(self.factor)
        rows = np.empty((size + len(windows), size), order="F")
        rows[:size] = self.anchor
        if not self.anchor_noise.diagonal().all():
            # Noise-free data leave directions open, in which one new sample would decide alone.
            least = _OPEN * np.linalg.norm(self.anchor[1:, :free], axis=0)
            ridge = np.eye(free, size) * least[:, None]
            rows[:size] = absorb(self.anchor, [ridge])
        rows[:size] *= math.sqrt((1 - decay) * FLOOR)
        rows[:free, free:] = rows[:free, :free] @ theta.T
        rows[free:size, free:] = math.sqrt((1 - decay) * NOISE_FLOOR) * self.anchor_noise.T
        rows[size:] = np.sqrt(weights)[:, None] * windows
        return {
            "factor": absorb(math.sqrt(decay) * self.factor, [rows]),
            "weight": decay * self.weight + weights.sum() + (1 - decay) * NOISE_FLOOR,
            "centre": (1 - decay) * own + (0 if self.centre is None else decay * self.centre),
        }
