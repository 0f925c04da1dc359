"""The predictor, as users hold it: an estimator, and the law that it implies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import checks
from ..behavior import GaussianBehavior
from ..checks import Array
from ..display import Summary, brief
from ..errors import DataError
from ..threads import one_thread
from . import given, model, storage
from .law import Estimator, Law
from .onestep.estimator import OneStep
from .onestep.unrolled import Unrolled
from .prediction import Prediction
from .signals import log_for
from .statespace import StateSpace
from .windows import warn_dropped

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Predictor(Summary):
    r"""The predictive distribution that `fit` returns. It never changes; `update` makes a new one.

    .. math::

        y_f \sim \mathcal N(M_\mathrm{ini} w_\mathrm{ini} + M_u u_f + M_v v_f + c,\ \hat\Sigma)

    Here :math:`w_\mathrm{ini}` stacks ``u_ini``, ``v_ini`` and ``y_ini``, each time-major, and
    c is `intercept`. Below, k stands for ``p * t_f``.
    """

    # The other parts of gbcore read these two. They are no part of the public interface.
    estimator: Estimator
    law: Law

    @classmethod
    def from_matrices(
        cls,
        M_ini: ArrayLike,
        M_u: ArrayLike,
        covariance: ArrayLike,
        t_ini: int,
        t_f: int,
        intercept: ArrayLike | None = None,
        M_v: ArrayLike | None = None,
        P: ArrayLike | None = None,
        *,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        disturbance_names: Sequence[str] | None = None,
        sample_time: float | None = None,
    ) -> Predictor:
        """Make a predictor from the matrices that an estimator of your own has found.

        It has no data behind it. So `update`, `radius` and `DeePC` raise an error, and `Robust`
        needs its ``radius`` argument. Intervals take the covariance as exact.

        Parameters
        ----------
        M_ini : array_like, shape (k, (m + n_v + p) * t_ini)
            On ``u_ini``, ``v_ini`` and ``y_ini`` in this order, each time-major.
        M_u : array_like, shape (k, m * t_f)
            The predictor is `causal` if the entries on later inputs are exactly zero.
        covariance : array_like, shape (k, k)
            Positive semidefinite. A scalar or a 1-D array gives variances.
        t_ini, t_f : int
        intercept : array_like, shape (k,), optional
        M_v : array_like, shape (k, n_v * t_f), optional
        P : array_like, optional
            The epistemic weight; see `P`. By default it is zero: M is taken as exact.
        input_names, output_names, disturbance_names : sequence of str, optional
        sample_time : float, optional
        """
        t_ini = checks.integer("t_ini", t_ini, 0)
        t_f = checks.integer("t_f", t_f, 1)
        M_u = checks.matrix("M_u", M_u, None, None)
        k = len(M_u)
        M_v = np.empty((k, 0)) if M_v is None else checks.matrix("M_v", M_v, k, None)
        if not M_u.size or k % t_f or M_u.shape[1] % t_f:
            raise DataError(f"M_u must have shape (p * t_f, m * t_f), {t_f=}; got {M_u.shape}")
        if M_v.shape[1] % t_f:
            raise DataError(f"M_v must have shape ({k}, n_v * t_f), {t_f=}; got {M_v.shape}")
        widths = M_u.shape[1] // t_f, k // t_f, M_v.shape[1] // t_f
        names = input_names, output_names, disturbance_names
        layout = given.layout_of(t_ini, t_f, widths, names, sample_time)
        state = given.from_matrices(layout, M_ini, np.hstack([M_v, M_u]), covariance, intercept, P)
        return cls(state, state)

    @classmethod
    def from_state_space(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        t_ini: int = 20,
        t_f: int = 30,
        process_covariance: ArrayLike = 0.0,
        measurement_covariance: ArrayLike = 0.0,
        *,
        cross_covariance: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        sample_time: float | None = None,
    ) -> Predictor:
        r"""Make the exact predictor of a known model, the paper's (1), given the past window.

        .. math:: x_{t+1} = A x_t + B u_t + \xi_t, \qquad y_t = C x_t + D u_t + \eta_t

        Nothing is assumed of the state at the start of the window, so the model may be unstable.
        As ``t_ini`` grows, this tends to the steady-state Kalman predictor. `P` is zero. See
        `from_matrices` for what a predictor without data cannot do.

        Parameters
        ----------
        A, B, C, D : array_like, shapes (n, n), (n, m), (p, n) and (p, m)
            ``D=None`` is no feedthrough.
        t_ini, t_f : int
            The past window must be long enough to determine the state; n steps always are.
        process_covariance, measurement_covariance : array_like, shapes (n, n) and (p, p)
            Of the white noises ξ and η. A scalar or a 1-D array gives variances.
        cross_covariance : array_like, shape (n, p), optional
            The mean of ξ ηᵀ. An innovation form with the gain K and the covariance Λ has the
            process covariance K Λ Kᵀ, the measurement covariance Λ, and K Λ here.
        input_names, output_names : sequence of str, optional
        sample_time : float, optional
        """
        t_ini = checks.integer("t_ini", t_ini, 1)
        t_f = checks.integer("t_f", t_f, 1)
        n = len(checks.matrix("A", A, None, None))
        A = checks.matrix("A", A, n, n)
        B = checks.matrix("B", B, n, None)
        C = checks.matrix("C", C, None, n)
        if not B.size or not C.size:
            raise DataError("A, B and C need at least one state, one input and one output")
        p, m = len(C), B.shape[1]
        D = np.zeros((p, m)) if D is None else checks.matrix("D", D, p, m)
        names = input_names, output_names, None
        layout = given.layout_of(t_ini, t_f, (m, p, 0), names, sample_time)
        noise = model.noise_root(n, p, process_covariance, measurement_covariance, cross_covariance)
        with one_thread():
            state = model.conditioned(layout, A, B, C, D, noise)
        return cls(state, state)

    def as_causal(self, feedthrough: bool | None = None) -> Predictor:
        """Return the causal fit of the same windows; itself unless this is least squares.

        :meta private:
        """
        at_once = self.law.acts_at_once if feedthrough is None else feedthrough
        state = self.estimator.as_causal(at_once)
        return self if state is self.estimator else Predictor(state, state.estimate())

    @property
    def t_ini(self) -> int:
        """Steps in the past window."""
        return self.law.layout.t_ini

    @property
    def t_f(self) -> int:
        """Steps in the horizon."""
        return self.law.layout.t_f

    @property
    def sample_time(self) -> float | None:
        """The step of the log's clock: seconds for dates, else in the index's unit; or None."""
        return self.law.layout.sample_time

    @property
    def input_names(self) -> tuple[str, ...]:
        """The column names of ``u``, or u0, u1, …."""
        return self.law.layout.inputs

    @property
    def output_names(self) -> tuple[str, ...]:
        """The column names of ``y``, or y0, y1, …."""
        return self.law.layout.outputs

    @property
    def disturbance_names(self) -> tuple[str, ...]:
        """The column names of ``v``, or v0, v1, …."""
        return self.law.layout.disturbances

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
        """Whether each output depends on no later input."""
        return self.estimator.causal

    @property
    def n_windows(self) -> int:
        """Windows taken in so far, the paper's D."""
        return self.estimator.n_windows

    @property
    def n_dropped(self) -> int:
        """Windows left out because they touch a missing value."""
        return self.estimator.n_dropped

    @property
    def M_ini(self) -> Array:
        """Effect of the past window, shape (k, (m + n_v + p) * t_ini)."""
        return self.law.M[:, 1 : self.law.layout.parts["y_ini"].stop]

    @property
    def M_u(self) -> Array:
        """Effect of the future inputs, shape (k, m * t_f)."""
        return self.law.M[:, self.law.layout.parts["u_f"]]

    @property
    def M_v(self) -> Array:
        """Effect of the forecast, shape (k, n_v * t_f)."""
        return self.law.M[:, self.law.layout.parts["v_f"]]

    @property
    def intercept(self) -> Array:
        """The constant term, shape (k,); zero without an offset."""
        return self.law.M[:, 0]

    @property
    def covariance(self) -> Array:
        """Covariance of the prediction error, shape (k, k): the aleatoric uncertainty."""
        return self.law.L @ self.law.L.T

    @property
    def covariance_factor(self) -> Array:
        """Lower-triangular L with ``L @ L.T == covariance``, shape (k, k)."""
        return self.law.L

    @property
    def P(self) -> Array:
        """The epistemic weight on ``(1, w_ini, v_f, u_f)``; the 1 is there only with an offset.

        The error in the estimate of M adds ``w @ P @ w`` times the covariance. For the paper's
        fit it is the inverse of ``W_free @ W_free.T``. So it is for a causal fit, unless a
        controller's answers to the noise make up much of the inputs. Then only the dither counts.
        """
        root = self.law.P_root[:, int(not self.estimator.offset) :]
        return root.T @ root

    @property
    def unaffected(self) -> NDArray[np.bool_]:
        """The outputs that, as far as the data tell, no planned input moves; shape (t_f, p)."""
        return self.law.unaffected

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
        w = self.law.layout.window(u_ini, y_ini, u_f, v_ini, v_f)
        mean = (self.law.M @ w).reshape(self.t_f, self.p)
        return Prediction(mean, self.law.std, float(self.law.leverage(w)), self, w)

    def radius(self, risk: float = 0.1, printed: bool = False) -> float:
        r"""Return the squared radius :math:`r(\epsilon)` of Lemma 1.

        .. math:: r = \frac{D k}{D - d - k + 1} F_{k,\ D - d - k + 1}(1 - \epsilon)

        with D windows and d free variables. The paper prints d as the first degree of freedom of
        the F quantile; ``printed=True`` gives that value, for comparison. A one-step fit is not
        covered by the lemma, and returns the radius for its own estimate of the covariance.
        """
        return self.law.radius(checks.number("risk", risk, 0, 1), printed)

    def behavior(self) -> GaussianBehavior:
        """Return the Gaussian behavior that the fit induces, im [I; M] with noise on y_f alone.

        Its entries are ordered as the rows of `data_matrix`. A behavior is a subspace, so with an
        offset it describes the deviations from the trajectory ``(0, intercept)``.
        """
        from scipy.linalg import block_diag

        d = self.law.layout.free - 1
        basis = np.vstack([np.eye(d), self.law.M[:, 1:]])
        return GaussianBehavior(basis, block_diag(np.zeros((d, d)), self.covariance))

    def gains(self, risk: float = 0.05) -> DataFrame:
        """Return the gain and the dead time from each input to each output, of a one-step fit.

        Returns
        -------
        DataFrame
            One row for each ``(output, input)``. ``gain`` is the change at which the output settles
            after a unit step. It lies outside ``gain_low`` and ``gain_high`` with chance ``risk``.
            It is infinite where the plant may integrate, and NaN if the plant is unstable.
            ``dead_time`` counts the steps of delay beyond the usual one; it is NaN if the data show
            no effect. Its range, ``dead_time_low`` to ``dead_time_high``, does not depend on
            ``risk``.
        """
        risk = checks.number("risk", risk, 0.001, 1, "[)")
        with one_thread():
            return self._one_step("gains").gains(risk)

    def state_space(self) -> StateSpace:
        """Return a one-step fit as a state-space model, for arrays or for python-control."""
        equation = self._one_step("state_space").estimate().equation
        form = StateSpace.of(self.law.layout, equation.terms, equation.theta[:, 0], equation.noise)
        return replace(form, _plant=self.law.state_space)

    def draws(self, count: int, seed: int = 0) -> list[Predictor]:
        """Return predictors that the log also allows: draws from the posterior of a one-step fit.

        Each has its own `M_ini`, `M_u`, `M_v`, `intercept` and `covariance`, and no data behind it,
        as with `from_matrices`. The first p rows of these hold the coefficients of its equation. So
        any result that you compute from each draw scatters as the error of the fit makes it.
        """
        count = checks.integer("count", count, 1)
        layout = self.law.layout
        checks.require_room(count * len(self.law.M) * layout.size, count=count)
        rng = np.random.default_rng(checks.integer("seed", seed, 0))
        exact = np.zeros((1, layout.free))
        predictors = []
        with one_thread():
            law = self._one_step("draws").estimate()
            for theta, noise in zip(*law.equation.draws(count, rng), strict=True):
                equation = replace(law.equation, theta=theta, noise=noise)
                drawn = Unrolled(equation, layout, law.outlook)
                state = given.Given(layout, self.estimator.offset, drawn.M, drawn.L, exact)
                predictors.append(Predictor(state, state))
        return predictors

    def _one_step(self, purpose: str) -> OneStep:
        if not isinstance(self.estimator, OneStep):
            raise DataError(f"{purpose} needs the one-step equation; fit a log with one_step=True")
        return self.estimator

    def update(
        self,
        u_new: ArrayLike,
        y_new: ArrayLike,
        forgetting: float = 1.0,
        v: ArrayLike | None = None,
        forecasts: ArrayLike | None = None,
    ) -> Predictor:
        """Return the predictor for the log continued by new samples (not in the paper).

        The cost does not depend on how much came before. Without forgetting the result is that
        of `fit` on the whole log. A one-step fit keeps its ``t_ini``. It also keeps its prior,
        unless the call brings 20 windows or more and nothing was ever forgotten. A fit with
        ``causal=None`` turns causal if the samples of one call show feedback.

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
        new = log_for(self.law.layout, u_new, y_new, v, forecasts, "_new")
        with one_thread():
            state = self.estimator.updated(new, forgetting)
            updated = Predictor(state, state.estimate())
        warn_dropped(state.n_dropped - self.n_dropped, state.n_windows - self.n_windows)
        return updated

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that `load` and `update` need to an .npz file, whole or not at all."""
        storage.write(self.estimator, path)

    def plot(self, risk: float = 0.05) -> Figure:
        """Draw each output's response to a unit step in each input, with the fit's error band."""
        from ..plots.results import plot_predictor

        risk = checks.number("risk", risk, 0, 1)
        responses, errors = self.law.step_responses()
        widths = None  # strong forgetting may leave no error bars
        if self.law.weight > self.law.rank:
            widths = self.law.student_quantile(risk / 2) * errors
        return plot_predictor(self.input_names, self.output_names, responses, widths, risk)

    def _facts(self) -> dict[str, object]:
        dropped = f" ({self.n_dropped} dropped)" if self.n_dropped else ""
        method = self.estimator.method
        if self.law.logged and self.law.feedthrough:
            method += ", with feedthrough"
        if self.estimator.offset:
            method += ", with an offset"
        facts: dict[str, object] = {
            "estimator": method,
            "because": self.estimator.reason,
            "steps": f"{self.t_ini} past, {self.t_f} ahead",
            "windows": f"{self.n_windows}{dropped}" if self.n_windows else "",
            "inputs": ", ".join(self.input_names),
            "disturbances": ", ".join(self.disturbance_names),
        }
        for name, std in zip(self.output_names, self.law.std.T, strict=True):
            facts[f"std of {name}"] = f"{brief(std[0])} first step, {brief(std[-1])} last"
        return {label: fact for label, fact in facts.items() if fact}


def require_predictor(value: object) -> Predictor:
    """Return ``value`` if it is a predictor."""
    if not isinstance(value, Predictor):
        kind = type(value).__name__
        raise DataError(f"predictor must be the result of gb.fit, or a gb.Predictor; got {kind}")
    return value


def load(path: str | PathLike[str]) -> Predictor:
    """Read a predictor that `Predictor.save` wrote. No code in the file is ever run.

    Raises
    ------
    DataError
        If the file is missing, damaged, not a predictor, or from a newer gbcore.
    """

    def parse(fields: storage.Fields) -> Predictor:
        state = storage.estimator_from(fields)
        return Predictor(state, state.estimate())

    with one_thread():
        return storage.read_fields(path, storage.FORMAT, storage.VERSION, parse)
