"""Radii for the ellipsoid that rest on measured errors, not on the assumptions of Lemma 1."""

import math
from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array, Index
from ..display import Summary, brief
from ..errors import DataError
from ..predict.predictor import Predictor, require_predictor
from ..predict.signals import log_for
from ..predict.windows import Log, warn_dropped
from ..threads import one_thread
from .scoring import score

_FASTEST = 0.2  # a tracker's step; one miss then widens the radius by a fifth at most
_PER_HORIZON = 2  # its steps add up to this while news is on its way; more would overshoot


def _needed_radii(predictor: Predictor, log: Log, starts: Index) -> Array:
    with one_thread():
        return np.hstack([[], *(each.needed_radii() for each in score(predictor.law, log, starts))])


def calibrate(
    predictor: Predictor,
    u: ArrayLike,
    y: ArrayLike,
    v: ArrayLike | None = None,
    risk: float = 0.1,
    forecasts: ArrayLike | None = None,
) -> float:
    r"""Return a squared radius calibrated on held-out blocks (split conformal; not in the paper).

    The log is cut into n windows that share no sample, and the result is the
    :math:`\lceil (n + 1)(1 - \epsilon) \rceil`-th smallest of the radii that they need. If those
    blocks and a future window are exchangeable, the ellipsoid holds it with a chance of at least
    ``1 - risk``, Gaussian or not. For a plant that drifts, use a `RadiusTracker`.

    Parameters
    ----------
    predictor : Predictor
    u, y, v, forecasts : array_like
        Data that the fit has not seen, shaped as in `fit`.
    risk : float in (0, 1)

    Returns
    -------
    float
        For the ``radius`` argument of `Prediction.ellipsoid`, `validate`, `Robust` and
        `ChanceConstrained`.
    """
    layout = require_predictor(predictor).law.layout
    risk = checks.number("risk", risk, 0, 1)
    log = log_for(layout, u, y, v, forecasts)
    starts, dropped = log.starts(layout.length)
    rank = math.ceil((len(starts) + 1) * (1 - risk) - 1e-9)
    if rank > len(starts):
        blocks = math.ceil(1 / risk - 1 - 1e-9)
        needed = f"{blocks} complete blocks ({blocks * layout.length} samples)"
        raise DataError(f"risk={risk:g} needs {needed}, but u and y have only {len(starts)}")
    warn_dropped(dropped, len(starts))
    return float(np.sort(_needed_radii(predictor, log, starts))[rank - 1])


class RadiusTracker(Summary):
    r"""A squared radius that follows the misses online (adaptive conformal; not in the paper).

    .. math:: \log r \leftarrow \log r + \eta\,(\mathrm{miss} - \epsilon)

    A prediction is judged once all its ``t_f`` outputs are in, against the radius that stood when
    it was made. Summing the rule, the share of misses among n predictions differs from ``risk`` by
    :math:`\log(r_n / r_0) / (\eta n)`, whatever the data. That is a promise about the long run,
    not about the next prediction.

    Pass the tracker as the ``radius`` of a controller, and each plan uses its present value.

    Parameters
    ----------
    predictor : Predictor
        In an adaptive loop, assign each updated predictor to this attribute.
    risk : float in (0, 1)
    radius : float, optional
        Where to start; by default at Lemma 1's value, or at the chi-squared quantile for a
        predictor that was given and not fitted.
    rate : float, optional
        The step :math:`\eta`. By default ``min(0.2, 2 / t_f)``: news comes ``t_f`` steps late, so
        a longer horizon needs smaller steps to keep from overshooting.

    Attributes
    ----------
    radius : float
        The value for a prediction made now.
    n_windows, n_misses : int
        Predictions judged so far, and how many of them missed.
    """

    def __init__(
        self,
        predictor: Predictor,
        risk: float = 0.1,
        radius: float | None = None,
        rate: float | None = None,
    ) -> None:
        self.predictor = require_predictor(predictor)
        predictor.law.invertible_factor("the confidence ellipsoid")
        self.risk = checks.number("risk", risk, 0, 1)
        own_radius = predictor.law.promised_radius(self.risk) if radius is None else radius
        self.radius = checks.number("radius", own_radius)
        rate = min(_FASTEST, _PER_HORIZON / predictor.t_f) if rate is None else rate
        self.rate = checks.number("rate", rate, 0, 1, "(]")
        self.n_windows = self.n_misses = 0
        self._tail: Log | None = None
        self._recent: deque[float] = deque(maxlen=predictor.t_f)

    def update(
        self,
        u_new: ArrayLike,
        y_new: ArrayLike,
        v: ArrayLike | None = None,
        forecasts: ArrayLike | None = None,
    ) -> float:
        """Take in the next samples of the log, shaped as in `Predictor.update`; return `radius`."""
        new = log_for(self.predictor.law.layout, u_new, y_new, v, forecasts, "_new")
        log = new if self._tail is None else self._tail.followed_by(new)
        starts, _ = log.starts()
        last = starts + log.layout.length - 1 - (len(log.u) - len(new.u))
        self.follow(len(new.u), last, _needed_radii(self.predictor, log, starts))
        self._tail = log.tail()
        return self.radius

    def follow(self, samples: int, last: Index, scores: Array) -> Array:
        """Step through ``samples``; windows end at ``last``. Return the radius each was given.

        :meta private:
        """
        due = dict(zip(last.tolist(), scores.tolist(), strict=True))
        used = []
        for t in range(samples):
            self._recent.append(self.radius)
            if t in due:
                used.append(self._recent[0])
                miss = due[t] > used[-1]
                self.radius *= math.exp(self.rate * (miss - self.risk))
                self.radius = max(self.radius, 1e-100)  # from zero it could never grow again
                self.n_windows += 1
                self.n_misses += miss
        return np.array(used)

    def _facts(self) -> dict[str, object]:
        misses = f"{self.n_misses} of {self.n_windows}"
        return {"radius": brief(self.radius), "risk": self.risk, "misses": misses}
