"""Check the fit on the held-out rows, and set the width of its band from their errors."""

from collections.abc import Iterator

import numpy as np

from ...checks import Array
from ...predict.law import Law
from ..scoring import Scores
from .case import CARE, EXPERIMENT, UNUSABLE, USABLE, Case, Finding

BAND_RISK = 0.05
_MOST_WINDOWS = 3000  # the latest of a longer log
_FEWEST = 20  # windows, for a 95 % quantile
_AS_EXPECTED = 1.5  # held-out errors over those that the fit expects, as new rows may well have
_UNEXPECTED = 2.0  # the same, where something must have changed
_NEGLIGIBLE = 0.02  # of an output's standard deviation; so small an error is always good
_LARGE = 0.25  # and only a larger one can rule a log out
_WORSE = 1.2  # times the error of holding the last value, which is more than chance explains
_STRAY = 3  # half-widths of the band, from the prediction to the last rows
_NARROW = 0.85  # a 95 % band that holds less than this misleads
_MEMORY = 10  # steps for which the errors of neighbouring windows are alike


class HeldOut(Scores):
    """The scores of the held-out rows, with the measured disturbances or with their last values.

    ``rows`` has the first predicted row of each window, counted through `Case.held_out`.
    ``spread`` is the standard deviation of the errors that the fit expects.
    """

    def __init__(self, case: Case, law: Law, hold_forecast: bool = False) -> None:
        layout = law.layout
        log = case.log_of(case.held_out(layout.t_ini), layout.t_ini)
        starts = log.starts()[0][-_MOST_WINDOWS:]
        windows = np.vstack([np.empty((0, layout.size)), *log.blocks(starts)])
        if hold_forecast:
            latest = log.v[starts + layout.t_ini - 1]
            windows[:, layout.parts["v_f"]] = np.tile(latest, layout.t_f)
        super().__init__(law, windows)
        self.rows = starts + layout.t_ini
        self.enough = len(starts) >= max(_FEWEST, layout.t_f)
        self.spread = np.sqrt(self.variance + (1e-7 * law.y_unit) ** 2)  # Round-off is no error.

    def factors(self, risk: float = BAND_RISK, sides: int = 2, part: slice = slice(None)) -> Array:
        """Return the multiples (t_f, p) of `spread` that errors exceed with the chance ``risk``.

        With one side, that holds upwards and downwards alike. The size of the errors is measured
        at each step, and the shape of their distribution over all steps together. The result is
        never below the fit's own quantile.
        """
        own = self.law.student_quantile(risk / sides)
        scores = (self.errors / self.spread)[part]
        if not self.enough:
            return np.full(scores.shape[1:], own)
        size = np.sqrt((scores**2).mean(axis=0)) + 1e-150
        shapes = (scores / size).reshape(-1, scores.shape[2])
        # As in split conformal prediction, few independent errors call for a higher quantile.
        level = min((1 - risk) * (1 + 1 / len(scores)), 1.0)
        tails = [np.abs(shapes)] if sides == 2 else [shapes, -shapes]
        quantile = np.quantile(tails, level, axis=1).max(axis=0)
        return np.maximum(size * quantile, own)


def check_errors(case: Case, held: HeldOut, closed_loop: bool) -> Iterator[Finding]:
    """Compare the errors with those of holding the last value, and with what the fit expects."""
    expected_squares = np.sum(held.spread**2, axis=0)
    squares = np.array([*held.squares(), expected_squares]) / len(held.rows)
    ours, holding, expected = whole = np.sqrt(squares.mean(axis=1))
    # Feedback holds an output near its last value, and no prediction from the inputs alone need
    # beat that over the horizon. So such a log may pass on its first step.
    steadied = closed_loop & (holding <= ours) & (ours < _AS_EXPECTED * expected)
    one_step = held.law.unstable | steadied
    ours, holding, expected = np.where(one_step, np.sqrt(squares[:, 0]), whole)
    for i, (name, unit) in enumerate(zip(case.outputs, held.law.y_unit, strict=True)):
        what = f"{name} one step ahead" if one_step[i] else name
        errors = f"On held-out rows the typical error in {what} is {case.amount(name, ours[i])}."
        errors += f" To hold the last value gives {case.amount(name, holding[i])}."
        if ours[i] < max(holding[i], _NEGLIGIBLE * unit):
            yield Finding(USABLE, errors)
        elif ours[i] > max(_WORSE * holding[i], _UNEXPECTED * expected[i], _LARGE * unit):
            advice = f"Look for a change or a faulty sensor near the end of the log. {EXPERIMENT}"
            yield Finding(UNUSABLE, f"{errors} So the predictor is worse than none.", advice)
        else:
            advice = "Validate on rows in which the inputs move: log more, or raise holdout."
            yield Finding(CARE, f"{errors} So these rows do not confirm the predictor.", advice)


def check_band(case: Case, held: HeldOut) -> Iterator[Finding]:
    """Count the errors inside the band. Each half is judged with the band of the other half."""
    sizes = np.abs(held.errors / held.spread)
    own = np.mean(sizes <= held.law.student_quantile(BAND_RISK / 2), axis=(0, 1))
    halves = slice(len(sizes) // 2), slice(len(sizes) // 2, None)
    crossed = [sizes[one] <= held.factors(part=other) for one, other in (halves, halves[::-1])]
    calibrated = np.concatenate(crossed).mean(axis=(0, 1))
    # Errors of neighbouring windows are alike, so a share is only as exact as this.
    slack = 2 * np.sqrt(BAND_RISK * min(case.t_f, _MEMORY) / len(sizes))
    narrow = np.minimum(own, calibrated) < min(_NARROW, 1 - BAND_RISK - slack)
    earlier = held.factors(part=slice(max(len(sizes) - case.t_f, _MEMORY)))
    for i, name in enumerate(case.outputs):
        if (sizes[-1] > _STRAY * earlier)[:, i].any():
            reason = f"The last rows of {name}, where a plan starts, are far from their prediction."
            yield Finding(CARE, reason, "Check the sensor, and look for a new disturbance.")
        band = f"The fit's own 95 % band holds {100 * own[i]:.0f} % of {name} on held-out rows."
        band += f" Calibrated on one half, it holds {100 * calibrated[i]:.0f} % of the other."
        advice = "Rely on the plan's calibrated band, and not on the predictor's own."
        yield Finding(CARE if narrow[i] else USABLE, band, advice)
