"""A predictor whose matrices are given and not fitted: a user's estimator, or a true model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import checks
from ..checks import Array
from ..errors import DataError
from .factor import lower_root
from .law import Estimator, Law, lacks, read_only
from .windows import Layout, Log

_AS_IF_WINDOWS = 1e9  # so many that Student's and Fisher's distributions are at their limits
_SPREAD_OVER_NOISE = 10.0  # an output's natural unit: a usable log moves it about this much
_CLEAR_EFFECT = 4.0  # times the typical entry of M_u that would need a later input, so is an error


@dataclass(eq=False, repr=False)
class Given(Estimator, Law):
    """The matrices of ``y_f = M w + L e`` and of the epistemic weight, with no data behind them."""

    layout: Layout
    offset: bool
    M: Array  # (k, free); its first column is the intercept
    L: Array  # (k, k)
    P_root: Array  # (any, free)

    weight = _AS_IF_WINDOWS
    rank = 0.0
    logged = False

    def __post_init__(self) -> None:
        self.causal = not np.triu(self.effects.any(axis=(1, 3)), 1).any()
        self.feedthrough = bool(self.effects[0, :, 0].any()) if self.causal else None
        self.u_unit, self.y_unit = self._units()
        u, v, y = (np.empty((0, width)) for width in self.layout.widths)
        self.tail = Log(self.layout, u, y, v, None, (0,))
        for array in (self.M, self.L, self.P_root, self.u_unit, self.y_unit):
            read_only(array)

    @property
    def method(self) -> str:
        """The kind of predictor, in a few words."""
        return "given matrices, causal" if self.causal else "given matrices"

    @property
    def effects(self) -> Array:
        """M_u by the output's step and channel, and the input's step and channel."""
        t_f = self.layout.t_f
        return self.M[:, self.layout.known :].reshape(t_f, len(self.layout.outputs), t_f, -1)

    def estimate(self) -> Law:
        """Return the predictive distribution, which is all that there is."""
        return self

    def _units(self) -> tuple[Array, Array]:
        """Return natural units of u and y. Without a log, the noise and the gains set them."""
        gains = np.sqrt((self.effects**2).sum(axis=2).max(axis=0))  # (p, m)
        largest = self.std.max(axis=0)
        least = np.where(self.std > 0, self.std, np.inf).min(axis=0)
        noisy = largest > 0
        reach = (gains[noisy] / largest[noisy, None]).max(axis=0, initial=0.0)
        u_unit = np.divide(_SPREAD_OVER_NOISE, reach, out=np.ones(len(reach)), where=reach > 0)
        y_unit = np.where(noisy, _SPREAD_OVER_NOISE * least, np.linalg.norm(gains * u_unit, axis=1))
        return u_unit, np.where(y_unit > 0, y_unit, 1.0)

    @cached_property
    def unaffected(self) -> NDArray[np.bool_]:  # type: ignore[override]
        """The outputs before the first on which an input acts."""
        effects = self.effects
        moved = np.asarray(effects.any(axis=(2, 3)))
        if self.layout.t_f > 1:  # an estimate's errors show in the effect of later inputs
            errors = np.sqrt((effects[0, :, 1:] ** 2).mean(axis=1))
            moved[0] = (np.abs(effects[0, :, 0]) > _CLEAR_EFFECT * errors).any(axis=1)
        return read_only(~np.logical_or.accumulate(moved))

    def radius(self, risk: float, printed: bool = False) -> float:
        """Refuse, since Lemma 1 depends on the number of windows."""
        raise DataError(
            lacks("Lemma 1's radius", "the number of windows D")
            + ". Pass radius=, from gb.paper.radius or gb.calibrate; for a true model it is "
            f"scipy.stats.chi2.isf({risk:g}, {len(self.L)}) = {self.promised_radius(risk):.4g}"
        )

    def promised_radius(self, risk: float) -> float:
        """Return the chi-squared quantile, which holds if the matrices are the truth."""
        from scipy.special import chdtri

        return float(chdtri(len(self.L), risk))


def from_matrices(
    layout: Layout, M_ini: Any, M_future: Array, covariance: Any, intercept: Any, P: Any
) -> Given:
    """Check the matrices of `Predictor.from_matrices`. ``M_future`` is M_v and M_u, checked."""
    k = len(M_future)
    M_ini = checks.matrix("M_ini", M_ini, k, layout.parts["y_ini"].stop - 1)
    constant = checks.matrix("intercept", np.zeros(k) if intercept is None else intercept, k, 1)
    L = lower_root(checks.covariance("covariance", covariance, k)[1])

    offset = bool(constant.any())
    P_root = np.zeros((1, layout.free))
    if P is not None:
        P = checks.matrix("P", P, None, None)
        offset |= len(P) == layout.free
        size = layout.free if len(P) == layout.free else layout.free - 1
        root = checks.covariance("P", P, size)[1]
        P_root = np.pad(root.T, ((0, 0), (layout.free - size, 0)))
    return Given(layout, offset, np.hstack([constant, M_ini, M_future]), L, P_root)


def layout_of(t_ini: int, t_f: int, widths: Sequence[int], names: Any, step: Any) -> Layout:
    """Return the window for these numbers and names of inputs, outputs and disturbances."""
    inputs = checks.names("input_names", names[0], "u", widths[0])
    outputs = checks.names("output_names", names[1], "y", widths[1])
    disturbances = checks.names("disturbance_names", names[2], "v", widths[2])
    sample_time = None if step is None else checks.number("sample_time", step)
    return Layout(t_ini, t_f, inputs, outputs, disturbances, sample_time)
