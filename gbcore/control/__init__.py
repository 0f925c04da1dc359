"""From a past window to a plan.

1. ``controller`` takes the arguments, and keeps what it made of them.
2. ``posing`` joins the law, the cost and the ``limits`` into a problem.
3. One of the ``methods``, or ``deepc``, says which of the paper's formulas is written on it.
4. ``solving`` finds a checked optimum, with one of the ``solvers`` or through CVXPY.
5. ``plan`` presents it.
"""

from .controller import Controller as Controller
from .deepc import DeePC as DeePC
from .limits import Limits as Limits
from .methods import MSM as MSM
from .methods import SPC as SPC
from .methods import ChanceConstrained as ChanceConstrained
from .methods import Optimistic as Optimistic
from .methods import Robust as Robust
from .plan import Plan as Plan
from .posing.problem import Problem as Problem
