"""The paper's two case studies, as experiments whose every setting is an argument."""

from .building import BuildingStudy
from .discs import DiscStudy

__all__ = ["BuildingStudy", "DiscStudy"]
