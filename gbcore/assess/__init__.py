"""How good a predictor is: validation, calibration, and the choice of one for a log."""

from .calibration import RadiusTracker, calibrate
from .feedback import check_closed_loop
from .readings import Suspect, check_readings
from .suggestion import Suggestion, suggest
from .validation import Report, validate

__all__ = [
    "RadiusTracker",
    "Report",
    "Suggestion",
    "Suspect",
    "calibrate",
    "check_closed_loop",
    "check_readings",
    "suggest",
    "validate",
]
