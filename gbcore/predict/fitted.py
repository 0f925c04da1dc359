"""What every fit keeps of its log, and how it learns from a running loop."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..checks import Array
from ..errors import DataError
from .excitation import require_variation
from .law import Estimator
from .windows import Log

_LOAD = 0.9  # the intercept's own forgetting factor, so that a load is not learnt as dynamics
# Noise alone does not take an output this many standard deviations from its mean. They are those
# of a prediction so many steps ahead, since the mean follows the output within about ten.
_BEYOND_NOISE = 5.0
_STEPS = 5


@dataclass(kw_only=True, eq=False)
class Fitted(Estimator):
    """The triangular factor of a log's windows, whose size does not grow with the log.

    Only the method that makes a summary may set its fields. Once it is returned, it never changes.
    """

    offset: bool
    feedthrough: bool
    factor: Array  # (size, size), upper triangular: factor'factor sums the weighted windows' w w'
    anchor: Array  # the first fit's factor, scaled to the weight of one window
    weight: float  # the sum of the windows' weights
    n_windows: int = field()  # without the default of `Estimator`, so a file has to hold them
    n_dropped: int = field()
    tail: Log

    def learn(self, new: Log, forgetting: float, offset_free: bool, moved: bool = False) -> Self:
        """Return the summary after one more sample of a running loop.

        In a quiet loop the input only answers the noise. Such samples show the controller, and the
        small bias of each would add up without end. So they teach only the intercept and the size
        of the noise, unless the set point has lately ``moved``, or an output has left the noise.
        With ``offset_free`` the intercept forgets quickly, so that it takes up a load.
        """
        after = self.updated(new, forgetting)
        after.factor = after.factor.copy(order="F")
        if (offset_free or forgetting < 1) and not moved and self._is_quiet(new):
            self._pass_estimate(after)
        if offset_free:
            after.offset = True
            after.factor[0] *= _LOAD**0.5  # the other rows hold the windows less their mean
        return after

    def _is_quiet(self, new: Log) -> bool:
        p = new.y.shape[1]
        recent = np.vstack([self.tail.y, new.y])[-1 - self.tail.layout.t_ini :]
        away = np.abs(recent - self.factor[0, -p:] / self.factor[0, 0]) / _BEYOND_NOISE
        # The first log's noise counts too, since a coarse sensor can stand still for long.
        free = self._coefficients().shape[1]
        beyond = away > np.linalg.norm(self.anchor[free:, free : free + p], axis=0)
        if beyond.any():
            beyond &= away > self.estimate().std[:_STEPS][-1]
        return not beyond.any()

    def _coefficients(self) -> Array:
        """Return the estimate, as the map from the start of a window to its outputs."""
        raise NotImplementedError

    def _pass_estimate(self, after: Self) -> None:
        """Make the windows of a new summary, less their mean, follow the present estimate."""
        M = self._coefficients()
        free = M.shape[1]
        after.factor[1:free, free:] = after.factor[1:free, :free] @ M.T

    def _continued(self, log: Log, taken: int, dropped: int, **changes: Any) -> Self:
        """Return a new summary that ends with ``log``, has counted its windows, and has changes."""
        changes |= {"n_windows": self.n_windows + taken, "n_dropped": self.n_dropped + dropped}
        return replace(self, tail=log.tail(), **changes)


def first_fields(log: Log, windows: Log, fewest: int, stride: int = 1) -> dict[str, Any]:
    """Return the fields of a `Fitted` that follow from the log, as ``windows`` cuts it.

    Raises
    ------
    DataError
        If fewer than ``fewest`` windows are complete, or a signal does not vary in them.
    """
    layout = windows.layout
    starts, dropped = windows.starts(stride)
    if len(starts) < fewest:
        lost = f", after {dropped} with a missing value (NaN) were dropped" if dropped else ""
        samples = (fewest - 1) * stride + layout.length
        options = "t_ini or t_f" if layout.t_f > 1 else "t_ini"
        raise DataError(
            f"u and y are too short for t_ini={layout.t_ini}: at least {samples} samples in a row "
            f"are needed ({fewest} windows), but {len(log.u)} samples give {len(starts)} "
            f"windows{lost}. Log more, or shorten {options}"
        )
    factor = windows.factor(starts)
    require_variation(factor, layout)
    return {
        "factor": factor,
        "anchor": factor / np.sqrt(len(starts)),
        "weight": float(len(starts)),
        "n_windows": len(starts),
        "n_dropped": dropped,
        "tail": log.tail(),
    }
