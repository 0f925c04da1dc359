"""What a loop knows of its plant: the past window and the bias."""

from functools import lru_cache

import numpy as np

from ..checks import Array
from ..control.posing.bounds import Mask
from ..control.posing.posed import LARGEST
from ..predict.law import Law
from .correction import Corrected, LoopLayout
from .options import Options
from .request import Request

_AT_REST = 4  # standard deviations of the noise, within which a window counts as constant
_ROUND_OFF = 1e-6  # in natural units, what a fit of noise-free data can still resolve
_SAME_INPUT = 1e-9  # in natural units, the change below which an input was held
_FAR_PREDICTION = LARGEST / 10  # a prediction stops here, so that it can still be planned with


class Observer:
    """Take in one sample at a time. The bias is the one-step error, smoothed once or twice.

    One stage follows a load sooner. It also passes more of a resonance, which can destabilise a
    loop with a small margin. A step has two halves: `advanced` comes before the measurement is
    used, and `corrected` uses it.

    Parameters
    ----------
    fitted : Law
        The predictor's.
    layout : LoopLayout
    options : Options

    Attributes
    ----------
    law : Corrected
    """

    def __init__(self, fitted: Law, layout: LoopLayout, options: Options) -> None:
        self._layout = layout
        self._measured = not options.feedthrough
        if options.offset_free:  # the bias follows a constant that drifts
            fitted = fitted.held
        self.law = law = Corrected(fitted, layout, self._measured, options.offset_free)
        self._gain = gain = options.gain if options.offset_free else 0.0
        stages = options.stages
        self._u, self._v, self._y = layout.sample
        self._filtered = slice(layout.parts["bias"].start, layout.parts["smoothed"].stop)
        self._moves = gain * _filter_errors(layout, stages)
        on_error = self._moves.reshape(2, -1, layout.known)[stages - 1 :, : len(law.noise)]
        on_error -= gain * law.expected

    def advanced(self, known: Array, asked: Request) -> Array:
        """Return the known signals as they are just before the next output is measured."""
        layout, applied = self._layout, asked.applied
        if applied is not None:
            known = known.copy()
            known[self._u] = applied
            if asked.first and layout.t_ini:
                known[layout.parts["u_ini"]][-len(applied) :] = applied
        return self._shifted(known, asked) if self._measured else known.copy()

    def predicted(self, known: Array, asked: Request) -> Array:
        """Return the output that is expected after `advanced`."""
        if asked.first and not self._measured:  # the past window already ends with this output
            return known[self._y].copy()
        return self.law.expected.dot(known)

    def corrected(self, known: Array, asked: Request, used: Mask | None = None) -> Array:
        """Return the known signals after y is measured.

        ``known`` is from `advanced`, and gets this instant's output. ``used`` marks the entries of
        y to take in, unless that is all of them.
        """
        layout = self._layout
        first = asked.first
        y = asked.y
        known[self._y] = y if used is None else self._filled(known, asked, used)
        if first and not self._measured and layout.t_ini:
            known[layout.parts["y_ini"]][-len(y) :] = known[self._y]
        if first and self._gain:
            self._start(known, used is None)
            filters = known[self._filtered].reshape(2, -1)
            filters[1] = filters[0]
        if self._measured or not first:
            moves = self._moves.dot(known)
            if used is not None:
                moves[layout.biases - self._filtered.start] *= used
            filters = known[self._filtered]
            filters += moves
        return known if self._measured else self._shifted(known, asked)

    def at_rest(self, known: Array, y: Array, v: Array | None) -> Array:
        """Return the known signals of a plant that rested at y, under the bias that is known.

        The inputs are the steady ones nearest to the last input.
        """
        layout = self._layout
        law = self.law
        parts = self._layout.parts
        known = known.copy()
        known[self._y] = y
        if v is not None:
            known[self._v] = v
        level = known[parts["sample"]].copy()
        m = len(law.u_unit)
        miss = (known[parts["bias"]] - law.imbalance @ np.r_[1.0, level]) / law.y_unit
        effect = law.imbalance[:, 1 : 1 + m] * law.u_unit / law.y_unit[:, None]
        level[:m] += law.u_unit * np.linalg.lstsq(effect, miss, rcond=_ROUND_OFF)[0]
        window = slice(parts["v_f"].stop)
        known[window] = layout.steady[window] @ np.r_[1.0, level]
        known[parts["sample"]] = known[parts["mean"]] = level
        known[parts["smoothed"]][len(y) :] = level
        return known

    def _shifted(self, known: Array, asked: Request) -> Array:
        """Return the known signals with the last sample in the past, and the new disturbance."""
        known = known.copy() if asked.first else known[self._layout.advance]
        if asked.v is not None:
            known[self._v] = asked.v
            known[self._layout.parts["v_f"]] = asked.v_f
        return known

    def _filled(self, known: Array, asked: Request, present: Mask) -> Array:
        """Return y with each missing entry predicted from the past and the other entries."""
        y, unit = asked.y, self.law.y_unit
        guess = self.predicted(known, asked)
        if np.count_nonzero(present) and (self._measured or not asked.first):
            scaled = self.law.noise[present] / unit[present, None]
            surprise = np.linalg.lstsq(scaled, ((y - guess) / unit)[present], rcond=_ROUND_OFF)[0]
            guess += self.law.noise @ surprise
        far = _FAR_PREDICTION * unit
        return np.where(present, y, np.minimum(np.maximum(guess, -far), far))

    def _start(self, known: Array, complete: bool) -> None:
        """If the plant has been at rest, begin with the bias that explains it: there is no bump."""
        layout = self._layout
        mean = known[layout.parts["mean"]]
        mean[:] = known[layout.parts["sample"]]
        if not (layout.t_ini and complete):
            return
        u, _, y = layout.past(known)
        y = np.vstack([y, known[self._y]])
        std = np.linalg.norm(self.law.noise, axis=1)
        mean[-len(std) :] = y.mean(axis=0)
        bias = self.law.imbalance @ np.r_[1.0, mean]
        error = known[self._y] - self.law.expected @ known - bias if self._measured else 0 * bias
        noise = _AT_REST * std + _ROUND_OFF * self.law.y_unit
        is_calm = (np.abs(y - y.mean(axis=0)) < noise).all()
        is_explained = (np.abs(error) < noise).all()
        is_held = (np.ptp(u, axis=0) <= _SAME_INPUT * self.law.u_unit).all()
        if is_calm and is_explained and is_held:
            known[layout.parts["bias"]] = bias


@lru_cache(maxsize=8)
def _filter_errors(layout: LoopLayout, stages: int) -> Array:
    """Return how far each filter stage is from its input, as rows on the known signals.

    The second stage comes first. The rows that read the one-step error still lack the prediction.
    With one stage, both read it, and so they stay equal.
    """
    rows, parts = np.eye(layout.known), layout.parts
    first = rows[parts["smoothed"]]
    second = rows[parts["bias"].start : parts["mean"].stop]
    error = rows[layout.sample[2]] + rows[parts["bias"]]
    raw = np.concatenate([error, rows[parts["sample"]]])
    return np.concatenate([(first if stages == 2 else raw) - second, raw - first])
