"""How far back the one-step equation has to look: its order, and the plant's dead times."""

from bisect import bisect

import numpy as np

from ...checks import Array, Index
from ..factor import ROUND_OFF, echelon
from ..windows import MAX_WINDOW, Log
from .equation import Equation
from .lags import Lags, fewest_windows

_SAMPLES = 5000  # at most these windows, spread over the log, decide the length of the past
_SPARE = 6  # the steps of the past beyond a dead time
# Three caps on the past, each as (steps, coefficients of one output). They bound the time of a fit,
# which grows with the cube of the coefficients.
_LONGEST = 150, 500  # for any reason, such as a long dead time
_ORDERS = 60, 300  # among which Akaike's criterion chooses
_USUAL = 40, 120  # without a reason for more
# The usual past leaves so many windows for each of its steps, and this share of all windows.
_WINDOWS_A_STEP = 5
_WINDOWS_KEPT = 0.7
_MOVES_KEPT = 1 / 3  # of each input's squared moves, so that a step test does not lose its step
_LEVEL = 0.01  # the chance that noise passes for an effect, over all lags, inputs and outputs
_SPENT = 1e-7  # a lag with less than this share of its norm left repeats those that have joined
# The search for first effects begins with at most so many lags of the other signals, each with so
# many windows for each of its coefficients. Then so many lags may join for each input.
_BASE_LAGS = 4
_WINDOWS_A_COEFFICIENT = 6
_JOINED = 4

SHORT_DELAY = 3
"""The prior covers a first effect up to this lag without being told of a dead time."""

SPARE_WINDOWS = 4
"""A regression shows its noise, or that it has none, only with so many windows beyond its rank."""


