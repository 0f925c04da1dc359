"""Gaussian behaviors and stochastic data-driven control.

`fit` learns a predictor from a log, `validate` says how far to trust it, and a controller such as
`SPC` plans with it. `Loop` runs that controller on a plant. `tune` chooses a loop's settings, and
`rehearse` tries a loop on plants that the log allows. CVXPY, pandas and Matplotlib load when they
are first needed.
"""

from importlib import import_module
from typing import Any

from . import control, paper
from .assess import Suggestion, check_closed_loop, suggest
from .assess.calibration import RadiusTracker, calibrate
from .assess.validation import Report, validate
from .behavior import GaussianBehavior
from .control import (
    MSM,
    SPC,
    ChanceConstrained,
    Controller,
    DeePC,
    Limits,
    Optimistic,
    Plan,
    Problem,
    Robust,
)
from .errors import DataError, DataWarning, InfeasibleError, SolverError
from .estimator.windows import MAX_WINDOW
from .logs import read_log
from .loop import Loop
from .onestep.statespace import StateSpace
from .predict.fitting import fit
from .predict.prediction import Ellipsoid, Prediction
from .predict.predictor import Predictor, load
from .predict.signals import data_matrix
from .simulation import Simulation, simulate
from .simulation.sweeps import sweep
from .tuning.rehearsal import Rehearsal
from .tuning.rehearse import rehearse
from .tuning.result import Tuning
from .tuning.tune import tune

__all__ = [
    "MAX_WINDOW",
    "MSM",
    "SPC",
    "ChanceConstrained",
    "Controller",
    "DataError",
    "DataWarning",
    "DeePC",
    "Ellipsoid",
    "GaussianBehavior",
    "InfeasibleError",
    "Limits",
    "Loop",
    "Optimistic",
    "Plan",
    "Prediction",
    "Predictor",
    "Problem",
    "RadiusTracker",
    "Rehearsal",
    "Report",
    "Robust",
    "Simulation",
    "SolverError",
    "StateSpace",
    "Suggestion",
    "Tuning",
    "calibrate",
    "check_closed_loop",
    "data_matrix",
    "fit",
    "load",
    "paper",
    "read_log",
    "rehearse",
    "simulate",
    "suggest",
    "sweep",
    "tune",
    "validate",
]

_LAZY = ("plants", "plots", "studies")

# A release had the loop in this part, which may not import it.
control.Loop = Loop  # type: ignore[attr-defined]


def __dir__() -> list[str]:
    """List the subpackages too that load on first use, for tab completion."""
    return sorted({*globals(), *_LAZY})


def __getattr__(name: str) -> Any:
    """Import the subpackages that the core does not need when they are first named."""
    if name in _LAZY:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
