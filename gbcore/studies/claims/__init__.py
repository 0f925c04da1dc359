"""The paper's claims, each measured and given a verdict by one rule."""

from ._study import ClaimStudy
from ._verdicts import Check, Claim

__all__ = ["Check", "Claim", "ClaimStudy"]
