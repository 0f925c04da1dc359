"""Fit parts of the log by themselves: stretches of time, files, and levels of each signal."""

from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from ...display import brief
from ...predict.causality.regressions import thinned
from ...predict.onestep.lags import fewest_windows
from ..readings import Suspect
from .case import CARE, UNUSABLE, Finding
from .fit import Fit
from .responses import CLEAR, Z95
from .rivals import AGREE, Rival, gaps_between, in_words

_REFUSE = 2 / 3  # a gap of a factor of 3, beyond a usual gain margin, is worth a new experiment
_ASSURED = 0.5  # the gap that must then remain at the near end of its interval
_FEW = 100  # a part of this many windows has less exact error bars, and must differ by one more
_BEGUN = 0.25  # of its peak; before that, a response is too small to compare
_RISEN = 0.8  # and only from here on does a gap rule a log out
_HINT = 2.5  # standard errors between early and late rows: no finding, but a wider interval
_EXACT = 1e-6  # of an output's standard deviation; a smaller one-step error is round-off
_MOST_PARTS = 8  # stretches or files; a bound on the time
_MOST_LEVELS = 4  # outputs, and disturbances, that are divided by level, for the same reason
_WINDOWS, _PER_CHANNEL = 60, 20  # that a stretch of time needs for a fit of its own
_WIDER = 3.0  # times the prior of the whole log, which a part's gain may well exceed
Divisions = Iterator[dict[str, NDArray]]  # each names its parts, and chooses their windows


class Parts:
    """The windows of the whole log, and the fits on some of them."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.lags = fit.state.lags
        log = fit.case.log.one_step(self.lags.t_ini)
        self.rows = thinned(log.starts()[0]) + self.lags.t_ini
        self.windows = np.vstack(list(log.blocks(self.rows - self.lags.t_ini)))

    def check(self) -> Iterator[Finding]:
        """Report the gravest difference between the parts of each kind."""
        nearby = "Log small changes around the operating point at which you want to control."
        anew = "Find out what changed, and judge the part that matches the plant as it is now."
        for topic, divisions, advice in (
            ("operating point", self._by_level(), nearby),
            ("part of the log", self._by_time(), anew),
            ("file", self._by_file(), anew),
        ):
            found: list[tuple] = []
            for division in divisions:
                parts = filter(None, (self._refit(k, label) for label, k in division.items()))
                found += filter(None, (self._difference(*pair) for pair in combinations(parts, 2)))
            if found:
                rules_out, _, values = max(found)
                reason = f"The gain depends on the {topic}. {values}"
                yield Finding(UNUSABLE if rules_out else CARE, reason, advice, topic)

    def cover_biases(self, suspects: list[Suspect]) -> None:
        """Cover the fits that are free of a bias too small to prove."""
        fit = self.fit
        halves = np.array_split(np.arange(len(self.rows)), 2)
        early, late = map(self._refit, halves)
        if early and late:  # The plant may have drifted.
            gaps, scale = gaps_between(fit, early, late)
            drifted = gaps > np.maximum(AGREE, _HINT * np.hypot(early.error, late.error) / scale)
            if drifted.any():
                fit.cover(late.state, drifted.any(axis=0))
        # Near a rail, only the rows remain whose noise points away from it.
        railed = np.isin(fit.case.outputs, [s.channel for s in suspects if s.kind == "rail"])
        predicted = self.windows[:, : self.lags.free] @ fit.state.equation.theta.T
        low, high = np.nanquantile(fit.case.log.y, [0, 1], axis=0)
        distance = np.minimum(predicted - low, high - predicted)
        near = railed & (distance <= Z95 * fit.law.std[0])
        if whole := self._refit(~near.any(axis=1)):  # The held-out rows count too.
            fit.cover(whole.state)

    def _difference(self, one: Rival, other: Rival) -> tuple[bool, float, str] | None:
        """Cover the responses that clearly differ, and describe the gravest difference, if any.

        Return whether it rules the log out, the gap at the near end of its interval, and the words.
        """
        law = self.fit.law
        gaps, scale = gaps_between(self.fit, one, other)
        size = np.maximum(np.abs(one.mean), np.abs(other.mean))
        size /= size.max(axis=0) + 1e-150
        differs = (gaps > AGREE) & (size >= _BEGUN)
        # An exact fit explains every part. A part differs from it only where it shows too little.
        differs[:, law.std[0] < _EXACT * law.y_unit] = False
        if law.unstable:  # Had a gain changed its sign, this plant would have run away.
            differs &= one.mean * other.mean >= 0
        if not differs.any():
            return None
        errors = np.hypot(one.error, other.error) / scale
        # The largest of many chance differences grows with the logarithm of their number.
        clear = np.sqrt(CLEAR**2 + 2 * np.log(gaps[0].size))
        differs &= gaps > (clear + _FEW / min(one.state.weight, other.state.weight)) * errors
        if not differs.any():
            return None
        for part in (one, other):
            self.fit.cover(part.state, differs.any(axis=0))
        assured = gaps - Z95 * errors
        rules_out = differs & (size >= _RISEN) & (gaps > _REFUSE) & (assured > _ASSURED)
        gravity = np.where(rules_out if rules_out.any() else differs, assured * size, 0)
        at = np.unravel_index(gravity.argmax(), gaps.shape)
        return rules_out[at], assured[at], in_words(self.fit, (one, other), at)

    def _by_time(self) -> Divisions:
        finest = min(len(self.rows) // (_WINDOWS + _PER_CHANNEL * self.lags.q), _MOST_PARTS)
        for count in sorted({2, min(finest, 3), finest} - {0, 1}):
            parts = np.array_split(np.arange(len(self.rows)), count)
            yield {f"in rows {self.rows[k[0]]} to {self.rows[k[-1]]}": k for k in parts}

    def _by_file(self) -> Divisions:
        lengths = self.fit.case.log.lengths
        run = np.searchsorted(np.cumsum(lengths), self.rows, side="right")
        if len(self.fit.case.runs) > 1:
            yield {f"in file {k + 1}": run == k for k in sorted(np.argsort(lengths)[-_MOST_PARTS:])}

    def _by_level(self) -> Divisions:
        """Divide the windows by the level of a regressor, which biases no fit."""
        case = self.fit.case
        state = self.fit.state
        lags = self.lags
        first = state.first_steps[0].min(axis=0)  # An input counts when it takes effect.
        first = np.where(first <= lags.t_ini, first, int(not state.feedthrough))
        ages = dict(zip(case.inputs, first, strict=True))
        ages |= dict.fromkeys([*case.outputs[:_MOST_LEVELS], *case.disturbances[:_MOST_LEVELS]], 1)
        for name, age in ages.items():
            column = (lags.channel == case.table.columns.get_loc(name)) & (lags.lag == age)
            level = self.windows[:, column.argmax()]
            low, high = np.quantile(level, [0.02, 0.98])
            for count in (2, 3):
                knots = np.linspace(low, high, count + 1)
                words = [f"from {brief(a)} to {case.amount(name, b)}" for a, b in pairwise(knots)]
                place = np.digitize(level, knots[1:-1])
                yield {f"with {name} {span}": place == k for k, span in enumerate(words)}

    def _refit(self, chosen: NDArray, label: str = "") -> Rival | None:
        """Fit these windows alone, unless they are too few."""
        windows = self.windows[chosen]
        if len(windows) < 2 * fewest_windows(self.fit.law.layout):
            return None
        return Rival(label, self.fit.state.on_windows(windows, _WIDER), self.fit.steps)
