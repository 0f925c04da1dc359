"""Propose the next experiment for a log that is not usable."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import checks
from ...display import with_unit
from .case import Case, by_step
from .goal import Goal

_SHORTEST = 400  # steps, which a fit and its held-out rows need
_LONGEST = 5000  # steps; a longer experiment adds little
_LONGEST_HOLD = 25  # steps, so that the fast dynamics still show
_HOLDS, _PER_INPUT = 40, 20  # hold times, so that each input switches some tens of times
_HORIZONS = 20  # so that the held-out quarter of the new log has five
_DAYS = 14  # in which the heavy parts of a building warm up and cool down several times
_LOCAL = 0.25  # of the amplitude, to stay near one operating point
_GUESS = 0.1  # of its value, by which an input that never moved is asked to


class Proposal(NamedTuple):
    """A test signal for each input, as a table and as (steps, m), and its description."""

    table: pd.DataFrame
    signals: np.ndarray
    lines: list[str]


def propose(case: Case, goal: Goal, topics: set[str], unstable: bool, seed: int) -> Proposal:
    """Return independent random binary signals that keep the limits on the inputs.

    Such a signal has the most power for its amplitude, and nothing else in the plant follows it.
    Each value is held for half the time in which the outputs forget their past. The amplitude is
    all that the limits allow, but a quarter of that if the gain depends on the operating point.
    To show a slow part of the plant, the signal keeps the input's mean and lasts two weeks.
    """
    hold = 1 if unstable else int(np.clip(_memory(case) / 2, 1, _LONGEST_HOLD))
    needs = {"slow part": int(_DAYS * case.rows_a_day), "no effect": 2 * len(case.table)}
    lengths = [hold * (_HOLDS + _PER_INPUT * len(case.inputs)), _HORIZONS * case.t_f, _SHORTEST]
    lengths += [needs.get(topic, 0) for topic in topics]
    length = min(max(lengths), _LONGEST) // hold * hold

    values = goal.values(case)
    logged = case.table[case.inputs].dropna().to_numpy()
    low, high = values["u_min"].max(axis=0), values["u_max"].min(axis=0)
    middle = np.clip(values["u_ref"][0], low, high)
    # An input that never moved, or one without a limit, gets a range around its usual value.
    guess = np.maximum(np.ptp(logged, axis=0), _GUESS * np.abs(middle))
    guess[guess == 0] = 1.0
    no_min = np.isnan(goal.given["u_min"][0]) & (low == high)
    no_max = np.isnan(goal.given["u_max"][0]) & (low == high)
    guessed_low = np.where(middle == 0, 0.0, middle - guess)
    low = np.where(np.isinf(low) | no_min, guessed_low, low)
    high = np.where(np.isinf(high) | no_max, middle + guess, high)
    amplitude = (high - low) / 2 * (_LOCAL if unstable or "operating point" in topics else 1)
    if "slow part" in topics:
        amplitude = np.minimum(middle - low, high - middle)
    amplitude = np.minimum(amplitude, values["du_max"].min(axis=0) / 2)
    centre = np.clip(middle, low + amplitude, high - amplitude)
    alternating = np.arange(length // hold)[:, None] % 2 * 2 - 1
    signs = np.tile(alternating, len(case.inputs))
    signals = amplitude * checks.generator(seed).permuted(signs, axis=0).repeat(hold, axis=0)
    how = "Keep the controller on, and add the signal to its output."
    if not unstable:
        signals = np.clip(centre + signals, low, high)
        how = "Switch the controller off if that is safe, and watch the outputs."

    columns: list[tuple] = []
    if case.sample_time:
        times = np.round(case.sample_time * np.arange(length), 9)
        columns.append((with_unit("time", case.time_unit), times))
    lines = [f"Signal: random binary, independent for each input. {how}"]
    for j, name in enumerate(case.inputs):
        columns.append((f"{name} added" if unstable else name, signals[:, j]))
        if name in case.units:
            columns.append((f"{name} unit", case.units[name]))
        around = "" if unstable else f" around {case.amount(name, centre[j])}"
        lines.append(f"Amplitude of {name}: ± {case.amount(name, amplitude[j])}{around}.")
    lines.append(f"Hold time: {case.duration(hold)}. Length: {case.duration(length)}.")
    if not np.isfinite([goal.given["u_min"], goal.given["u_max"]]).all():
        lines.append("The range is a guess from the log, so pass the true u_min and u_max.")
    return Proposal(by_step(columns, length), signals, lines)


def _memory(case: Case) -> float:
    """Return the steps after which the slowest output's autocorrelation has fallen by 1/e."""
    run = max(case.runs, key=len)[case.outputs]
    spectrum = np.fft.rfft((run - run.mean()).fillna(0.0).to_numpy(), 2 * len(run), axis=0)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)
    # From lag 1 on, since measurement noise adds to lag 0 alone.
    return 1 + int(np.argmax(covariance[1:] <= covariance[1] / np.e, axis=0).max())
