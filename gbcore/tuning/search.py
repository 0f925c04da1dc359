"""The search for the candidate with the best load response among those that keep their margin."""

from functools import cached_property
from heapq import heapify, heappop, heappush
from typing import Any

import numpy as np

from ..checks import Array
from ..errors import DataError
from ..predict.law import Law
from .draws import Plants, polynomials
from .linear import Regulator
from .margins import peaks_on, transform

DRAWS = 200
"""The plants on which a candidate is judged. Their 90 % quantile then errs by about 2 % of them."""

SHARE = 0.9
"""The share of the draws on which the peak has to keep its bound."""

STABLE_SHARE = 0.99
"""The share on which the loop has to be stable: all but the two that are furthest out."""

ALLOWANCE = 1.25
"""If an unstable plant allows no peak within the bound, the bound is this times the smallest."""

HIGHEST_PEAK = 5.0
"""No bound is raised beyond this, at which a sixth less gain may already be unstable."""

MOVE_SHARE = 0.5
"""The moves' noise stays within this share of ``du_max``, so that noise seldom reaches it."""

RHOS = 10.0 ** np.arange(-5, 3.1, 0.5)  # from almost free inputs to almost no feedback
GAINS = np.geomspace(0.001, 1, 25)
_FINER_RHOS = 10.0 ** (np.arange(-2, 3) / 6)  # factors that fill the gaps around the best so far
_FINER_GAINS = (GAINS[1] / GAINS[0]) ** (np.arange(-9, 10) / 6)

_BATCH = 25  # draws at a time, over the outputs: with one, a few more than may miss the bound

WORK = _BATCH * (len(RHOS) + len(_FINER_RHOS)) + 2 * DRAWS
"""That of a usual search, in draws. The best of each of the two grids is tried on all of them."""


class Candidate:
    """One choice of the input weight and of the speed of the bias, with its figures on the fit.

    Attributes
    ----------
    noise, moves : ndarray, shape (m,)
        The standard deviations of the inputs and of their moves, in the `unit` of the inputs.
        `errors` is the root of the one-step error's covariance.
    peaks : ndarray, shape (DRAWS,)
        The peak sensitivity on each draw, or 0 if it has not been tried there. One that is too
        small to decide `likely_peak` may be overstated.
    """

    def __init__(self, regulator: Regulator, gain: float, errors: Array, unit: Array) -> None:
        self.regulator = regulator
        self.gain = gain
        self.peaks = np.zeros(DRAWS)
        z = regulator.z
        power = (np.abs(regulator.response(gain)[:, : regulator.m] @ errors).T ** 2).sum(axis=0)
        spectra = [power, power * np.abs(z - 1) ** 2]
        self.noise, self.moves = np.sqrt(np.trapezoid(spectra, np.angle(z)) / np.pi) * unit

    @cached_property
    def load_error(self) -> float:
        """The sum of ``|y|`` after a unit load at each input, in natural units."""
        return np.abs(self.regulator.after_load(self.gain)).sum()

    @cached_property
    def peak(self) -> float:
        """The peak sensitivity on the fit, on which every candidate is stable."""
        fit = transform(self.regulator.fit[None], self.regulator.z)
        return float(peaks_on(fit, self.regulator.response(self.gain))[0])

    @property
    def likely_peak(self) -> float:
        """The peak that holds on the fit and on `SHARE` of the draws; infinite if too many fail.

        Until all draws are tried, this is a lower bound.
        """
        worst_first = np.sort(self.peaks)[::-1]
        if np.isinf(worst_first[round((1 - STABLE_SHARE) * DRAWS)]):
            return np.inf
        return max(float(worst_first[round((1 - SHARE) * DRAWS)]), self.peak)


