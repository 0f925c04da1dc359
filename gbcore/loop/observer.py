"""What a loop knows of its plant: the past window, the bias, and the lost measurements."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..checks import Array, Index
from ..control.posed import LARGEST
from .correction import Corrected, LoopLayout

IMPLAUSIBLE_SPREADS = 100
"""A one-step error of this many times an output's spread in the log is not learnt from."""

_QUICK_START = 4  # after a start under load, the gain is stages / 5, stages / 6, … down to `gain`


@dataclass(slots=True)
class ObserverState:
    """The state of an `Observer`. A step makes a new one, so a failed step changes nothing."""

    known: Array  # the known part of the loop's w
    lost: Index | None  # (p,), for how many steps each output has been missing; None if none is
    averaged: float  # counts the steps of a quick start, and is 0 outside one
    implausible: bool = False  # whether the latest measurement was `IMPLAUSIBLE_SPREADS`


class Observer:
    """Take in one sample at a time. The bias is the one-step error, smoothed once or twice.

    One stage follows a load sooner. It also passes more of a resonance, which can destabilise a
    loop with a small margin.

    Parameters
    ----------
    law : Corrected
    noise : ndarray, shape (p, p)
        The covariance factor of the one-step error.
    gain : float
        Zero keeps the bias at zero.
    stages : {1, 2}
    measured : bool
        Whether y is the output of the instant that is being planned, or of the one before.
    """

    def __init__(
        self, law: Corrected, noise: Array, gain: float, stages: int, measured: bool
    ) -> None:
        layout = law.layout
        self._law, self._layout, self._noise = law, layout, noise
        self._gain, self._stages, self._measured = gain, stages, measured
        self._largest = LARGEST * law.y_unit
        self._u, self._v, self._y = layout.sample
        parts = layout.parts
        self._filtered = slice(parts["bias"].start, parts["smoothed"].stop)
        self._errors, self._of_bias = _filter_errors(layout, stages)
        self._errors = self._errors.copy()
        self._errors[self._of_bias[stages - 1 :]] -= law.expected
        self._implausible = list(
            zip(self._of_bias[1].tolist(), (IMPLAUSIBLE_SPREADS * law.y_unit).tolist(), strict=True)
        )

    def step(
        self,
        before: ObserverState,
        first: bool,
        y: Array,
        applied: Array | None,
        v: Array | None,
        v_f: Array | None,
    ) -> ObserverState:
        """Return what is known after the measurement y. ``v_f`` comes with ``v``."""
        layout, known = self._layout, before.known.copy()
        if applied is not None:
            known[self._u] = applied
            if first and layout.t_ini:
                known[layout.parts["u_ini"]][-len(applied) :] = applied
        if self._measured:
            known = known if first else known[layout.advance]
            self._look_ahead(known, v, v_f)
        now = ObserverState(known, None, before.averaged)
        present = np.abs(y) < self._largest
        complete = np.count_nonzero(present) == len(y)
        if not complete:
            now.lost = np.where(present, 0, 1 if before.lost is None else before.lost + 1)
        if first and not self._measured:  # the past window already ends with this output
            known[self._y][present] = y[present]
            if layout.t_ini:
                known[layout.parts["y_ini"]][-len(y) :] = known[self._y]
        else:
            known[self._y] = y if complete else self._filled(known, y, present)
        if first and self._gain:
            self._start(now)
            filters = known[self._filtered].reshape(2, -1)
            filters[1] = filters[0]
        if self._measured or not first:
            self._correct(now, None if complete else present)
        if not self._measured:
            now.known = known if first else known[layout.advance]
            self._look_ahead(now.known, v, v_f)
        return now

    def _look_ahead(self, known: Array, v: Array | None, v_f: Array | None) -> None:
        if v is not None:
            known[self._v], known[self._layout.parts["v_f"]] = v, v_f

    def _filled(self, known: Array, y: Array, present: NDArray[np.bool_]) -> Array:
        """Return y with each missing entry predicted from the past and the other entries."""
        guess, unit = self._law.expected.dot(known), self._law.y_unit
        if present.any():
            scaled = self._noise[present] / unit[present, None]
            surprise = np.linalg.lstsq(scaled, ((y - guess) / unit)[present], rcond=1e-6)[0]
            guess += self._noise @ surprise
        return np.where(present, y, np.clip(guess, -self._largest / 10, self._largest / 10))

    def _correct(self, now: ObserverState, present: NDArray[np.bool_] | None) -> None:
        errors, gain = self._errors.dot(now.known), self._gain
        if present is not None:
            errors[self._of_bias] *= present
        for row, most in self._implausible:
            if abs(errors[row]) > most:
                now.implausible = True
                return
        if now.averaged:
            now.averaged = now.averaged + 1 if now.averaged * gain < self._stages else 0
            gain = max(gain, self._stages / now.averaged) if now.averaged else gain
        now.known[self._filtered] += gain * errors

    def _start(self, now: ObserverState) -> None:
        """If the plant has been at rest, begin with the bias that explains it: there is no bump."""
        layout, known = self._layout, now.known
        mean = known[layout.parts["mean"]]
        mean[:] = known[layout.parts["sample"]]
        if not layout.t_ini or now.lost is not None:
            return
        u, y = (known[layout.parts[name]].reshape(layout.t_ini, -1) for name in ("u_ini", "y_ini"))
        y, std = np.vstack([y, known[self._y]]), np.linalg.norm(self._noise, axis=1)
        mean[-len(std) :] = y.mean(axis=0)
        bias = self._law.imbalance @ np.r_[1.0, mean]
        error = known[self._y] - self._law.expected @ known - bias if self._measured else 0 * bias
        noise = 4 * std + 1e-6 * self._law.y_unit
        calm = (np.abs(y - y.mean(axis=0)) < noise).all() and (np.abs(error) < noise).all()
        if calm and (np.ptp(u, axis=0) <= 1e-9 * self._law.u_unit).all():
            known[layout.parts["bias"]] = bias
            now.averaged = _QUICK_START if (np.abs(bias) > noise / 2).any() else 0


@lru_cache(maxsize=8)
def _filter_errors(layout: LoopLayout, stages: int) -> tuple[Array, Index]:
    """Return how far each filter stage is from its input, as rows on the known signals.

    The second stage comes first. The bias has a row for each output in both; their places are the
    second result. The rows that read the one-step error still lack the prediction. With one
    stage, both read it, and so they stay equal.
    """
    rows, parts = np.eye(layout.known), layout.parts
    first, second = rows[parts["smoothed"]], rows[parts["bias"].start : parts["mean"].stop]
    raw = np.concatenate([rows[layout.sample[2]] + rows[parts["bias"]], rows[parts["sample"]]])
    places = np.array([0, len(first)])[:, None] + np.arange(len(layout.outputs))
    return np.concatenate([(first if stages == 2 else raw) - second, raw - first]), places
