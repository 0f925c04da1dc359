"""From a posed problem to a checked optimum.

``workspace`` keeps the solvers and tries them in turn, under the limits that ``enforcement`` keeps
and ``widening`` tightens. A formula has two readers:

- ``quadratic`` reads it on ``affine`` maps in NumPy, and ``paths`` hands that to a fast solver.
- ``symbolic`` reads it in CVXPY, with ``scaling`` for a user's own, and ``reference`` solves that.
"""
