"""Whether a log shows a constant that drifts, as beside something slow that nobody logged.

The equation on levels then finds a pole and a zero near 1, so its gain is 0/0. The same equation
on differences has that pair exactly, and a gain without it. An integrator has the pole and not the
zero, and is left alone.
"""

from collections.abc import Callable

import numpy as np

from ..factor import lower_root
from .equation import Equation
from .response import MOST_SUMS, steady_gains

HELD_POLE = 0.95
"""With its constant held, a drift fit lets an error fade at this rate, in place of keeping it.

That equation with a bias of the gain 0.05, a loop's default, is the drift fit again, exactly.
"""

_LEVEL = 1e-4  # strict, since a chi-squared test rejects a unit root far too often
_NOISIER = 1.1  # differences cost a few percent of noise at the end of the past window
_RISK = 0.01  # of the intervals of the gains
_SETTLED = 2.0  # the ratio of the ends of a gain's interval; an integrator's is 5 or more
_EXACT = 1.1  # the same where the fitted prior knows the gain too, so little is to be won


def drifts(fitted: Equation, unfaded: Equation, on_differences: Callable[[], Equation]) -> bool:
    """Tell whether the data prefer the equation on differences to the ``fitted`` one on levels.

    The levels must allow 0 = 0 at rest, and so leave a gain open. A prior that fades can hide that,
    so the test is on the ``unfaded`` posterior. A short log allows nearly anything there, also one
    of an integrator. So the differences must predict as well, and show a response that settles.
    """
    from scipy.special import chdtri

    lags = fitted.lags
    bound = chdtri(lags.q - lags.p + 1, _LEVEL)
    if not (lags.offset and lags.t_ini > 1 and unfaded.noise.diagonal().all()):
        return False
    if lags.p * lags.q > MOST_SUMS or _score(unfaded) > bound or _settles(unfaded, _SETTLED):
        return False
    drifting = on_differences()
    ratio = _EXACT if _settles(fitted, _SETTLED) else _SETTLED
    noise, usual = (np.linalg.norm(each.noise, axis=1) for each in (drifting, unfaded))
    return bool((noise < _NOISIER * usual).all()) and _settles(drifting, ratio)


def _score(equation: Equation) -> float:
    """Return the least chi-squared distance from zero of a combination of the steady equations."""
    lags = equation.lags
    sums = lags.sums
    at_rest = equation.mean @ sums - np.eye(lags.q)[-lags.p :]
    balance = np.linalg.solve(equation.noise, at_rest)
    root = lower_root(np.hstack(list(sums.T @ equation.roots)) / np.sqrt(lags.p))
    whitened = np.linalg.lstsq(root, balance.T, rcond=0)[0]
    return float(np.linalg.norm(whitened, -2) ** 2)


def _settles(equation: Equation, ratio: float) -> bool:
    """Tell whether each output has a gain whose interval has its ends within this ratio."""
    _, low, high = steady_gains(equation, _RISK)
    return bool(((high < ratio * low) | (low > ratio * high)).any(axis=1).all())
