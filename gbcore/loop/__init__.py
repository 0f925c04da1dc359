"""A controller on a plant, with one call for each sample (not in the paper)."""

from .loop import Loop

__all__ = ["Loop"]
