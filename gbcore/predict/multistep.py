"""The multi-step estimators: the paper's least squares (Proposition 2), and the causal one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..checks import Array, Index
from . import excitation
from .causality.feedback import Feedback, find_feedback
from .factor import absorb
from .fitted import Fitted, first_fields
from .forgetting import top_up, trusted
from .law import Law, read_only
from .regression import Regression, regress
from .windows import Log

# A held input has this many times Lemma 1's leverage only under feedback. In open loop the ratio
# is below 1.1 after 500 samples, and with a weak dither it is 3 to 30.
_UNDER_FEEDBACK = 1.5


@dataclass(kw_only=True, eq=False)
class MultiStep(Fitted):
    """The options of a fit, and the triangular factor of its data matrix W."""

    causal: bool
    stride: int
    seen: int  # samples in the last experiment, which fix the phase of the stride
    held: Array | None = None  # (k, free), the M that forgetting falls back on; None: the present
    reason: str = ""

    def suited_to(self, feedback: Feedback) -> "MultiStep":
        """Return the summary for a causal fit if the log shows feedback, and note the reason."""
        if feedback.sign:
            reason = f"the log shows feedback: {feedback.sign}"
            return replace(self.as_causal(feedback.timing.feedthrough), reason=reason)
        if np.isnan(feedback.p_value):
            return replace(self, reason="the log is too short to test for feedback")
        return replace(self, reason="the log shows no feedback")

    def as_causal(self, feedthrough: bool) -> "MultiStep":
        """Return the summary of the same windows for a causal fit."""
        if self.causal:
            return self
        return replace(self, causal=True, feedthrough=feedthrough, reason="")

    @classmethod
    def fit(
        cls, log: Log, offset: bool, causal: bool, feedthrough: bool, stride: int
    ) -> "MultiStep":
        """Take in all complete windows of a log; the options are those of `gbcore.fit`."""
        fields = first_fields(log, log, log.layout.size, stride)  # the paper's D > qL
        excitation.require_excitation(fields["factor"], log.layout)
        fields["seen"] = log.lengths[-1]
        return cls(offset=offset, causal=causal, feedthrough=feedthrough, stride=stride, **fields)

    @property
    def method(self) -> str:
        """The kind of estimator, in a few words."""
        return "causal" if self.causal else "least squares"

    @cached_property
    def regression(self) -> Regression:
        """The estimates that the factor implies."""
        layout = self.tail.layout
        return regress(self.factor, self.weight, layout, self.offset, self.causal, self.feedthrough)

    def estimate(self) -> Law:
        """Return the predictive distribution."""
        return _MultiStepLaw(self)

    def _coefficients(self) -> Array:
        return self.regression.M

    def updated(self, new: Log, forgetting: float) -> "MultiStep":
        """Return the summary of the log continued by ``new``."""
        log = self.tail.followed_by(new)
        known = len(self.tail.u)
        starts, dropped = log.starts(self.stride, (known - self.seen) % self.stride)
        state = self
        if self.reason and not self.causal and len(new.u) > 1:
            found = find_feedback(new, self.estimate().acts_at_once or None)
            state = self.suited_to(found) if found.sign else self
        if forgetting == 1:
            factor = absorb(self.factor, log.blocks(starts))
            state = replace(state, factor=factor, weight=self.weight + len(starts), held=None)
        else:
            state = state._forget(log, starts, forgetting)
        seen = new.lengths[-1] + (self.seen if len(new.lengths) == 1 else 0)
        return state._continued(log, len(starts), dropped, seen=seen)

    def _forget(self, log: Log, starts: Index, forgetting: float) -> "MultiStep":
        """Take in the windows at ``starts``, while each new sample of ``log`` ages the others."""
        first = regress(self.anchor, 1.0, log.layout, self.offset, False, False)
        ends = starts + log.layout.length
        state = self
        # Look at the floor at least each time the old data lose half their weight.
        half_life = max(1, int(np.log(0.5) / np.log(forgetting)))
        for now in range(len(self.tail.u), len(log.u), half_life):
            stop = min(now + half_life, len(log.u))
            due = slice(*np.searchsorted(ends, [now, stop], side="right"))
            weights = forgetting ** (stop - ends[due])
            decay = forgetting ** (stop - now)
            factor = np.sqrt(decay) * state.factor
            if len(weights):
                windows = np.vstack(list(log.blocks(starts[due])))
                factor = absorb(factor, [np.sqrt(weights)[:, None] * windows])
            M = state.regression.M
            held = M if state.held is None else state.held
            held = held + (1 - decay) * (M - held) @ trusted(state.factor, first)
            factor, added = top_up(factor, first, held)
            weight = decay * state.weight + weights.sum() + added
            state = replace(state, factor=factor, weight=weight, held=held)
        return state


def _causal_root(fit: Regression, t_f: int) -> Array:
    """Return Lemma 1's `P_root`, unless that takes a controller's answers for excitation."""
    n = len(fit.novelty)
    of_past, of_inputs = np.split(fit.P_root, [-n])
    steps = np.tile(np.eye(n // t_f), (t_f, 1))
    own, lemma = (((root[:, -n:] @ steps) ** 2).sum(axis=0) for root in (fit.novelty, of_inputs))
    if (own > _UNDER_FEEDBACK * lemma).any():
        return np.vstack([of_past, fit.novelty])
    return fit.P_root


class _MultiStepLaw(Law):
    def __init__(self, state: MultiStep) -> None:
        self._state = state
        self.layout = state.tail.layout
        self.weight = state.weight
        self.M, self.L, self.P_root = state.regression[:3]
        if state.causal:
            self.P_root = read_only(_causal_root(state.regression, self.layout.t_f))
        self.rank = state.regression.rank
        self.feedthrough = state.feedthrough if state.causal else None
        self.u_unit, self.y_unit = (
            read_only(excitation.spread(state.anchor, self.layout, part)) for part in ("u_f", "y_f")
        )

    @cached_property
    def _shared(self) -> Array:
        """Each error's covariance with that of the window 0, 1, … steps before; shape (t_f, k).

        It is that of two errors which lie so far apart within one window. Row 0 is left at zero.
        """
        state = self._state
        t_f, p = self.std.shape
        covariance = self.L @ self.L.T
        shared = np.zeros((t_f, t_f * p))
        if state.seen != self.layout.length:  # experiments of one window each share nothing
            for lag in range(state.stride, t_f, state.stride):
                shared[lag, lag * p :] = covariance.diagonal(lag * p)
        return shared

    @cached_property
    def overlap(self) -> Array:  # type: ignore[override]
        """How many windows in a row count as one independent window, for each output; (k,)."""
        shared = np.maximum(self._shared.sum(axis=0), 0.0)
        return 1 + 2 * shared / (self.std.ravel() ** 2 + 1e-300)

    def fit_variance(self, w: Array) -> Array:
        """Return Lemma 1's variance, and what overlapping windows add to it.

        The errors of two windows that lie τ steps apart are correlated. That matters as far as w
        resembles itself τ steps later. The exact term needs the windows. This one looks at the
        inputs, and at the constant 1, which always resembles itself.

        Under feedback, Lemma 1 counts a controller's answers to the noise as excitation. The
        `Regression.novelty` of a causal fit leaves them out, and holds where it gives more.
        """
        t_f = self.layout.t_f
        whitened = w @ self.P_root.T  # the past, and then the inputs
        inputs = (w @ self._state.regression.novelty.T).reshape(len(w), t_f, -1)
        of_past = (whitened[:, : self.layout.known - self.layout.free] ** 2).sum(axis=1)
        so_far = of_past[:, None] + (inputs**2).sum(axis=2).cumsum(axis=1)
        leverages = np.maximum(so_far, (whitened**2).sum(axis=1, keepdims=True))
        variance = (leverages[:, :, None] * self.std**2).reshape(len(w), -1)

        alike = self._past_alike(whitened)
        for lag in range(1, t_f):
            alike[:, lag] += np.einsum("ntm,ntm->n", inputs[:, lag:], inputs[:, :-lag])
        return variance + np.maximum(2 * alike @ self._shared, 0.0)

    def _past_alike(self, whitened: Array) -> Array:
        """Return how far the weight that a past gives a window is that of later ones; (n, t_f).

        A window also holds the pasts of the next ``t_f`` windows, so the factor has these sums.
        """
        layout = self.layout
        rows = self._state.regression.rows
        count = rows[:, : layout.parts["v_f"].start].any(axis=1).sum()
        weights = whitened[:, :count] @ self.P_root[:count]
        products = whitened[:, :count] @ rows[:count]
        pasts = sliding_window_view(products[:, layout.places[:-1]], layout.t_ini, axis=1)
        of_signals = np.einsum("nkct,ntc->nk", pasts, weights[:, layout.places[: layout.t_ini]])
        return of_signals + weights[:, :1] * products[:, :1]

    @cached_property
    def unaffected(self) -> NDArray[np.bool_]:  # type: ignore[override]
        state = self._state
        layout = self.layout
        silent = excitation.unaffected(state.regression, self.weight, layout, self.y_unit)
        if state.weight < state.n_windows and silent.any():
            # Forgetting does not undo what the first fit showed. That had at least this weight.
            factor = np.sqrt(layout.size) * state.anchor
            first = regress(
                factor, layout.size, layout, state.offset, state.causal, state.feedthrough
            )
            silent &= excitation.unaffected(first, layout.size, layout, self.y_unit)
        return read_only(silent)
