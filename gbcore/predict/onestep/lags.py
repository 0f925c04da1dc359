"""The regressors of the one-step equation, and where they stand in a window."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ...checks import Array, Index
from ..windows import Layout, Log


class Lags:
    """The entries of a window with ``t_f = 1``, and those of them that an equation uses.

    Attributes
    ----------
    channel, lag : ndarray, shape (size,)
        Of each entry. Channels are numbered through u, v and y. The leading 1 has -1 for both.
    used : ndarray
        The regressors but the 1, sorted by channel and then by lag.
    linked : ndarray
        For each of those, 1 if the next is alike under the prior, and else 0. Lag 0 is not linked
        to lag 1, or a quick response would be taken for feedthrough.
    columns : ndarray
        All regressors: ``used``, after the 1 if there is an offset.
    sums : ndarray, shape (free, q)
        ``theta @ sums`` adds up each channel's coefficients over the lags.
    """

    def __init__(self, layout: Layout, offset: bool, feedthrough: bool) -> None:
        self.layout = replace(layout, t_f=1, limit=np.inf)
        self.offset = offset
        self.feedthrough = feedthrough
        self.m, self.n_v, self.p = layout.widths
        self.q = sum(layout.widths)
        self.t_ini = layout.t_ini
        self.size = self.layout.size
        self.free = self.layout.free
        by_lag = self.layout.places[::-1]
        self.lag, self.channel = np.full((2, self.size), -1)
        self.lag[by_lag], self.channel[by_lag] = np.indices(by_lag.shape)
        self.is_input = (self.channel >= 0) & (self.channel < self.m)
        chains = by_lag.T.ravel()
        self.used = chains[chains < (self.free if feedthrough else self.layout.known)]
        self.linked = np.isin(self.lag[self.used], range(1, self.t_ini)).astype(float)
        self.columns = np.append(0, self.used) if offset else self.used
        self.sums = (self.channel[: self.free, None] == np.arange(self.q)).astype(float)

    @lru_cache(maxsize=16)  # noqa: B019
    def places(self, steps: int) -> Index:
        """Return where each step's regressors stand in a window of ``steps``, (steps, free)."""
        times = self.t_ini + np.arange(steps)[:, None] - self.lag[1 : self.free]
        places = replace(self.layout, t_f=steps).places[times, self.channel[1 : self.free]]
        return np.insert(places, 0, 0, axis=1)

    @cached_property
    def shorter(self) -> "Lags":
        """The regressors of the differences that one window holds."""
        return Lags(replace(self.layout, t_ini=self.t_ini - 1), self.offset, self.feedthrough)

    @lru_cache(maxsize=4)  # noqa: B019
    def filter(self, pole: float) -> Array:
        """Return F such that ``window @ F`` is a `shorter` window of ``s[t] - pole * s[t - 1]``."""
        same = self.channel[:, None] == self.shorter.channel
        older = self.lag[:, None] - self.shorter.lag
        return same * ((older == 0) - pole * (older == 1))

    def units(self, factor: Array) -> Array:
        """Return the standard deviation of each channel over all its lags, shape (q,)."""
        by_column = np.einsum("ij,ij->j", factor[1:], factor[1:])
        squares = by_column[self.layout.places].sum(axis=0)
        return np.sqrt(squares / ((self.t_ini + 1) * factor[0, 0] ** 2))


lags_of = lru_cache(maxsize=16)(Lags)
"""Return `Lags` that may have been made before. A loop that learns asks for them at every step."""


def with_past(log: Log, t_ini: int) -> Log:
    """Return the log with windows of another past."""
    return replace(log, layout=replace(log.layout, t_ini=t_ini))


def fewest_windows(layout: Layout) -> int:
    """Return the least number of windows that a one-step fit accepts.

    That is two for each channel's scale in the prior, and eight for the prior's other parameters,
    the constant and the noise.
    """
    return 8 + 2 * sum(layout.widths)
