"""The two discs: Figures 1 and 2, and Table I."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from .. import checks
from ..control import MSM, SPC, Controller, Optimistic, Plan, Robust
from ..errors import DataError
from ..plants import LinearPlant, two_discs
from ..predict.fitting import fit
from ..predict.predictor import Predictor
from ..simulation import Simulation, simulate
from ..simulation.sweeps import sweep

if TYPE_CHECKING:
    import pandas as pd

#: Table I as the paper prints it: (controller, λ, mean cost, standard deviation).
PAPER_TABLE = (
    ("SPC", None, 11.8, 4.4),
    ("MSM-SMPC", None, 10.3, 3.9),
    ("DeePC", 10, 15.7, 5.4),
    ("DeePC", 30, 13.2, 4.8),
    ("DeePC", 50, 12.7, 4.6),
    ("DeePC", 100, 12.2, 4.5),
    ("DeePC", 200, 12.0, 4.4),
    ("GB-Robust", 130, 6.0, 1.2),
    ("GB-Robust", 160, 6.1, 1.2),
    ("GB-Robust", 200, 6.2, 1.2),
    ("GB-Robust", 250, 6.4, 1.3),
    ("GB-Robust", 300, 6.5, 1.3),
)


def row_labels(paper_lam_min: float = 125.0) -> dict[str, str]:
    """Return what each row of :meth:`DiscStudy.table` is, by the paper's name for it.

    The robust λ is not the paper's number, but the same multiple of each data set's bound.
    """
    labels = {}
    for name, lam, _, _ in PAPER_TABLE:
        key = f"{name}, λ = {lam}" if lam else name
        labels[key] = key
        if lam and name == "GB-Robust":
            labels[key] = f"{name}, λ = {lam / paper_lam_min:.2f} × bound (paper: {lam})"
    return labels


@dataclass(frozen=True)
class DiscStudy:
    """One data set from the two discs, and the controllers designed on it.

    The defaults are the paper's. Each controller plans once, from rest, and its inputs are
    applied in open loop.

    Parameters
    ----------
    seed : int
        Seeds the data set, and separately the realisations.
    samples, input_std
        Length of the data set, and the standard deviation of each of its two white torques.
    t_ini, t_f, causal
        Passed to :func:`gbcore.fit`, with no offset.
    Q, R, y_ref : float
        The cost: the sum over the horizon of ``Q (y - y_ref)² + R ‖u‖²``.
    risk : float
        The robust controller's ε.
    paper_lam_min : float
        What ‖QΣ‖₂ is taken to have been on the paper's data, which says only that 130 is close
        to it. The robust λ of Table I are carried over as multiples of this bound.
    """

    seed: int = 0
    samples: int = 500
    input_std: tuple[float, float] = (1.0, 5.0)
    t_ini: int = 4
    t_f: int = 30
    causal: bool = False
    Q: float = 1.0
    R: float = 0.5
    y_ref: float = 0.8
    risk: float = 0.1
    paper_lam_min: float = 125.0

    def __post_init__(self) -> None:
        for name, least in (("seed", 0), ("samples", 1), ("t_ini", 0), ("t_f", 1)):
            checks.integer(name, getattr(self, name), least)
        checks.number("Q", self.Q)
        checks.number("R", self.R, ends="[)")
        checks.number("y_ref", self.y_ref, -np.inf)
        checks.number("paper_lam_min", self.paper_lam_min, 0, 130)
        if checks.real("input_std", self.input_std).shape != (2,):
            raise DataError(f"input_std must hold one value for each torque; got {self.input_std}")

    @cached_property
    def plant(self) -> LinearPlant:
        """The true system."""
        return two_discs()

    @cached_property
    def data(self) -> Simulation:
        """The offline experiment."""
        rng = np.random.default_rng(self.seed)
        torques = rng.standard_normal((self.samples, 2)) * self.input_std
        return simulate(self.plant, torques, seed=rng)

    @cached_property
    def predictor(self) -> Predictor:
        """The predictor fitted to :attr:`data`."""
        u, y = self.data.u, self.data.y
        return fit(u, y, t_ini=self.t_ini, t_f=self.t_f, offset=False, causal=self.causal)

    @cached_property
    def lam_min(self) -> float:
        """‖QΣ‖₂, which the robust controller's λ must exceed."""
        return self.Q * float(linalg.eigvalsh(self.predictor.covariance)[-1])

    def controller(self, name: str, lam: float | None = None) -> Controller:
        """Return ``"DeePC"``, ``"SPC"``, ``"MSM-SMPC"`` or ``"GB-Robust"``.

        `lam` defaults to the value behind Figures 1 and 2: 50 for DeePC, which is solved as the
        min-min problem of Theorem 3, and twice :attr:`lam_min` for GB-Robust.
        """
        cost: dict[str, Any] = {"Q": self.Q, "R": self.R}
        match name:
            case "DeePC":
                return Optimistic(self.predictor, **cost, lam=50.0 if lam is None else lam)
            case "SPC":
                return SPC(self.predictor, **cost)
            case "MSM-SMPC":
                return MSM(self.predictor, **cost)
            case "GB-Robust":
                lam = 2 * self.lam_min if lam is None else lam
                return Robust(self.predictor, **cost, risk=self.risk, lam=lam)
        raise DataError(f"name must be DeePC, SPC, MSM-SMPC or GB-Robust; got {name!r}")

    def plan(self, controller: Controller | str, lam: float | None = None) -> Plan:
        """Plan from rest, with a controller or with the one that :meth:`controller` names."""
        if isinstance(controller, str):
            controller = self.controller(controller, lam)
        rest = np.zeros((self.t_ini, 3))
        return controller.plan(rest[:, :2], rest[:, 2:], y_ref=self.y_ref)

    def realise(self, u: ArrayLike, runs: int = 1000) -> Simulation:
        """Apply inputs, (t_f, 2), to the true discs. Every call meets the same noise."""
        return simulate(self.plant, u, runs=runs, seed=[self.seed, 1])

    def expected_cost(self, u: ArrayLike) -> float:
        """Return the exact mean cost of inputs, (t_f, 2), on the true discs."""
        return self._moments(u)[0]

    def optimum(self) -> NDArray:
        """Return the inputs, (t_f, 2), of least expected cost: what the true model would plan."""
        response = self._truth[0]
        hessian = self.Q * response.T @ response + self.R * np.eye(2 * self.t_f)
        gradient = self.Q * self.y_ref * response.sum(axis=0)
        return linalg.solve(hessian, gradient, assume_a="pos").reshape(-1, 2)

    def table(self, runs: int | None = 1000) -> pd.DataFrame:
        """Return Table I on this data set, beside the paper's.

        The cost's ``mean`` and ``std`` are taken over `runs` realisations, or are exact if it is
        None. A row has the paper's name, and ``lam`` is the λ used here: the row
        "GB-Robust, λ = 130" has 1.04 times :attr:`lam_min`.
        """
        import pandas as pd

        rows = []
        for name, paper_lam, paper_mean, paper_std in PAPER_TABLE:
            lam: float | None = paper_lam
            if lam and name == "GB-Robust":
                lam *= self.lam_min / self.paper_lam_min
            u = self.plan(name, lam).u
            if runs is None:
                mean, std = self._moments(u)
            else:
                cost = self.realise(u, runs).cost(self.Q, self.R, self.y_ref)
                mean, std = cost.mean(), cost.std()
            label = f"{name}, λ = {paper_lam}" if paper_lam else name
            rows.append((label, lam, mean, std, paper_mean, paper_std))
        columns = ["controller", "lam", "mean", "std", "paper mean", "paper std"]
        return pd.DataFrame(rows, columns=columns).set_index("controller")

    def costs_over(self, data_sets: int = 200, workers: int = 1) -> pd.DataFrame:
        """Return the exact mean cost of each row of Table I, and ``lam_min``, on many data sets.

        There is one row for each seed, counting up from this study's.
        """

        def costs(seed: int) -> dict[Any, float]:
            study = replace(self, seed=seed)
            return {"lam_min": study.lam_min, **study.table(runs=None)["mean"].to_dict()}

        data_sets = checks.integer("data_sets", data_sets, 1)
        seeds = {"seed": range(self.seed, self.seed + data_sets)}
        return sweep(costs, seeds, workers=workers, progress=False).set_index("seed")

    @cached_property
    def _truth(self) -> tuple[NDArray, NDArray]:
        """The true map from stacked inputs to stacked outputs, and the outputs' covariance."""
        plant, t_f = self.plant, self.t_f
        rows = [np.zeros(plant.n), plant.C[0]]
        while len(rows) < t_f:
            rows.append(rows[-1] @ plant.A)
        # [t, s] is how a push on the state at step s shows in the output at step t.
        push = np.array(rows)[np.maximum(np.subtract.outer(range(t_f), range(t_f)), 0)]
        process = (push @ plant.process_covariance).reshape(t_f, -1) @ push.reshape(t_f, -1).T
        covariance = process + plant.measurement_covariance * np.eye(t_f)
        return (push @ plant.B).reshape(t_f, -1), covariance

    def _moments(self, u: ArrayLike) -> tuple[float, float]:
        """Mean and standard deviation of the cost, which is a quadratic form of a Gaussian."""
        u = checks.finite("u", checks.signal("u", u, self.t_f, self.plant.input_names))
        response, covariance = self._truth
        error = response @ u - self.y_ref
        mean = self.Q * (error @ error + covariance.trace()) + self.R * np.sum(u**2)
        variance = 4 * error @ covariance @ error + 2 * np.sum(covariance**2)
        return float(mean), self.Q * float(np.sqrt(variance))
