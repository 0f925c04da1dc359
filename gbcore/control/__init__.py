"""Predictive controllers: one file for each family, their limits and their plans."""

from .base import Controller
from .chance import ChanceConstrained
from .limits import Limits
from .nominal import MSM, SPC
from .optimistic import DeePC, Optimistic
from .plan import Plan
from .problem import Problem
from .robust import Robust

__all__ = [
    "MSM",
    "SPC",
    "ChanceConstrained",
    "Controller",
    "DeePC",
    "Limits",
    "Optimistic",
    "Plan",
    "Problem",
    "Robust",
]