class Search:
    """The candidates for one fit.

    `ranges` are those of the inputs, and `rates` their largest moves. `bar` counts up to about
    `WORK`.
    """

    def __init__(self, law: Law, plants: Plants, ranges: Array, rates: Array, bar: Any) -> None:
        self.law = law
        self.ranges = ranges
        self._rates = rates
        self._bar = bar
        self._errors = plants.noise[0] / law.y_unit[:, None]
        self.candidates: list[Candidate] = []
        self._plants = polynomials(plants.terms, law)  # the fit, and then the draws
        self._latest_peaks = np.zeros(DRAWS)  # of whichever candidate was last tried on each draw

    def run(self, bound: float, noises: list[float]) -> None:
        """Find the best safe candidate, under the first of these bounds on the noise that has one.

        A margin is worth more than a quiet input, so the `bound` on the peak is raised last.
        This sets the `bound` and the `noise` that were applied, the candidates that are `quiet`
        under the latter, and the `chosen` one. If none is safe, that has the smallest peak on the
        draws, or else on the fit.
        """
        self._add(RHOS, GAINS)
        if not self.candidates:
            raise DataError(
                "no loop can stabilise this fit: it has an unstable mode that no input reaches. "
                "Check that u holds the right columns, or log with larger moves of the inputs"
            )
        best, noise = self._best(bound, noises)
        if best is None and self.law.unstable:
            bound = max(bound, HIGHEST_PEAK)
            if safest := self._safest(self._quiet(noise), bound):
                bound = min(ALLOWANCE * safest.likely_peak, bound)
                best, noise = self._best(bound, noises)
        if best is not None:
            gains = best.gain * _FINER_GAINS
            self._add(best.regulator.rho * _FINER_RHOS, gains[gains <= 1])
            best, _ = self._best(bound, [noise])
        self.bound = bound
        self.noise = noise
        self.quiet = self._quiet(noise)
        among = self.quiet or self.candidates
        best = best or self._safest(among, np.finfo(float).max)
        self.chosen = best or min(among, key=lambda c: c.peak)
        self._keeps(self.chosen, np.inf)  # so that it has been tried on all draws

    def _add(self, rhos: Array, gains: Array) -> None:
        for rho in rhos:
            self._bar.update(_BATCH)
            try:
                regulator = Regulator(self._plants[0], bool(self.law.feedthrough), rho)
            except ValueError:  # also a LinAlgError
                continue
            self.candidates += [
                Candidate(regulator, g, self._errors, self.law.u_unit) for g in gains
            ]

    def _quiet(self, noise: float) -> list[Candidate]:
        most = noise * self.ranges
        moves = MOVE_SHARE * self._rates
        return [c for c in self.candidates if (c.noise <= most).all() and (c.moves <= moves).all()]

    def _best(self, bound: float, noises: list[float]) -> tuple[Candidate | None, float]:
        """Try the candidates in the order of their errors, which a lower bound mostly settles."""
        for noise in noises:
            quiet = self._quiet(noise)
            queue = [(c.regulator.least_load_error(c.gain), i, False) for i, c in enumerate(quiet)]
            heapify(queue)
            while queue:
                _, i, is_exact = heappop(queue)
                if is_exact and self._keeps(quiet[i], bound):
                    return quiet[i], noise
                if not is_exact and quiet[i].peak <= bound:
                    heappush(queue, (quiet[i].load_error, i, True))
        return None, noises[-1]

    def _safest(self, candidates: list[Candidate], bound: float) -> Candidate | None:
        found = None
        for candidate in sorted(candidates, key=lambda c: c.peak):
            if self._keeps(candidate, bound):
                found, bound = candidate, candidate.likely_peak
        return found

    def _keeps(self, candidate: Candidate, bound: float) -> bool:
        """Try the candidate on as many draws as it takes to know whether it keeps the bound.

        It begins with the draws that others did worst on, so that a failure shows soon.
        """
        size = max(1, _BATCH // len(self._errors))
        response = candidate.regulator.response(candidate.gain)
        while candidate.likely_peak <= bound and not candidate.peaks.all():
            self._bar.update(size)
            (untried,) = np.nonzero(candidate.peaks == 0)
            batch = untried[np.argsort(-self._latest_peaks[untried])[:size]]
            draws = transform(self._plants[1 + batch], candidate.regulator.z)
            peaks = peaks_on(draws, response, candidate.likely_peak)
            candidate.peaks[batch] = self._latest_peaks[batch] = peaks
        return candidate.likely_peak <= bound
