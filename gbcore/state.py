"""What a predictor remembers of its data."""

from dataclasses import dataclass

from .checks import Array
from .estimators import Estimate, estimate
from .windows import Log


@dataclass(frozen=True)
class State:
    """The options of a fit and a summary of its data, whose size does not grow with the log."""

    offset: bool
    causal: bool
    feedthrough: bool
    stride: int
    factor: Array  # (size, size), upper triangular: factor'factor sums the weighted windows' w w'
    anchor: Array  # the first fit's factor, scaled to the weight of one window
    weight: float  # the sum of the windows' weights
    n_windows: int
    n_dropped: int
    tail: Log  # the last samples, with which the next window begins
    seen: int  # samples in the last experiment, which fix the phase of the stride
    held: Array | None = None  # (k, free), the M that forgetting falls back on; None: the present

    def estimate(self) -> Estimate:
        """Return the predictive distribution that this state implies."""
        layout = self.tail.layout
        return estimate(
            self.factor, self.weight, layout, self.offset, self.causal, self.feedthrough
        )
