"""From a past window to a plan.

1. ``controller`` takes the arguments, and ``planner`` keeps what it made of them.
2. ``posing`` joins the law, the cost and the ``limits`` into a problem.
3. One of the ``methods`` says which of the paper's problems that is.
4. ``solving`` finds a checked optimum.
5. ``plan`` presents it.
"""

from .controller import Controller
from .limits import Limits
from .methods.chance import ChanceConstrained
from .methods.nominal import MSM, SPC
from .methods.optimistic import DeePC, Optimistic
from .methods.robust import Robust
from .plan import Plan
from .solving.problem import Problem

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
