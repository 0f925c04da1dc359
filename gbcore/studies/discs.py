"""The two discs: Figures 1 and 2, and Table I."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from .. import checks
from ..control import MSM, SPC, Controller, Optimistic, Plan, Robust
from ..plants import two_discs
from ..predict.fitting import fit
from ..predict.predictor import Predictor
from ..simulation import Simulation
from ..simulation.plant import as_plant
from .openloop import OpenLoopStudy

#: Table I as the paper prints it. For each controller: (λ, mean cost, standard deviation).
PAPER_TABLE: dict[str, list[tuple]] = {
    "SPC": [(None, 11.8, 4.4)],
    "MSM-SMPC": [(None, 10.3, 3.9)],
    "DeePC": [(10, 15.7, 5.4), (30, 13.2, 4.8), (50, 12.7, 4.6), (100, 12.2, 4.5), (200, 12, 4.4)],
    "GB-Robust": [
        (130, 6, 1.2),
        (160, 6.1, 1.2),
        (200, 6.2, 1.2),
        (250, 6.4, 1.3),
        (300, 6.5, 1.3),
    ],
}
FIGURE_LAM = 50.0  # DeePC's λ in Figures 1 and 2
FIGURE_MULTIPLE = 2.0  # GB-Robust's λ there, as a multiple of its bound
LEAST_ROBUST_LAM = 130  # in Table I; the paper's own bound must have been below it


@dataclass(frozen=True)
class DiscStudy:
    """One data set from the two discs, and the controllers designed on it.

    The defaults are the paper's. Each controller plans once, from rest, and its inputs are
    applied in open loop. :func:`compare` takes this study, for methods of your own.

    Parameters
    ----------
    seed : int
        Seeds the data set, and separately the realisations.
    samples, input_std
        Length of the data set, and the standard deviation of each of its white inputs.
    t_ini, t_f, causal
        Passed to :func:`gbcore.fit`, with an offset only if the plant does not rest at zero.
    Q, R, y_ref : float
        The cost: the sum over the horizon of ``Q ‖y - y_ref‖² + R ‖u‖²``.
    risk : float
        The robust controller's ε.
    paper_lam_min : float
        What ‖QΣ‖₂ is taken to have been on the paper's data, which says only that 130 is close
        to it. The robust λ of Table I are carried over as multiples of this bound.
    system : optional
        A plant of any shape in place of the discs: anything that :func:`gbcore.simulate` takes.
        `input_std` is then a number, or one for each of its inputs.
    """

    seed: int = 0
    samples: int = 500
    input_std: Any = (1.0, 5.0)
    t_ini: int = 4
    t_f: int = 30
    causal: bool = False
    Q: float = 1.0
    R: float = 0.5
    y_ref: float = 0.8
    risk: float = 0.1
    paper_lam_min: float = 125.0
    system: Any = None

    def __post_init__(self) -> None:
        checks.integer("seed", self.seed, 0)
        checks.number("Q", self.Q)
        checks.number("paper_lam_min", self.paper_lam_min, 0, LEAST_ROBUST_LAM)
        _ = self.experiment  # It checks the plant and the task.

    @cached_property
    def plant(self) -> Any:
        """The true system."""
        return two_discs() if self.system is None else as_plant(self.system)

    @cached_property
    def experiment(self) -> OpenLoopStudy:
        """The plant and the task, without the data set and the controllers."""
        return OpenLoopStudy(self.plant, self.t_f, self.Q, self.R, self.y_ref, self.input_std)

    @cached_property
    def data(self) -> Simulation:
        """The offline experiment."""
        return self.experiment.record(self.samples, self.seed)

    @cached_property
    def predictor(self) -> Predictor:
        """The predictor fitted to :attr:`data`."""
        point = self.experiment.point
        offset = bool(point.u0.any() or point.y0.any())
        data = self.data
        return fit(data.u, data.y, self.t_ini, self.t_f, offset=offset, causal=self.causal)

    @cached_property
    def lam_min(self) -> float:
        """‖QΣ‖₂, which the robust controller's λ must exceed."""
        return self.Q * float(linalg.eigvalsh(self.predictor.covariance)[-1])

    def controller(self, name: str, lam: float | None = None) -> Controller:
        """Return ``"DeePC"``, ``"SPC"``, ``"MSM-SMPC"`` or ``"GB-Robust"``.

        `lam` defaults to the value behind Figures 1 and 2: 50 for DeePC, which is solved as the
        min-min problem of Theorem 3, and twice :attr:`lam_min` for GB-Robust.
        """
        task = self.predictor, self.Q, self.R
        if checks.choice("name", name, list(PAPER_TABLE)) == "DeePC":
            return Optimistic(*task, lam=FIGURE_LAM if lam is None else lam)
        if name == "GB-Robust":
            lam = FIGURE_MULTIPLE * self.lam_min if lam is None else lam
            return Robust(*task, risk=self.risk, lam=lam)
        return SPC(*task) if name == "SPC" else MSM(*task)

    def plan(self, controller: Controller | str, lam: float | None = None) -> Plan:
        """Plan from rest, with a controller or with the one that :meth:`controller` names."""
        if isinstance(controller, str):
            controller = self.controller(controller, lam)
        return self.experiment.plan(controller)

    def realise(self, u: ArrayLike, runs: int = 1000) -> Simulation:
        """Apply inputs, (t_f, m), to the true plant. Every call meets the same noise."""
        return self.experiment.realise(u, runs, self.seed)

    def expected_cost(self, u: ArrayLike) -> float:
        """Return the exact mean cost of inputs, (t_f, m), on the true plant."""
        return self.experiment.moments(u)[0]

    def optimum(self) -> NDArray:
        """Return the inputs, (t_f, m), of least expected cost: what the true model would plan."""
        return self.experiment.optimum()

    def table(self, runs: int | None = 1000) -> pd.DataFrame:
        """Return Table I on this data set, beside the paper's.

        The cost's ``mean`` and ``std`` are taken over `runs` realisations, or are exact if it is
        None. A row has the paper's name, and ``lam`` is the λ used here: the row
        "GB-Robust, λ = 130" has 1.04 times :attr:`lam_min`.
        """
        rows = {}
        u0 = self.experiment.point.u0
        for name, printed in PAPER_TABLE.items():
            for lam, *paper in printed:
                label = f"{name}, λ = {lam}" if lam else name
                if name == "GB-Robust":
                    lam *= self.lam_min / self.paper_lam_min
                u = self.plan(name, lam).u
                if runs is None:
                    mean, std = self.experiment.moments(u)
                else:
                    cost = self.realise(u, runs).cost(self.Q, self.R, self.y_ref, u0)
                    mean, std = cost.mean(), cost.std()
                rows[label] = lam, mean, std, *paper
        columns = ["lam", "mean", "std", "paper mean", "paper std"]
        return pd.DataFrame(rows, columns, dtype=float).T.rename_axis("controller")
