"""Identify the Gaussian multi-step predictor from data (Proposition 2)."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import checks, excitation
from .checks import Array
from .display import Summary, brief
from .errors import DataError
from .estimators import Estimate
from .factor import absorb, one_thread
from .prediction import Prediction
from .signals import log_for, new_log
from .state import State
from .updating import advance
from .windows import Layout, warn_dropped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .behavior import GaussianBehavior


def fit(
    u: ArrayLike,
    y: ArrayLike,
    t_ini: int,
    t_f: int,
    v: ArrayLike | None = None,
    forecasts: ArrayLike | None = None,
    offset: bool = True,
    causal: bool = False,
    feedthrough: bool = False,
    stride: int = 1,
) -> "Predictor":
    r"""Learn the distribution of the next outputs, given the recent past and the next inputs.

    .. math::

        \hat M = W^\mathrm{dep} (W^\mathrm{free})^\dagger, \qquad
        \hat\Sigma = \tfrac1D W^\mathrm{dep}
        \big(I - (W^\mathrm{free})^\dagger W^\mathrm{free}\big) (W^\mathrm{dep})^\top

    This is Proposition 2, computed from a QR factor that takes in the windows block by block.

    Parameters
    ----------
    u, y : array_like, shapes (T, m) and (T, p)
        Inputs and outputs, oldest first. A 1-D array is one channel. A list of arrays, or a 3-D
        array, is several experiments, and no window crosses from one to the next. Windows that
        touch a NaN, or a jump in a pandas clock, are dropped with a `DataWarning`.
    t_ini, t_f : int
        Steps in the past window and in the horizon.
    v : array_like, shape (T, n_v), optional
        Measured disturbances.
    forecasts : array_like, shape (T, t_f, n_v) or (T, t_f), optional
        ``forecasts[t, j]`` was known at time t, for time t + j. The covariance then includes the
        effect of their error. By default the measurements stand in for their own forecast.
    offset : bool
        Fit a constant term. The paper's studies have none.
    causal : bool
        Let each output depend on earlier inputs alone (not in the paper). This has fewer
        parameters, and stays consistent on data logged under feedback.
    feedthrough : bool
        With ``causal``, let an output depend on the input of the same instant too.
    stride : int
        Steps between windows: 1 gives a Hankel matrix, ``t_ini + t_f`` a Page matrix.

    Returns
    -------
    Predictor

    Raises
    ------
    DataError
        If the data are malformed, too short, or do not excite the plant.
    """
    offset, causal = checks.flag("offset", offset), checks.flag("causal", causal)
    feedthrough = checks.flag("feedthrough", feedthrough)
    stride = checks.integer("stride", stride, 1)
    log = new_log(u, y, v, forecasts, t_ini, t_f)
    layout = log.layout
    starts, dropped = log.starts(stride)
    if len(starts) < layout.size:  # the paper's D > qL
        pieces = f" in {len(log.lengths)} experiments" if len(log.lengths) > 1 else ""
        lost = f", after {dropped} with a missing value (NaN) were dropped" if dropped else ""
        raise DataError(
            f"u and y are too short for t_ini={t_ini} and t_f={t_f}: at least "
            f"{(layout.size - 1) * stride + layout.length} samples in a row are needed "
            f"({layout.size} windows), but {len(log.u)} samples{pieces} give {len(starts)} "
            f"windows{lost}. Log more, or shorten t_ini or t_f"
        )
    warn_dropped(dropped, len(starts))
    with one_thread():
        factor = absorb(np.zeros((layout.size, layout.size)), log.blocks(starts))
        excitation.require_excitation(factor, layout)
        state = State(
            offset=offset,
            causal=causal,
            feedthrough=feedthrough,
            stride=stride,
            factor=factor,
            anchor=factor / np.sqrt(len(starts)),
            weight=float(len(starts)),
            n_windows=len(starts),
            n_dropped=dropped,
            tail=log.tail(),
            seen=log.lengths[-1],
        )
        return Predictor(state, state.estimate())


@dataclass(frozen=True, eq=False, repr=False)
class Predictor(Summary):
    r"""The predictive distribution that `fit` returns. It never changes; `update` makes a new one.

    .. math::

        y_f \sim \mathcal N(M_\mathrm{ini} w_\mathrm{ini} + M_u u_f + M_v v_f + c,\ \hat\Sigma)

    Here :math:`w_\mathrm{ini}` stacks ``u_ini``, ``v_ini`` and ``y_ini``, each time-major, and
    c is `intercept`. Below, k stands for ``p * t_f``.
    """

    _state: State
    _estimate: Estimate

    @property
    def _layout(self) -> Layout:
        return self._state.tail.layout

    @property
    def t_ini(self) -> int:
        """Steps in the past window."""
        return self._layout.t_ini

    @property
    def t_f(self) -> int:
        """Steps in the horizon."""
        return self._layout.t_f

    @property
    def input_names(self) -> tuple[str, ...]:
        """The column names of ``u``, or u0, u1, …."""
        return self._layout.inputs

    @property
    def output_names(self) -> tuple[str, ...]:
        """The column names of ``y``, or y0, y1, …."""
        return self._layout.outputs

    @property
    def disturbance_names(self) -> tuple[str, ...]:
        """The column names of ``v``, or v0, v1, …."""
        return self._layout.disturbances

    @property
    def m(self) -> int:
        """Number of inputs."""
        return len(self.input_names)

    @property
    def p(self) -> int:
        """Number of outputs."""
        return len(self.output_names)

    @property
    def n_v(self) -> int:
        """Number of measured disturbances."""
        return len(self.disturbance_names)

    @property
    def causal(self) -> bool:
        """Whether this is the causal estimate."""
        return self._state.causal

    @property
    def n_windows(self) -> int:
        """Windows taken in so far, the paper's D."""
        return self._state.n_windows

    @property
    def n_dropped(self) -> int:
        """Windows left out because they touch a missing value."""
        return self._state.n_dropped

    @property
    def M_ini(self) -> Array:
        """Effect of the past window, shape (k, (m + n_v + p) * t_ini)."""
        return self._estimate.M[:, 1 : self._layout.parts["y_ini"].stop]

    @property
    def M_u(self) -> Array:
        """Effect of the future inputs, shape (k, m * t_f)."""
        return self._estimate.M[:, self._layout.parts["u_f"]]

    @property
    def M_v(self) -> Array:
        """Effect of the forecast, shape (k, n_v * t_f)."""
        return self._estimate.M[:, self._layout.parts["v_f"]]

    @property
    def intercept(self) -> Array:
        """The constant term, shape (k,); zero without an offset."""
        return self._estimate.M[:, 0]

    @property
    def covariance(self) -> Array:
        """Covariance of the prediction error, shape (k, k): the aleatoric uncertainty."""
        return self._estimate.L @ self._estimate.L.T

    @property
    def covariance_factor(self) -> Array:
        """Lower-triangular L with ``L @ L.T == covariance``, shape (k, k)."""
        return self._estimate.L

    @cached_property
    def unaffected(self) -> NDArray[np.bool_]:
        """The outputs that, as far as the data tell, no planned input moves; shape (t_f, p)."""
        scale = self._spread("y_f")
        return excitation.unaffected(self._estimate, self._state.weight, self._layout, scale)

    def predict(
        self,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        u_f: ArrayLike,
        v_ini: ArrayLike | None = None,
        v_f: ArrayLike | None = None,
    ) -> Prediction:
        """Predict the outputs at the ``t_f`` instants of ``u_f``.

        Parameters
        ----------
        u_ini, y_ini : array_like, shapes (t_ini, m) and (t_ini, p)
            The past window, which ends one step before ``u_f`` begins.
        u_f : array_like, shape (t_f, m)
            The future inputs.
        v_ini, v_f : array_like, shapes (t_ini, n_v) and (t_f, n_v), optional
            Past disturbances and their forecast, if the fit had ``v``.
        """
        layout = self._layout
        w = np.empty(layout.free)
        layout.fill(w, u_ini, y_ini, v_ini, v_f)
        w[layout.known :] = checks.signal("u_f", u_f, self.t_f, layout.inputs)
        if not np.isfinite(w).all():
            layout.require_finite(w)
            checks.finite("u_f", w[layout.known :].reshape(self.t_f, -1))
        whitened = self._estimate.whitener @ w
        mean = (self._estimate.M @ w).reshape(self.t_f, self.p)
        return Prediction(mean, self._std, float(whitened @ whitened), self)

    def radius(self, risk: float = 0.1, printed: bool = False) -> float:
        r"""Return the squared radius :math:`r(\epsilon)` of Lemma 1.

        .. math:: r = \frac{D k}{D - d - k + 1} F_{k,\ D - d - k + 1}(1 - \epsilon)

        with D windows and d free variables. The paper prints d as the first degree of freedom of
        the F quantile; ``printed=True`` gives that value, for comparison.
        """
        from scipy.special import fdtri

        risk = checks.number("risk", risk, 0, 1)
        k = self.p * self.t_f
        dof = self._dof(k)
        quantile = fdtri(self._estimate.rank if printed else k, dof, 1 - risk)
        return float(self._state.weight * k / dof * quantile)

    def behavior(self) -> "GaussianBehavior":
        """Return the Gaussian behavior that the fit induces, im [I; M] with noise on y_f alone.

        Its entries are ordered as the rows of `data_matrix`. A behavior is a subspace, so with an
        offset it describes the deviations from the trajectory ``(0, intercept)``.
        """
        from scipy.linalg import block_diag

        from .behavior import GaussianBehavior

        d = self._layout.free - 1
        basis = np.vstack([np.eye(d), self._estimate.M[:, 1:]])
        return GaussianBehavior(basis, block_diag(np.zeros((d, d)), self.covariance))

    def update(
        self,
        u_new: ArrayLike,
        y_new: ArrayLike,
        forgetting: float = 1.0,
        v: ArrayLike | None = None,
        forecasts: ArrayLike | None = None,
    ) -> "Predictor":
        """Return the predictor for the log continued by new samples (not in the paper).

        The cost does not depend on how much came before. Without forgetting the result is that
        of `fit` on the whole log.

        Parameters
        ----------
        u_new, y_new : array_like, shapes (T, m) and (T, p)
            The samples that directly follow the log so far; one is enough. After a pause, begin
            with a row of NaN. Of several experiments, the first continues the log.
        forgetting : float in (0, 1]
            Each new sample multiplies the weight of all earlier windows by this. Where new data
            bring no information, forgetting stops at a floor and keeps what was last learnt.
        v, forecasts : array_like, optional
            As in `fit`, and needed if they were given there.
        """
        forgetting = checks.number("forgetting", forgetting, 0, 1, "(]")
        new = log_for(self._layout, u_new, y_new, v, forecasts, "_new")
        with one_thread():
            state = advance(self._state, self._estimate, new, forgetting)
            updated = Predictor(state, state.estimate())
        warn_dropped(state.n_dropped - self.n_dropped, state.n_windows - self.n_windows)
        return updated

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that `load` and `update` need to an .npz file, whole or not at all."""
        from .storage import write

        write(self._state, path)

    def plot(self) -> "Figure":
        """Draw the predicted response of each output to a unit step in each input."""
        from .plots.results import plot_predictor

        return plot_predictor(self)

    @cached_property
    def _std(self) -> Array:
        std = np.linalg.norm(self._estimate.L, axis=1).reshape(self.t_f, self.p)
        std.flags.writeable = False
        return std

    def _spread(self, part: str) -> Array:
        """Return each channel's standard deviation in the first fit: its natural unit."""
        return excitation.spread(self._state.anchor, self._layout, part)

    def _dof(self, predicted: int = 1) -> float:
        """Return the degrees of freedom left for a joint statement on ``predicted`` values."""
        dof = self._state.weight - self._estimate.rank - predicted + 1
        if dof <= 0:
            raise DataError(
                f"forgetting leaves the weight of {self._state.weight:.1f} windows, and a bound "
                f"needs more than {self._estimate.rank + predicted - 1}; bring it closer to 1"
            )
        return dof

    def _invertible_factor(self, purpose: str) -> Array:
        """Return `covariance_factor` if it has full rank; ``purpose`` names who needs that."""
        L = self._estimate.L
        if (rank := np.count_nonzero(np.diag(L))) < len(L):
            raise DataError(
                f"{purpose} needs an invertible covariance, but this predictor's is singular "
                f"(rank {rank} of {len(L)}): the data are noise-free, or one output repeats others"
            )
        return L

    def _facts(self) -> dict[str, object]:
        state = self._state
        kind = "least squares"
        if state.causal:
            kind = "causal, with feedthrough" if state.feedthrough else "causal"
        dropped = f" ({self.n_dropped} dropped)" if self.n_dropped else ""
        facts: dict[str, object] = {
            "estimator": kind + (", with an offset" if state.offset else ""),
            "steps": f"{self.t_ini} past, {self.t_f} ahead",
            "windows": f"{self.n_windows}{dropped}",
            "inputs": ", ".join(self.input_names),
        }
        if self.n_v:
            facts["disturbances"] = ", ".join(self.disturbance_names)
        for name, std in zip(self.output_names, self._std.T, strict=True):
            facts[f"std of {name}"] = f"{brief(std[0])} first step, {brief(std[-1])} last"
        return facts


def require_predictor(value: object) -> Predictor:
    """Return ``value`` if it is a predictor."""
    if not isinstance(value, Predictor):
        raise DataError(f"predictor must be the result of gb.fit, got {type(value).__name__}")
    return value


def load(path: str | PathLike[str]) -> Predictor:
    """Read a predictor that `Predictor.save` wrote. No code in the file is ever run.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a predictor, or from a newer gbcore.
    """
    from .storage import read

    state = read(path)
    with one_thread():
        return Predictor(state, state.estimate())