def choose_past(log: Log, offset: bool, feedthrough: bool) -> int:
    """Return a past that is long enough, and leave it to the prior to discard what is too much.

    It is the longest of three: a sixth of the log, up to 40 steps and 120 coefficients; the order
    that Akaike's corrected criterion picks; and the dead time with some steps to spare. Noise-free
    data get the shortest past that explains them.
    """
    q = sum(log.layout.widths)
    most = min(_capped(_LONGEST, q), MAX_WINDOW // q - log.layout.t_f)
    moves = np.diff(log.u, axis=0, prepend=0.0) ** 2
    every = log.one_step(1).starts()[0] + 1

    def ends(t_ini: int) -> Index:
        """Return the samples that have a complete past of so many steps."""
        later = every[t_ini - 1 :]
        return later[later - every[: len(later)] == t_ini - 1]

    def longest(cap: int, a_step: int, least: float = 0) -> int:
        """Return the longest past, 1 to ``cap``, with so many windows a step and in all."""

        def leaves_too_few(t_ini: int) -> bool:
            return len(ends(t_ini)) < max(a_step * t_ini, least)

        return 1 + bisect(range(2, cap + 1), False, key=leaves_too_few)

    def loses_moves(t_ini: int) -> bool:
        kept = moves[ends(t_ini + 1)].sum(axis=0)
        return bool((kept < _MOVES_KEPT * moves[every].sum(axis=0)).any())

    def regression(t_ini: int) -> tuple[Array, int, Lags]:
        short = log.one_step(t_ini)
        starts = ends(t_ini) - t_ini
        starts = starts[np.unique(np.linspace(0, len(starts) - 1, _SAMPLES, dtype=int))]
        return short.factor(starts), len(starts), Lags(short.layout, offset, feedthrough)

    most = 1 + bisect(range(2, most + 1), False, key=loses_moves)
    possible = longest(most, 2, max(len(every) / 2, fewest_windows(log.layout)))
    if possible == 1:
        return 1
    tried = longest(min(possible, _capped(_ORDERS, q)), 2 * q)
    order, exact = _akaike(*regression(tried))
    if exact:
        return order
    usual = longest(_capped(_USUAL, q), _WINDOWS_A_STEP, _WINDOWS_KEPT * len(every))
    delay = _longest_dead_time(*regression(possible), order)
    return min(possible, max(usual, order, delay + _SPARE if delay else 0))


def past_in_use(equation: Equation, factor: Array) -> int:
    """Return the lag beyond which the posterior expects less effect than one sample's noise."""
    lags = equation.lags
    std = np.linalg.norm(equation.noise, axis=1)
    if not std.all():
        return lags.t_ini
    terms = np.dstack([equation.theta / std[:, None], equation.roots])
    effects = np.zeros(1)
    for lag in range(lags.t_ini, 1, -1):
        at = lags.lag == lag
        effects = effects + factor[int(lags.offset) :, at] @ terms[:, at[: lags.free]]
        if (effects**2).sum(axis=(1, 2)).max() > 1:
            return lag
    return 1


def _capped(cap: tuple[int, int], channels: int) -> int:
    return min(cap[0], cap[1] // channels)


def _akaike(factor: Array, count: int, lags: Lags) -> tuple[int, bool]:
    """Return the order of least squares by the corrected criterion, and whether it is exact."""
    used = lags.columns[np.argsort(lags.lag[lags.columns])]
    outputs = factor[:, lags.free :]
    R = echelon(np.hstack([factor[:, used], outputs]))
    floor = (ROUND_OFF * np.linalg.norm(outputs, axis=0)) ** 2 + 1e-300
    scores: list[float] = []
    for order in range(1, lags.t_ini + 1):
        terms = np.sum(lags.lag[used] <= order)
        rank = np.count_nonzero(R.diagonal()[:terms])
        if rank + SPARE_WINDOWS > count:
            break
        rest = (R[terms:, -lags.p :] ** 2).sum(axis=0)
        if (rest <= floor).all():
            return order, True
        penalty = 2 * (rank + 1) / (count - rank - 2)
        scores.append(np.log(np.maximum(rest, floor)).mean() + penalty)
    return 1 + int(np.argmin(scores or [0])), False


def _longest_dead_time(factor: Array, count: int, lags: Lags, order: int) -> int:
    """Return the longest of the `first_effects` that is a dead time; 0 if none is.

    It must add to least squares of the ``order`` that suits the rest of the plant. Among the many
    pairs of a wide plant, some guess is always late.
    """
    from scipy.special import fdtri

    guesses = first_effects(factor, count, lags)
    candidates = [(lag, *pair) for pair, lag in np.ndenumerate(guesses) if lag > SHORT_DELAY]
    for lag, i, j in sorted(candidates, reverse=True):
        base = np.flatnonzero(lags.lag[: lags.free] <= min(order, lag - 2))
        late = lags.layout.places[lags.t_ini - lag, j]
        R = echelon(factor[:, np.r_[base, late, lags.free + i]])
        gain, rest = R[-2:, -1] ** 2
        dof = max(count - len(base) - 1, 1)
        if gain * dof > rest * fdtri(1, dof, 1 - _LEVEL / (guesses.size * lags.t_ini)):
            return int(lag)
    return 0


def first_effects(factor: Array, count: float, lags: Lags) -> Index:
    """Return a first guess of the lag at which each input reaches each output, shape (p, m).

    Beginning with a short past of the other signals, lags of the inputs join the regression one at
    a time while one is significant. The guess is the shortest that joined, or 0 if none did.
    """
    from scipy.special import fdtri

    depth = np.clip(count // (_WINDOWS_A_COEFFICIENT * (lags.q - lags.m)), 1, _BASE_LAGS)
    base = np.flatnonzero(((lags.lag <= depth) & ~lags.is_input)[: lags.free])
    candidates = np.flatnonzero(lags.is_input & (lags.lag > 0))
    R = echelon(factor[:, np.r_[base, candidates, lags.free : lags.size]])
    rank = np.count_nonzero(R.diagonal()[: len(base)])
    rest = R[len(base) :, len(base) :]
    floor = (_SPENT * np.linalg.norm(factor[:, candidates], axis=0)) ** 2 + 1e-300
    found = np.zeros((lags.p, lags.m), int)
    for i in range(lags.p):
        X = rest[:, : -lags.p].copy()
        y = rest[:, i - lags.p].copy()
        for joined in range(1, min(_JOINED * lags.m, int(count - rank) // 3) + 1):
            squares = (X**2).sum(axis=0)
            dof = count - rank - joined
            gains = np.where(squares > floor, (y @ X) ** 2 / np.maximum(squares, floor), 0.0)
            best = int(np.argmax(gains))
            needed = fdtri(1, dof, 1 - _LEVEL / (lags.p * len(candidates)))
            if gains[best] * dof <= needed * max(y @ y - gains[best], 0.0):
                break
            j = lags.channel[candidates[best]]
            lag = lags.lag[candidates[best]]
            found[i, j] = min(found[i, j] or lag, lag)
            direction = X[:, best] / np.sqrt(squares[best])
            X -= np.outer(direction, direction @ X)
            y -= direction * (direction @ y)
    return found
