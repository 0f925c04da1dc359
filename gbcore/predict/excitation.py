"""What the data can tell: whether the inputs were rich enough, and which outputs they move."""

import warnings

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..errors import DataError, DataWarning
from .factor import ROUND_OFF, unexplained
from .regression import Regression
from .windows import Layout

# The share of an input that the rest of its window does not explain.
_WEAK = 1e-3  # below this, its effect is estimated from a thousandth of its range
_NONE = 1e-6  # below this, what is left may be the rounding of a logged number
_SIGNAL_ORDER = 4  # past inputs that determine a ramp, or a sum of two sinusoids

_TEST_LEVEL = 1e-3  # the chance that noise passes for an effect; a horizon holds many such tests
_LARGE_EFFECT = 0.2  # of an output's spread: too much to take for a dead time, even if uncertain


def spread(factor: Array, layout: Layout, part: str) -> Array:
    """Return the logged standard deviation of each channel of ``u_f``, ``v_f`` or ``y_f``."""
    squares = (factor[1:, layout.parts[part]] ** 2).sum(axis=0) / factor[0, 0] ** 2
    return np.sqrt(squares.reshape(layout.t_f, -1).mean(axis=0))


def require_variation(factor: Array, layout: Layout) -> None:
    """Refuse a constant channel, and an input that is a sum of others, or a ramp or a wave.

    That is all that a one-step fit asks. Steps, square waves and other periodic inputs pass, and
    what they leave open shows in the error bars.
    """
    spreads = np.linalg.norm(factor[1:], axis=0)
    constant = spreads <= ROUND_OFF * np.abs(factor[0])
    for signal, names in (("u", layout.inputs), ("v", layout.disturbances), ("y", layout.outputs)):
        flat = constant[layout.parts[f"{signal}_f"]].reshape(layout.t_f, -1).all(axis=0)
        if flat.any():
            raise DataError(
                f"{signal} channel {flat.argmax()} ({names[flat.argmax()]!r}) is constant after "
                "the first past window, so it carries no excitation; leave it out, or begin the "
                "log earlier"
            )
    m = len(layout.inputs)
    now = layout.known + np.arange(m)
    order = min(max(int(factor[0, 0] ** 2) // (2 * sum(layout.widths)) - 1, 1), _SIGNAL_ORDER)

    def determined(lags: int) -> NDArray[np.bool_]:
        past = np.arange(m * layout.t_ini, 0, -1)[: m * lags]
        return unexplained(factor[:, [0, *past, *now]])[-m:] <= _NONE * spreads[now]

    if (lacking := determined(order)).any():
        cause = "it is one or two sinusoids, a ramp or a delayed copy. Add a random signal to it"
        if (at_once := determined(0)).any():
            lacking = at_once
            cause = "it moves exactly with other inputs. Leave one out, or vary them independently"
        raise DataError(f"{layout.input_label(int(lacking.argmax()))} lacks excitation: {cause}")


def require_excitation(factor: Array, layout: Layout) -> None:
    """Refuse a future input that the rest of its window determines, as a multi-step fit has to."""
    known, free = layout.known, layout.free
    share = unexplained(factor[:free, :free])[known:]
    share /= np.maximum(np.linalg.norm(factor[1:, known:free], axis=0), 1e-300)
    who = layout.input_label(int(share.argmin()) % len(layout.inputs))
    if share.min() <= _NONE:
        raise DataError(
            f"{who} lacks excitation: it is not persistently exciting over {layout.length} steps. "
            "Add a random signal to it, or shorten t_ini and t_f"
        )
    if share.min() <= _WEAK:
        warnings.warn(
            f"{who} has next to no excitation: the rest of a window explains all but "
            f"{share.min():.1e} of it, so predictions for other inputs are unreliable",
            DataWarning,
            stacklevel=4,
        )


def unaffected(
    estimate: Regression, weight: float, layout: Layout, scale: Array
) -> NDArray[np.bool_]:
    """Mark the predicted outputs that no planned input can move, shape (t_f, p).

    Least squares never returns an exact zero, so this is a test. An output counts as unaffected
    until the first step at which the inputs so far explain more of it than chance would (F test
    at 0.1 %). So that poor data do not pass for a dead time, later steps than the first also
    count as affected once the inputs seem to explain a fifth of the output's ``scale``.
    """
    from scipy.special import fdtrc

    m, _, p = layout.widths
    t_f = layout.t_f
    past = estimate.rank - m * t_f
    squares = estimate.rows[past:, layout.parts["y_f"]] ** 2
    step = np.repeat(np.arange(t_f), p)
    count = m * (step + 1)
    variance = np.tile(scale**2, t_f)
    so_far = np.arange(len(squares))[:, None] < count
    explained = (squares * so_far).sum(axis=0)
    dof = np.maximum(weight - past - count, 1.0)
    noise = np.maximum((squares * ~so_far).sum(axis=0) / dof, ROUND_OFF**2 * weight * variance)
    moved = fdtrc(count, dof, explained / count / noise) < _TEST_LEVEL
    moved |= (step > 0) & (explained - count * noise > _LARGE_EFFECT**2 * weight * variance)
    moved &= estimate.M[:, layout.parts["u_f"]].any(axis=1)  # the causal fit has exact zeros
    return ~np.logical_or.accumulate(moved.reshape(t_f, p))
