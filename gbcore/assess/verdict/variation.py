"""Check that a gain is the same in each part of the log, and at each operating point."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from ...checks import Array, Index
from ...display import brief
from ...onestep.estimator import OneStep
from ...onestep.lags import fewest_windows
from ...onestep.prior import choose_prior
from ...solvers.factor import absorb
from .case import CARE, UNUSABLE, USABLE, Case, Finding
from .regressions import Responses, partial_regression, steps_that_matter, windows_of

_CLEAR = 4.0  # standard errors by which two gains must differ
_FEW = 100  # and one more for a part of this many windows, whose error bars are less exact
_CHANGES = 8  # of an input in each part, before a difference can rule a log out
_NOTABLE, _STRONG = 1.4, 3.0  # ratios of two gains that call for care, and that rule a log out
_MOST = 4  # the most files, outputs and disturbances by which the log is divided


@dataclass(frozen=True)
class Part:
    """The fit on some of the windows."""

    place: str
    responses: Responses
    count: int  # of the windows
    changes: Index  # (m,), how often each input changes in them


@dataclass(frozen=True)
class Contrast:
    """The effect of input j on output i after ``step`` steps, in two parts of the log."""

    topic: str
    places: tuple[str, str]
    i: int
    j: int
    step: int
    values: Array  # (2,)
    errors: Array  # (2,)
    decisive: bool  # whether this is a main effect, at its full size
    clear: float = _CLEAR

    def exceeds(self, ratio: float, errors: float) -> bool:
        """Tell whether one value is over ``ratio`` times the other, by so many standard errors."""
        large = int(np.argmax(np.abs(self.values)))
        weights = np.where(np.arange(2) == large, 1.0, -ratio) * np.sign(self.values[large])
        return bool(weights @ self.values > errors * np.linalg.norm(weights * self.errors))

    @property
    def severity(self) -> int:
        """2 rules the log out, 1 calls for care, and 0 is no clear difference."""
        if not (self.exceeds(1, self.clear) and self.exceeds(_NOTABLE, 0)):
            return 0
        return 1 + (self.decisive and self.exceeds(_STRONG, 0) and self.exceeds(2, 2))


def check_variation(case: Case, state: OneStep) -> Iterator[Finding]:
    """Fit parts of the log by themselves, and compare what the inputs do in them."""
    windows, rows = windows_of(case, state.lags.t_ini)
    steps = steps_that_matter(state)
    whole = Responses.of(state.equation, steps)
    contrasts = [*_by_input_level(case, state, windows, whole)]
    compared = False
    for topic, masks in _divisions(case, state, windows, rows):
        parts = [_refit(state, place, windows[mask], steps) for place, mask in masks.items()]
        for one, other in combinations(filter(None, parts), 2):
            contrasts += _compare(topic, one, other, whole, state.estimate().u_unit)
            compared = True

    found = 0  # the severity of what has been reported
    for topic, advice in (
        ("level", "Log small changes around the operating point at which you want to control."),
        ("part", "Find out what changed, and judge the part that matches the plant as it is now."),
    ):
        ranked = [each for each in contrasts if each.topic == topic and each.severity]
        if not ranked:
            continue
        files = [each for each in ranked if each.places[0].startswith("in file")]
        if files and max(c.severity for c in files) == max(c.severity for c in ranked):
            ranked = files  # which a user can act on more easily than on row numbers
        worst = max(
            ranked, key=lambda c: (c.severity, c.decisive, np.ptp(c.values) / c.errors.sum())
        )
        cause, output = case.inputs[worst.j], case.outputs[worst.i]
        first, second = (
            f"{brief(value)} ± {brief(1.96 * error)} {place}"
            for value, error, place in zip(worst.values, worst.errors, worst.places, strict=True)
        )
        depends = "part of the log" if topic == "part" else "operating point"
        reason = (
            f"The gain from {cause} to {output} depends on the {depends}. After {worst.step} "
            f"step{'s' * (worst.step != 1)} the effect is {first}, and {second} "
            f"({case.per(output, cause)})."
        )
        if found >= worst.severity:
            reason += " Either of these two findings can cause the other."
        found = worst.severity
        yield Finding(UNUSABLE if worst.severity == 2 else CARE, reason, advice, topic)
    if compared and not found:
        reason = "The gains show no clear change over the log, or between low and high levels."
        yield Finding(USABLE, reason)


def _divisions(
    case: Case, state: OneStep, windows: Array, rows: Index
) -> Iterator[tuple[str, dict[str, NDArray]]]:
    """Yield ways to divide the windows. Each looks at the past alone, which biases no fit."""
    lags, order = state.lags, np.arange(len(rows))
    finest = min(len(rows) // (60 + 20 * lags.q), 8)
    for count in sorted({2, min(finest, 3), finest} - {0, 1}):
        masks = [order * count // len(rows) == k for k in range(count)]
        yield "part", {_rows_in_words(case, rows[mask]): mask for mask in masks if mask.any()}
    if len(case.runs) > 1:
        run = np.searchsorted(np.cumsum(case.log.lengths), rows, side="right")
        longest = np.sort(np.argsort(case.log.lengths)[-2 * _MOST :])
        yield "part", {f"in file {k + 1}": run == k for k in longest}
    names = [*case.inputs, *case.disturbances, *case.outputs]
    for name in (*case.outputs[:_MOST], *case.disturbances[:_MOST]):
        level = windows[:, (lags.channel == names.index(name)) & (lags.lag == 1)][:, 0]
        low, high = np.quantile(level, [1 / 3, 2 / 3])
        below, above = case.amount(name, low), case.amount(name, high)
        yield (
            "level",
            {
                f"with {name} up to {below}": level <= low,
                f"with {name} above {above}": level > high,
            },
        )


def _rows_in_words(case: Case, rows: Index) -> str:
    return f"in rows {rows[0] + 1} to {rows[-1] + 1}" + " of all files" * (len(case.runs) > 1)


def _refit(state: OneStep, place: str, windows: Array, steps: int) -> Part | None:
    """Fit these windows alone. The prior is no tighter than the whole log's, or than their own."""
    lags, count = state.lags, len(windows)
    if count < 2 * fewest_windows(state.tail.layout):
        return None
    now, before = (windows[:, lags.lag == lag] for lag in (0, 1))
    factor = absorb(np.zeros_like(state.factor), [windows])
    spread = state.spread
    if np.ptp(now, axis=0).all():  # A signal that rests throughout has no scale of its own.
        own, _ = choose_prior(factor, count, lags, state.offset, state.feedthrough)
        spread = np.fmax(own, spread)
    part = replace(state, factor=factor, weight=float(count), spread=spread)
    moves = now[:, lags.n_v : lags.n_v + lags.m] - before[:, : lags.m]
    changes = (np.abs(moves) > 0.02 * state.estimate().u_unit).sum(axis=0)
    return Part(place, Responses.of(part.equation, steps), count, changes)


