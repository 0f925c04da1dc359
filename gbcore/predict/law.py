"""What controllers and diagnostics need of a predictor, and what an estimator has to provide."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .. import paper
from ..checks import Array
from ..errors import DataError
from .statespace import StateSpace
from .windows import Layout, Log

_UNSTABLE_GROWTH = 1.01  # a step; the estimate of an integrator's pole errs by less than this


class Law:
    """The predictive distribution ``y_f = M w + L e``, with standard normal e (Section IV-A).

    Here w is a window without its future outputs, ``[1, u_ini, v_ini, y_ini, v_f, u_f]``. An
    estimator provides the attributes, and the methods follow from them. All arrays are read-only.
    """

    layout: Layout
    M: Array  # (k, free), the mean map; its first column is the intercept
    L: Array  # (k, k), lower-triangular covariance factor; a column is zero if it adds no noise
    P_root: Array  # (any, free), the epistemic weight: ‖P_root w‖² is the paper's ‖w‖²_P
    weight: float  # the number of windows behind the estimate, the paper's D
    rank: float  # the number of parameters of one output, the paper's d
    u_unit: Array  # (m,), the natural unit of each input: its standard deviation in the first fit
    y_unit: Array  # (p,), the same for each output
    feedthrough: bool | None  # whether an input acts within its sample; None if the data decide
    unaffected: NDArray[np.bool_]  # (t_f, p), the outputs on which the data show no effect
    overlap: Array | float = 1.0  # (k,), how many windows in a row count as one independent window
    logged = True  # whether a log is behind it
    loosened: "Law | None" = None  # the law under a much wider prior, if the fit has a prior

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for value in state.values():  # a copied or unpickled array comes back writable
            if isinstance(value, np.ndarray):
                read_only(value)

    @cached_property
    def std(self) -> Array:
        """The aleatoric standard deviation of each output, shape (t_f, p)."""
        return read_only(np.linalg.norm(self.L, axis=1).reshape(self.layout.t_f, -1))

    @property
    def variances(self) -> tuple[Array, Array] | None:
        """The variance of each input and of each output in the first log; None without a log."""
        return (self.u_unit**2, self.y_unit**2) if self.logged else None

    @property
    def acts_at_once(self) -> bool:
        """Whether an input moves an output of its own sample, as stated or as the fit shows."""
        return not self.unaffected[0].all() if self.feedthrough is None else self.feedthrough

    @property
    def held(self) -> "Law":
        """The law with its constant held still. Only a fit whose constant drifts has another.

        It has the same response to the inputs, and a steady state. Whoever uses it has to follow
        the constant, as the bias of a loop does.
        """
        return self

    @cached_property
    def terms(self) -> Array:
        """The `held` equation for the first step, by lag; see `Layout.by_lag`."""
        return read_only(self.layout.by_lag(self.held.M[: len(self.layout.outputs)]))

    @cached_property
    def state_space(self) -> StateSpace:
        """The same equation in state-space form."""
        p = len(self.layout.outputs)
        constant = self.held.M[:p, 0]
        return StateSpace.of(self.layout, self.terms, constant, self.L[:p, :p])

    @cached_property
    def growth(self) -> float:
        """The spectral radius of that equation."""
        return float(np.abs(np.linalg.eigvals(self.state_space.A)).max(initial=0.0))

    @property
    def unstable(self) -> bool:
        """Whether a free response grows faster than an estimated integrator's."""
        return self.growth > _UNSTABLE_GROWTH

    def leverage(self, w: Array) -> Array:
        """Return ‖w‖²_P for one w, or for each row of w."""
        return ((w @ self.P_root.T) ** 2).sum(axis=-1)

    def fit_variance(self, w: Array) -> Array:
        """Return the variance (n, k) that the fit's error adds to the outputs, for n rows w."""
        return self.leverage(w)[:, None] * self.std.ravel() ** 2

    def next_variance(self, w: Array) -> Array:
        """Return the first p columns of `fit_variance`, which takes far less time."""
        return self.leverage(w)[:, None] * self.std[0] ** 2

    def dof(self, predicted: int = 1) -> float:
        """Return the degrees of freedom left for a joint statement on ``predicted`` values."""
        dof = self.weight - self.rank - predicted + 1
        if dof <= 0:
            raise DataError(
                f"forgetting leaves the weight of {self.weight:.1f} windows, and a bound "
                f"needs more than {self.rank + predicted - 1:g}; bring it closer to 1"
            )
        return dof

    def radius(self, risk: float, printed: bool = False) -> float:
        """Return the squared radius r(ε) of Lemma 1; see `Predictor.radius`."""
        self.dof(len(self.L))
        return paper.radius(risk, self.weight, self.rank, len(self.L), printed)

    def promised_radius(self, risk: float) -> float:
        """Return the squared radius against which a validation judges the ellipsoid."""
        return self.radius(risk)

    def student_quantile(self, risk: float) -> float:
        """Return c such that an error exceeds ``c * std * sqrt(1 + leverage)`` with chance risk."""
        from scipy.special import stdtrit

        dof = self.dof()
        return float(-stdtrit(dof, risk) * np.sqrt(self.weight / dof))

    def step_responses(self) -> tuple[Array, Array]:
        """Return the responses to unit steps, and their standard errors; (t_f, p, m) each."""
        m, _, p = self.layout.widths
        steps = np.zeros((m, self.layout.free))
        steps[:, self.layout.known :] = np.tile(np.eye(m), self.layout.t_f)
        responses = self.M @ steps.T
        errors = np.sqrt(self.fit_variance(steps)).T
        return responses.reshape(-1, p, m), errors.reshape(-1, p, m)

    def invertible_factor(self, purpose: str) -> Array:
        """Return L if it has full rank; ``purpose`` names who needs that."""
        if (rank := np.count_nonzero(np.diag(self.L))) < len(self.L):
            raise DataError(
                f"{purpose} needs an invertible covariance, but this predictor's is singular "
                f"(rank {rank} of {len(self.L)}): the data are noise-free, or one output repeats "
                "others"
            )
        return self.L


class Estimator:
    """What a predictor keeps: the summary of a log, or given matrices."""

    offset: bool  # whether the law has a constant term
    causal: bool  # whether each output depends on no later input
    tail: Log  # the last samples, with which the next window begins
    n_windows: int = 0  # taken in so far
    n_dropped: int = 0  # left out because they touch a missing value
    reason: str = ""  # what in the log decided on the method; empty if the user did

    @property
    def method(self) -> str:
        """The kind of estimator, in a few words."""
        raise NotImplementedError

    def estimate(self) -> Law:
        """Return the predictive distribution."""
        raise NotImplementedError

    def as_causal(self, feedthrough: bool) -> "Estimator":
        """Return the summary of the same windows for a causal fit; itself unless least squares."""
        return self

    def updated(self, new: Log, forgetting: float) -> Self:
        """Return the summary of the log continued by ``new``. That needs a fit."""
        raise DataError(lacks("update, which a loop with forgetting calls too,", "the data"))

    def learn(self, new: Log, forgetting: float, offset_free: bool, moved: bool = False) -> Self:
        """Return the summary after one more sample of a running loop; see `Fitted.learn`."""
        return self.updated(new, forgetting)


def lacks(purpose: str, part: str) -> str:
    """Say that ``purpose`` needs a part of a fit."""
    return f"{purpose} needs {part} behind a fit, and this predictor is from matrices or a model"


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Mark an array as read-only, and return it."""
    array.flags.writeable = False
    return array
