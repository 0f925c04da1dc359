"""Simulated plants: a general linear one, and the two of the paper's case studies."""

from .discs import two_discs
from .linear import LinearPlant
from .room import building, building_parameters
from .weather import forecast, outdoor_temperature

__all__ = [
    "LinearPlant",
    "building",
    "building_parameters",
    "forecast",
    "outdoor_temperature",
    "two_discs",
]
