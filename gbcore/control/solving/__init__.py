"""From a posed problem to a checked optimum.

``workspace`` keeps the solvers and tries them in turn, under the limits that ``enforcement`` keeps.
The way through CVXPY is ``problem``, ``formulation`` (with ``scaling``) and ``reference``.
"""
