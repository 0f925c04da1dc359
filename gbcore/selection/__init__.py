"""Choose the past window and the estimator from a log (not in the paper)."""

from ._feedback import check_closed_loop
from ._suggest import Suggestion, suggest

__all__ = ["Suggestion", "check_closed_loop", "suggest"]
