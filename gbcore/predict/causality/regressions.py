"""The recent past of a log's rows, and small least-squares fits on it."""

import numpy as np

from ...checks import Array, Index
from ..windows import Log

RIDGE = 1e-12  # of a column's squares; it lets columns repeat each other, as they do without noise
TINY = 1e-150  # added to a divisor, which is 0 for a constant channel
_MOST_WINDOWS = 20_000  # a check reads this many of a longer log; more would add only time
_LONGEST_PAST = 150  # that a one-step fit chooses
_LAGS = 12  # enough past to whiten most signals
_MOST_TERMS = 200  # a bound on the time
_WINDOWS_PER_TERM = 8  # with fewer, a fit follows the noise
_STRETCH = 500  # rows that stay together when a log is thinned, so that a held input still moves
_LEFT, _RETURNED = 0.5, 0.95  # the autocorrelation of a periodic input falls and comes back


def past_limit(log: Log) -> int | None:
    """Return `before_a_repeat` for the inputs of the longest experiment."""
    end = np.cumsum(log.lengths)[np.argmax(log.lengths)]
    count = min(max(log.lengths), _MOST_WINDOWS)
    padding = np.zeros(min(count // 3, _LONGEST_PAST))
    autocorrelations = []
    inputs = log.u[end - count : end]
    for u, known in zip(_centred(inputs).T, 1.0 * np.isfinite(inputs.T), strict=True):
        sums, pairs = (np.correlate(np.append(x, padding), x) for x in (u, known))
        products = sums / np.maximum(pairs, 1)
        autocorrelations.append(products / (products[0] + TINY**2))
    return before_a_repeat(np.array(autocorrelations))


def _centred(signals: Array) -> Array:
    """Return the columns without their means, and with 0 for a missing value."""
    count = np.isfinite(signals).sum(axis=0)
    means = np.nansum(signals, axis=0) / np.maximum(count, 1)
    return np.nan_to_num(signals - means)


def before_a_repeat(alike: Array) -> int | None:
    """Return the longest past that makes sense if an input repeats itself, and otherwise None.

    ``alike`` has the autocorrelation of each input as a row. Where an input equals its own value of
    k rows before, or the mirror image of that, a fit cannot tell an effect now from an effect k
    rows later. The earlier one is taken.
    """
    has_left = np.minimum.accumulate(alike, axis=1) < _LEFT
    repeats = (has_left & (np.abs(alike) > _RETURNED)).any(axis=0)
    return max(1, int(repeats.argmax()) - 2) if repeats.any() else None


def rows_with_a_past(log: Log, most: int | None = None) -> tuple[Index, int]:
    """Return the rows that follow a complete past, and the longest past that leaves enough rows.

    There are no rows if the log is too short for a past of 1. By default the past ends before an
    input repeats itself.
    """
    channels = sum(log.layout.widths)
    most = most or min(_LAGS, past_limit(log) or _LAGS)
    longest = min(most, _MOST_TERMS // channels or 1, max(log.lengths) - 1)
    for lags in range(longest, 0, -1):
        rows = log.one_step(lags).starts()[0] + lags
        if len(rows) >= _WINDOWS_PER_TERM * lags * channels:
            return rows, lags
    return np.arange(0), 1


def thinned(rows: Index, most: int = _MOST_WINDOWS) -> Index:
    """Return about so many of the rows at ``most``, in stretches that are evenly spread."""
    stretches = np.arange(len(rows)) // _STRETCH
    every = 1 + len(rows) // most
    return rows[stretches % every == 0]


def lagged(signals: Array, rows: Index, lags: int) -> Array:
    """Return signals (T, q) at these rows and before them, as (rows, q, 1 + lags), newest first.

    Each column is contiguous in memory. That makes copies and sums fast.
    """
    times = rows - np.arange(lags + 1)[:, None]
    return np.take(signals.T, times, axis=1).transpose(2, 0, 1)


def regress(target: Array, *regressors: Array) -> tuple[Array, Array]:
    """Return the coefficients, with a constant's first, and what they leave unexplained.

    The first axis of each array counts the rows. The normal equations are many times faster than a
    QR factor on so few columns.
    """
    blocks: list[Array] = [np.ones(len(target))]
    for part in regressors:  # a reshape of the windows would copy them once more
        blocks += list(part.transpose(1, 2, 0)) if part.ndim == 3 else [part.T]
    X = np.vstack(blocks).T
    gram = X.T @ X
    gram += np.diag(RIDGE * gram.diagonal() + TINY**2)
    coefficients = np.linalg.solve(gram, X.T @ target)
    return coefficients, target - X @ coefficients


def unforeseen(log: Log, rows: Index, signals: Array) -> Array:
    """Return what a long past of the inputs leaves of signals (k, n) that stand at these n rows.

    The outputs echo old inputs. So they foretell an input with a long memory, such as a sum of
    sinusoids, without any controller. Its own long past does that too. The first rows lack that
    past, and are left out. The others are scaled up for the noise that the fit has absorbed.
    """
    lags = min(_LONGEST_PAST, len(rows) // _WINDOWS_PER_TERM) // len(log.layout.inputs)
    late = rows >= lags
    past = lagged(_centred(log.u), rows[late], lags)[:, :, 1:]
    coefficients, rest = regress(signals.T[late], past)
    absorbed = len(coefficients) / len(rest)
    return rest.T / np.sqrt(1 - absorbed)
