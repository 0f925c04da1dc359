"""The two discs: Figures 1 and 2, and Table I."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from .. import checks
from ..control import MSM, SPC, Controller, Optimistic, Plan, Robust
from ..errors import DataError
from ..plants import two_discs
from ..predict.fitting import fit
from ..predict.predictor import Predictor
from ..simulation import Simulation
from ..simulation.plant import as_plant
from .comparing import compare
from .openloop import OpenLoopStudy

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
FIGURE_LAM = 50.0  # DeePC's λ in Figures 1 and 2
FIGURE_MULTIPLE = 2.0  # GB-Robust's λ there, as a multiple of its bound
LEAST_ROBUST_LAM = 130  # in Table I; the paper's own bound must have been below it


def row_labels(paper_lam_min: float = 125.0) -> dict[str, str]:
    """Return what each row of :meth:`DiscStudy.table` is, by the paper's name for it.

    The robust λ is not the paper's number, but the same multiple of each data set's bound.
    """
    labels = {}
    for name, lam, _, _ in PAPER_TABLE:
        key = _row_name(name, lam)
        labels[key] = key
        if lam and name == "GB-Robust":
            labels[key] = f"{name}, λ = {lam / paper_lam_min:.2f} × bound (paper: {lam})"
    return labels


def _row_name(name: str, paper_lam: float | None) -> str:
    return f"{name}, λ = {paper_lam}" if paper_lam else name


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
        for name, least in (("seed", 0), ("samples", 1), ("t_ini", 0), ("t_f", 1)):
            checks.integer(name, getattr(self, name), least)
        checks.number("Q", self.Q)
        checks.number("R", self.R, ends="[)")
        checks.number("y_ref", self.y_ref, -np.inf)
        checks.number("paper_lam_min", self.paper_lam_min, 0, LEAST_ROBUST_LAM)
        if checks.real("input_std", self.input_std).shape not in ((), (self.plant.m,)):
            raise DataError(
                "input_std must hold one value for each torque or other input, here "
                f"{self.plant.m}; got {self.input_std}"
            )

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
        return self._fit(self.data.u, self.data.y)

    @cached_property
    def lam_min(self) -> float:
        """‖QΣ‖₂, which the robust controller's λ must exceed."""
        return self._bound(self.predictor)

    def controller(self, name: str, lam: float | None = None) -> Controller:
        """Return ``"DeePC"``, ``"SPC"``, ``"MSM-SMPC"`` or ``"GB-Robust"``.

        `lam` defaults to the value behind Figures 1 and 2: 50 for DeePC, which is solved as the
        min-min problem of Theorem 3, and twice :attr:`lam_min` for GB-Robust.
        """
        return self._controller(self.predictor, name, lam)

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
        import pandas as pd

        rows = []
        for name, paper_lam, paper_mean, paper_std in PAPER_TABLE:
            lam = self._lam(name, paper_lam, self.predictor)
            u = self.plan(name, lam).u
            if runs is None:
                mean, std = self.experiment.moments(u)
            else:
                u0 = self.experiment.point.u0
                cost = self.realise(u, runs).cost(self.Q, self.R, self.y_ref, u0)
                mean, std = cost.mean(), cost.std()
            rows.append((_row_name(name, paper_lam), lam, mean, std, paper_mean, paper_std))
        columns = ["controller", "lam", "mean", "std", "paper mean", "paper std"]
        return pd.DataFrame(rows, columns=columns).set_index("controller")

    def costs_over(self, data_sets: int = 200, workers: int = 1) -> pd.DataFrame:
        """Return the exact mean cost of each row of Table I, and ``lam_min``, on many data sets.

        There is one row for each seed, counting up from this study's. A controller that fails on
        a data set has an infinite cost there.
        """
        data_sets = checks.integer("data_sets", data_sets, 1)
        _ = self.predictor  # settings that no log of this length can serve are refused here
        latest: dict[bytes, Predictor] = {}  # all rows share the fit of a log

        def row(name: str, paper_lam: float | None, u: NDArray, y: NDArray) -> Controller:
            if (key := u.tobytes() + y.tobytes()) not in latest:
                latest.clear()
                latest[key] = self._fit(u, y)
            lam = self._lam(name, paper_lam, latest[key])
            return self._controller(latest[key], name, lam)

        methods = {_row_name(name, lam): partial(row, name, lam) for name, lam, *_ in PAPER_TABLE}
        table = compare(
            methods,
            self,
            self.samples,
            data_sets,
            self.seed,
            workers,
            progress=False,
            coverage=False,
            describe=lambda c: {"lam_min": self._bound(c.predictor)} if type(c) is SPC else {},
        ).table
        costs = table.pivot(index="log", columns="method", values="cost")[list(methods)]
        costs.insert(0, "lam_min", table.groupby("log")["lam_min"].first())
        return costs.rename_axis(index="seed", columns=None)

    def _fit(self, u: NDArray, y: NDArray) -> Predictor:
        point = self.experiment.point
        offset = bool(point.u0.any() or point.y0.any())
        return fit(u, y, t_ini=self.t_ini, t_f=self.t_f, offset=offset, causal=self.causal)

    def _bound(self, predictor: Predictor) -> float:
        return self.Q * float(linalg.eigvalsh(predictor.covariance)[-1])

    def _lam(self, name: str, paper_lam: float | None, predictor: Predictor) -> float | None:
        """Return the λ that stands for the paper's with this predictor."""
        if paper_lam and name == "GB-Robust":
            return paper_lam * (self._bound(predictor) / self.paper_lam_min)
        return paper_lam

    def _controller(self, predictor: Predictor, name: str, lam: float | None) -> Controller:
        cost: dict[str, Any] = {"Q": self.Q, "R": self.R}
        match name:
            case "DeePC":
                return Optimistic(predictor, **cost, lam=FIGURE_LAM if lam is None else lam)
            case "SPC":
                return SPC(predictor, **cost)
            case "MSM-SMPC":
                return MSM(predictor, **cost)
            case "GB-Robust":
                lam = FIGURE_MULTIPLE * self._bound(predictor) if lam is None else lam
                return Robust(predictor, **cost, risk=self.risk, lam=lam)
        raise DataError(f"name must be DeePC, SPC, MSM-SMPC or GB-Robust; got {name!r}")
