from .benchmark import PlantStudy
from .building import BuildingStudy
from .comparing import compare
from .comparison import Comparison
from .discs import DiscStudy
from .experiment import Run
from .openloop import OpenLoopStudy

__all__ = [
    "BuildingStudy",
    "Comparison",
    "DiscStudy",
    "OpenLoopStudy",
    "PlantStudy",
    "Run",
    "compare",
]
