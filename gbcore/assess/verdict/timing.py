"""Decide whether an input acts within its own row, or a controller reacts to the output in it.

Both make an input and an output move together within one row. In a linear plant under linear
feedback no log can tell them apart, and they can give gains of opposite sign. So one of them is
chosen only on further evidence. If both happen, as when a controller acts several times within a
row of means, no choice is right.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ...checks import Array
from ...display import brief
from ...onestep.estimator import OneStep
from ...onestep.lags import Lags
from ..feedback import LEVEL, examine
from .case import CARE, UNUSABLE, USABLE, Case, Finding
from .regressions import (
    Responses,
    fit_whole,
    partial_regression,
    steps_that_matter,
    unexplained,
    windows_of,
)

_CLEAR = 3.5  # standard errors
_SETTLE = (
    "Pass feedthrough=True if each row holds means over its interval, or if the input acts at "
    "once. Pass feedthrough=False if each row holds the readings of one instant, and the input "
    "that was set after them."
)
_FASTER = "Log at least as often as the controller acts, or run the experiment without it."


@dataclass(frozen=True)
class Reading:
    """What the log says about one link. ``plant`` is None if it does not say who makes it."""

    link: "Link"
    plant: bool | None
    because: str = ""
    sure: bool = False
    both: bool = False  # plant and controller both seem to take part


def settle_timing(case: Case, given: bool | None) -> tuple[bool, Finding | None]:
    """Return the value of ``feedthrough``, and how well the log supports it."""
    fits = Fits(case)
    readings = [link.read() for link in fits.links()]
    if not readings:
        return bool(given), None
    # The clearest link speaks for all, unless another one contradicts it.
    first = max(readings, key=lambda each: (each.sure, each.plant is not None))
    for each in readings:
        if each.both or (each.sure and each.plant != first.plant):
            first = Reading(each.link, None, both=True)
            break
    link, together = first.link, f"{first.link.cause} and {first.link.output} move together"
    together += " within one row"
    if given is not None:
        return given, _against(given, first, together)
    if first.plant is None:
        reason = (
            f"{together}. The log cannot tell whether {link.cause} acts within its row, or a "
            f"controller reacts to {link.output} within it. {link.values}"
        )
        return not link.opposed, Finding(UNUSABLE, reason, _SETTLE, "timing")
    who = "the plant's response" if first.plant else "a controller's reaction"
    reason = f"{together}. This is taken as {who} (feedthrough={first.plant}), because "
    if first.sure:
        return first.plant, Finding(USABLE, f"{reason}{first.because}.")
    return first.plant, Finding(CARE, f"{reason}{first.because}. {link.values}", _SETTLE)


def _against(given: bool, reading: Reading, together: str) -> Finding | None:
    """Return what speaks against the user's choice."""
    link = reading.link
    if reading.sure and reading.plant != given:
        one, other = link.ends
        alike = one * other > 0 and 0.5 < one / other < 2
        reason = f"The log speaks against feedthrough={given}: {together}, and {reading.because}."
        advice = f"Pass feedthrough={not given}, unless you are sure."
        return Finding(CARE if alike else UNUSABLE, f"{reason} {link.values}", advice, "timing")
    if given and reading.both:
        reason = (
            f"A controller seems to change {link.cause} within the row in which it acts on "
            f"{link.output}. No fit can then separate the plant from the controller."
        )
        return Finding(UNUSABLE, reason, _FASTER, "timing")
    if given and not reading.sure and link.fits.feedback:
        reason = (
            f"{link.cause} acts within its row, and a controller was running. If that acts several "
            "times within one row, the gains can be far too small or have the wrong sign."
        )
        return Finding(CARE, reason, _FASTER)
    return None


