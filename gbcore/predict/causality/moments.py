"""The correlations among the signals of a log and their recent past."""

from typing import Any

import numpy as np

from ...checks import Array, Index
from ..windows import Log
from .regressions import RIDGE, TINY, before_a_repeat, lagged, rows_with_a_past, thinned

ROUND_OFF = 1e-10  # a variance below this, on signals of variance 1, is no evidence
_LAGS = 10  # more past than a filtered PID reads, and enough to whiten most signals
_MOST_WINDOWS = 10_000  # of a longer log; feedback that these do not show hardly biases a fit


class Moments:
    """One table of correlations, from which any short regression is read.

    A *term* is a channel at a lag, and has a number. The *news* of a term is what other terms leave
    unexplained of it.

    Attributes
    ----------
    rows, sample : ndarray
        The rows that follow a complete past, and the n of them that are used. Both are empty if the
        log is too short, and the table then says nothing.
    values : ndarray, shape (terms, n)
        Each term, without its mean and divided by its ``spread``.
    u, y : ndarray, shape (channels, 1 + lags)
        The numbers of the terms, newest first.
    v : ndarray
        The terms of all disturbances, at all lags.
    own_past, past : ndarray
        The terms of earlier inputs and of all disturbances; and those with the earlier outputs.
    given_own_past, given_past, given_row : ndarray, shape (m,)
        The variance of each input's news, given those terms; and given its row's outputs too.
    """

    def __init__(self, log: Log) -> None:
        self.log = log
        self.rows, lags = rows_with_a_past(log, _LAGS)
        self.sample = thinned(self.rows, _MOST_WINDOWS)
        self.n = max(len(self.sample), 1)
        signals = np.hstack([log.u, log.v, log.y])
        windows = lagged(signals, self.sample, lags).transpose(1, 2, 0)
        count = len(windows) * (lags + 1)
        values = windows.reshape(count, -1)
        values -= values.sum(axis=1, keepdims=True) / self.n
        self.spread = np.sqrt(np.vecdot(values, values) / self.n) + TINY
        values /= self.spread[:, None]
        self.values = values
        self.table = values @ values.T / self.n + RIDGE * np.eye(count)

        m, _, p = log.layout.widths
        terms = np.arange(count).reshape(-1, lags + 1)
        autocorrelations = self.table[terms[:m, :1], terms[:m]]
        self.lags = before_a_repeat(autocorrelations) or lags
        terms = terms[:, : self.lags + 1]
        self.u = terms[:m]
        self.v = terms[m:-p].ravel()
        self.y = terms[-p:]
        self.own_past = np.append(self.u[:, 1:], self.v)
        self.past = np.append(self.own_past, self.y[:, 1:])
        left = self.left(self.u[:, 0], self.past, self.y[:, 0])
        self.given_own_past = left[len(self.own_past)]
        self.given_past = left[len(self.past)]
        self.given_row = left[-1]

    def left(self, targets: Index, *given: Index) -> Array:
        """Return the variances of the targets' news. Row k is for the first k of the given terms.

        One triangular factor holds them all. None is below the variance of round-off.
        """
        order = np.concatenate([*given, targets])
        count = len(targets)
        factor = np.linalg.cholesky(self.table[order][:, order])
        # The square of an entry is what one term explains of a target beyond the terms before it.
        explained = factor[-count:].T ** 2
        left = np.cumsum(explained[::-1], axis=0)
        return left[count - 1 :][::-1] + ROUND_OFF

    def law(self, targets: Index, *given: Index) -> Array:
        """Return the weights (targets, terms) that turn the values into the targets' news."""
        known = np.concatenate(given)
        rows = self.table[known]
        weights = np.eye(len(self.table))[targets]
        weights[:, known] = -np.linalg.solve(rows[:, known], rows[:, targets]).T
        return weights

    def news(self, targets: Index, *given: Index) -> Array:
        """Return the news (targets, n) that the given terms leave. Round-off becomes 0."""
        news = self.law(targets, *given) @ self.values
        news[np.vecdot(news, news) < ROUND_OFF * self.n] = 0.0
        return news

    def chance(self, without: Any, with_them: Any, added: Any) -> Any:
        """Return the p-value of the F test on the variances `left` without and with added terms."""
        from scipy.special import fdtrc

        dof = max(self.n - len(self.past) - len(self.y) - 1, 1)
        gain = np.maximum(without / with_them - 1, 0)
        return fdtrc(added, dof, gain * dof / added)
