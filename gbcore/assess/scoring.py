"""Compare a law's predictions with what happened. All held-out rows are scored here."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from ..checks import Array, Index
from ..display import PATIENCE, progress_bar
from ..predict.law import Law
from ..predict.windows import Log

_LARGE = 100_000  # values in all windows of a log; with fewer, a call takes a second or two


class Scores:
    """The predictions for n windows, one a row. ``measured`` and ``errors`` are (n, t_f, p)."""

    def __init__(self, law: Law, windows: Array) -> None:
        self.law = law
        self._w = windows[:, : law.layout.free]
        self.measured = windows[:, law.layout.free :].reshape(-1, *law.std.shape)
        self.errors = self.measured - (self._w @ law.M.T).reshape(self.measured.shape)

    def squares(self) -> Array:
        """Return the sums (2, t_f, p) of the squared errors, and of holding the last value.

        The second is NaN if the windows have no past.
        """
        past = self._w[:, self.law.layout.parts["y_ini"]]
        p = self.errors.shape[2]
        last = past[:, None, -p:] if past.shape[1] else np.nan
        return np.square([self.errors, self.measured - last]).sum(axis=1)

    @cached_property
    def variance(self) -> Array:
        """The variance of the errors that the law expects, from the noise and from the fit."""
        return self.law.std**2 + self.law.fit_variance(self._w).reshape(self.errors.shape)

    def first_errors(self) -> Array:
        """Return the errors (n, p) of the first step, over their expected standard deviation."""
        variance = self.law.std[0] ** 2 + self.law.next_variance(self._w)
        return self.errors[:, 0] / np.sqrt(variance + 1e-300)

    @cached_property
    def inflation(self) -> Array:
        """Lemma 1's factor on the squared radius, 1 + ‖w‖²_P; shape (n,)."""
        return 1 + self.law.leverage(self._w)

    def needed_radii(self) -> Array:
        """Return the smallest r at which Lemma 1's ellipsoid holds each outcome; shape (n,)."""
        L = self.law.invertible_factor("the confidence ellipsoid")
        whitened = solve_triangular(L, self.errors.reshape(-1, len(L)).T, lower=True)
        return (whitened**2).sum(axis=0) / self.inflation


def score(law: Law, log: Log, starts: Index) -> Iterator[Scores]:
    """Score the windows at ``starts``, a block at a time, so that a long log fits in memory."""
    with progress(log, "scoring", len(starts)) as bar:
        for windows in log.blocks(starts):
            yield Scores(law, windows)
            bar.update(len(windows))


def progress(log: Log, label: str, total: int) -> Any:
    """Return a bar of ``total`` steps, which appears only for long work on a large log."""
    small = len(log.u) * log.layout.size <= _LARGE
    return progress_bar(total=total, desc=label, leave=False, delay=PATIENCE, disable=small)