@dataclass(frozen=True)
class Fits:
    """A log, fitted with and without feedthrough."""

    case: Case

    @cached_property
    def direct(self) -> OneStep:
        """The fit with feedthrough."""
        return fit_whole(self.case, True)

    @cached_property
    def responses(self) -> tuple[Responses, Responses]:
        """The step responses with and without feedthrough."""
        delayed = fit_whole(self.case, False)
        steps = max(min(steps_that_matter(self.direct), steps_that_matter(delayed)), 3)
        return Responses.of(self.direct.equation, steps), Responses.of(delayed.equation, steps)

    @cached_property
    def feedback(self) -> bool:
        """Whether the inputs react to the outputs of earlier rows."""
        return bool(examine(self.case.log, True).p_value < LEVEL)

    def links(self) -> list["Link"]:
        """Return, for each input that has one, its clearest link to an output of the same row."""
        full = self.direct.lags
        t_ini = int(np.clip(len(self.case.table) // (10 * full.q), 1, min(full.t_ini, 6)))
        windows, m, p = windows_of(self.case, t_ini)[0], full.m, full.p
        now, scores = windows[:, -m - p :], np.empty((p, m))
        for i in range(p):
            link, covariance = partial_regression(now[:, m + i], now[:, :m], windows[:, : -m - p])
            scores[i] = np.abs(link) / np.sqrt(np.diag(covariance))
        scores *= (scores > _CLEAR) | (self.direct.first_steps[2] == 0)
        lags, order = Lags(t_ini, m, full.n_v, p), np.argsort(-scores.max(axis=0)).tolist()
        return [
            Link(self, lags, windows, int(scores[:, j].argmax()), j)
            for j in order
            if scores[:, j].any()
        ]


@dataclass(frozen=True)
class Link:
    """Input j and output i, which move together within one row."""

    fits: Fits
    lags: Lags
    windows: Array
    i: int
    j: int

    @property
    def cause(self) -> str:
        """The name of the input."""
        return self.fits.case.inputs[self.j]

    @property
    def output(self) -> str:
        """The name of the output."""
        return self.fits.case.outputs[self.i]

    @property
    def ends(self) -> list[float]:
        """The last value of the step response, with and without feedthrough."""
        return [float(each.mean[-1, self.i, self.j]) for each in self.fits.responses]

    @property
    def values(self) -> str:
        """The same in words."""
        (one, other), steps = self.ends, len(self.fits.responses[0].mean)
        return (
            f"After {steps} steps the effect is {brief(one)} with feedthrough=True, and "
            f"{brief(other)} with False ({self.fits.case.per(self.output, self.cause)})."
        )

    @property
    def sign(self) -> float:
        """The sign of the link."""
        return float(np.sign(self.fits.responses[0].mean[0, self.i, self.j]))

    @property
    def opposed(self) -> bool:
        """Whether the input's later effect has the other sign, as it has for a controller."""
        later = self.fits.responses[1]
        scores = -self.sign * later.mean[:, self.i, self.j] / later.error[:, self.i, self.j]
        return bool(scores.max() > _CLEAR and scores[-1] > 0)

    def read(self) -> Reading:
        """Weigh the evidence, from the strongest to the weakest."""
        cause, output, (one, other) = self.cause, self.output, self.ends
        u, (a, b) = self._u(0), self._news
        foreseen, switching = self._foreseen_part_agrees(), self._switching_lag()
        (large, small), (large_error, _), apart = self._slopes()
        moves = self._large
        rest = (b - a * (a @ b) / (a @ a + 1e-300)) ** 2 + 1e-12 * b.var()
        steady_noise = rest[moves].sum() * (~moves).sum() <= 10 * rest[~moves].sum() * moves.sum()
        static = unexplained(u, self.windows[:, -self.lags.p :]).var() < 0.01 * u.var()

        error = self.fits.responses[0].error[-1, self.i, self.j]
        turns = self.opposed and self.sign * one < -2 * error
        # Noise trips a thermostat by crossing a threshold, which makes a link of at most 2.7 times
        # the noise that remains. A much larger one comes from the plant.
        jump = self._on_or_off and abs(a @ b) * np.ptp(u) > _CLEAR * (a @ a) * np.sqrt(rest.mean())
        held = np.mean(u == self._u(1)) > 0.5 and not (turns and self._on_or_off)
        if jump and not turns and switching != 1:
            switching, held = None, True

        if switching == 1:
            return Reading(self, True, f"{cause} switches on the reading of the row before", True)
        like_a_plant = held or (steady_noise and not (static or self.opposed or apart))
        if like_a_plant and not self.fits.feedback and switching is None:
            return Reading(self, True, f"{cause} does not react to {output}", True)
        if foreseen:
            because = f"changes of {cause} that were decided a row earlier have the same effect"
            return Reading(self, True, because, True)
        if switching == 0:
            return Reading(self, False, f"{cause} switches on the reading of its own row", True)
        if apart and small * other < 0 and abs(large) < max(3 * large_error, 0.1 * abs(small)):
            return Reading(self, False, f"large changes of {cause} do not show that link", True)
        if turns:
            sure = self.fits.feedback or 0.75 < one / other < 1.33  # or it hardly matters
            return Reading(self, False, f"{output} then moves the other way", sure)
        if apart or foreseen is False:
            return Reading(self, None, both=True)
        rare = np.mean(a**4) > 5 * np.mean(a**2) ** 2  # as after changes of a set point
        if rare and steady_noise and self.sign * one > 0 and 0.5 < other / one < 2:
            return Reading(self, True, "both choices give a gain of that sign")
        if self.opposed and not self._on_or_off and self._is_proportional():
            return Reading(self, False, f"that reading alone explains {cause}")
        return Reading(self, None)

    def _u(self, lag: int) -> Array:
        return self.windows[:, (self.lags.channel == self.j) & (self.lags.lag == lag)][:, 0]

    def _y(self, lag: int) -> Array:
        channel = self.lags.q - self.lags.p + self.i
        return self.windows[:, (self.lags.channel == channel) & (self.lags.lag == lag)][:, 0]

    @cached_property
    def _known(self) -> Array:
        """The past, and the other inputs and the disturbances of the same row."""
        return np.delete(self.windows[:, : self.lags.free], self.j - self.lags.m, axis=1)

    @cached_property
    def _news(self) -> Array:
        """What that leaves unexplained of the input and of the output, shape (2, windows)."""
        return unexplained(np.column_stack([self._u(0), self._y(0)]), self._known).T

    @property
    def _large(self) -> NDArray[np.bool_]:
        """Mark the rows whose news in the input make up most of its variance."""
        a = self._news[0]
        return np.abs(a) > 0.7 * np.sqrt((a**4).sum() / (a @ a + 1e-300))

    def _slopes(self) -> tuple[Array, Array, bool]:
        """Return the link for large and small news in the input, the errors, and if they differ.

        A plant answers both alike. Under a controller the large ones are changes of the set point,
        and only the small ones are answers to the output.
        """
        a, large = self._news[0], self._large
        parts = np.column_stack([a * large, a * ~large])
        slopes, covariance = partial_regression(self._y(0), parts, self._known)
        error = np.sqrt(max(np.trace(covariance) - 2 * covariance[0, 1], 0))
        apart = np.ptp(slopes) > max((_CLEAR + 1) * error, 0.6 * np.abs(slopes).max())
        return slopes, np.sqrt(np.diag(covariance)), bool(apart)

    def _foreseen_part_agrees(self) -> bool | None:
        """Tell whether the part of the input that the last row decided has the link's effect.

        Thresholds on the last reading foretell a thermostat better than any linear function of the
        past, and they cannot depend on this row's noise. So they are instrumental variables. The
        result is None if they foretell little, or show no effect.
        """
        (a, b), u, y = self._news, self._u(1), self._y(1)
        on = u > (u.min() + u.max()) / 2
        steps = [
            state & (y > np.quantile(y[state], share))
            for state, share in product((on, ~on), np.arange(1, 12) / 12)
            if state.sum() > 20
        ]
        if len(a) < 3 * (len(steps) + self._known.shape[1]) or not steps:
            return None
        foreseen = a - unexplained(a, unexplained(np.transpose(steps) * 1.0, self._known))
        if foreseen @ foreseen <= 10 * len(steps) * np.var(a - foreseen):  # the usual F > 10
            return None
        effect = foreseen @ b / (foreseen @ a)
        error = np.linalg.norm(foreseen * (b - effect * a)) / (foreseen @ a)
        if abs(effect) < (_CLEAR + 1) * error:
            return None
        return bool(abs(effect - a @ b / (a @ a)) < 0.15 * abs(effect))

    @property
    def _on_or_off(self) -> bool:
        u = self._u(0)
        low, high = np.quantile(u, [0.02, 0.98])
        return bool(np.minimum(abs(u - low), abs(high - u)).mean() <= 0.08 * (high - low))

    def _switching_lag(self) -> int | None:
        """Return the age of the reading on which the input switches as a thermostat does, if so."""
        if not self._on_or_off:
            return None
        low, high = self._u(0).min(), self._u(0).max()
        now, was = (self._u(lag) > (low + high) / 2 for lag in (0, 1))
        wrong = np.zeros((2, 2))  # by lag, for heating and cooling, at the best thresholds
        for lag, state in product((0, 1), (was, ~was)):
            on = now[state][np.argsort(self._y(lag)[state])]
            errors = np.cumsum(np.r_[0, ~on]) + on.sum() - np.cumsum(np.r_[0, on])
            wrong[lag] += errors.min(), len(on) - errors.max()
        # A thermostat that heats makes a link of negative sign in its own row, and of positive
        # sign through the plant in the next.
        heats = int(self._news[0] @ self._news[1] < 0)
        own, earlier = wrong[0, 1 - heats], wrong[1, heats]
        switches = np.count_nonzero(was != now)
        if switches < 20 or min(own, earlier) > 0.1 * switches:
            return None
        return int(earlier <= own)

    def _is_proportional(self) -> bool:
        """Tell whether the input follows the output of its own row, and hardly the one before."""
        tested = np.column_stack([self._y(0), self._y(1)])
        (own, earlier), _ = partial_regression(self._u(0), tested, self._u(1)[:, None])
        return bool(abs(earlier) < 0.3 * abs(own))
