from .linear import LinearPlant
from .literature import (
    boeing_747,
    cart_pendulum,
    delayed_lag,
    flexible_transmission,
    laplacian,
    quadruple_tank,
    two_discs,
)
from .nonlinear import NonlinearPlant
from .room import building, building_parameters
from .weather import forecast, outdoor_temperature

__all__ = [
    "LinearPlant",
    "NonlinearPlant",
    "boeing_747",
    "building",
    "building_parameters",
    "cart_pendulum",
    "delayed_lag",
    "flexible_transmission",
    "forecast",
    "laplacian",
    "outdoor_temperature",
    "quadruple_tank",
    "two_discs",
]