def _compare(
    topic: str, one: Part, other: Part, whole: Responses, u_unit: Array
) -> Iterator[Contrast]:
    """Compare each response where it is largest, and where the two parts tell it best."""
    mean = np.array([one.responses.mean, other.responses.mean])
    error = np.array([one.responses.error, other.responses.error])
    sizes = np.maximum(np.abs(mean) - 2 * error, 0).max(axis=(0, 1)) * u_unit
    changes = np.minimum(one.changes, other.changes)
    clear, places = _CLEAR + _FEW / min(one.count, other.count), (one.place, other.place)
    for i, j in np.argwhere((sizes > 0.25 * sizes.max(axis=1, keepdims=True)) & (changes > 0)):
        values, errors = mean[:, :, i, j], error[:, :, i, j]
        size = np.abs(whole.mean[:, i, j])
        apart = np.abs(values[0] - values[1]) / np.hypot(*errors)
        main = sizes[i, j] > 0.5 * sizes[i].max() and changes[j] >= _CHANGES
        for share in (0.8, 0.3):  # of the full response
            k = int(np.argmax(apart * (size >= share * size.max())))
            opposite = values[:, k].prod() < 0 and all(abs(values[:, k]) > 3 * errors[:, k])
            decisive = bool(main and (share > 0.5 or opposite))
            yield Contrast(topic, places, i, j, k + 1, values[:, k], errors[:, k], decisive, clear)


def _by_input_level(
    case: Case, state: OneStep, windows: Array, whole: Responses
) -> Iterator[Contrast]:
    """Give each input one slope in each half of its range, and then one in each third."""
    lags, shown = state.lags, np.isfinite(state.first_steps[0])
    x, sizes = windows[:, : lags.free], np.abs(whole.mean).max(axis=0) * state.estimate().u_unit
    for i, j in np.argwhere(shown | ~shown.any(axis=1, keepdims=True)):
        own, name = lags.channel[: lags.free] == j, case.inputs[j]
        k = int(np.argmax(np.abs(whole.mean[:, i, j])))
        shape, size = state.equation.theta[i, own], whole.mean[k, i, j]
        if not shown[i, j]:  # Slopes of opposite sign may have cancelled, so try the first step.
            k, size = int(not state.feedthrough), 1.0
            shape = 1.0 * (lags.lag[: lags.free][own] == k)
        level = x[:, own][:, 0]
        low, high = np.quantile(level, [0.02, 0.98])
        if np.mean(np.abs(level - (low + high) / 2) < 0.4 * (high - low)) < 0.05:  # on or off
            continue
        others = x[:, ~own & state.equation.theta.any(axis=0)]
        decisive = not shown[i, j] or sizes[i, j] > 0.5 * sizes[i].max()
        for count in (2, 3):
            knots = np.linspace(low, high, count + 1)[1:-1].tolist()
            ranges = pairwise([-np.inf, *knots, np.inf])
            pieces = np.column_stack([np.clip(x[:, own], *ends) @ shape for ends in ranges])
            slopes, covariance = partial_regression(windows[:, lags.free + i], pieces, others)
            at = [case.amount(name, knot) for knot in knots]
            spans = [
                f"below {at[0]}",
                *[f"from {' to '.join(at)}"] * (count - 2),
                f"above {at[-1]}",
            ]
            for pair in map(list, combinations(range(count), 2)):
                # Two slopes that err in opposite directions count as having larger errors.
                variances = np.diag(covariance)[pair] + max(-covariance[pair[0], pair[1]], 0)
                places = (f"with {name} {spans[pair[0]]}", f"with {name} {spans[pair[1]]}")
                values, errors = size * slopes[pair], abs(size) * np.sqrt(variances)
                yield Contrast("level", places, i, j, k + 1, values, errors, decisive)
