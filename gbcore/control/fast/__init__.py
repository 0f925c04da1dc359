"""The fast paths.

``quadratic`` reads a formula on ``affine`` maps in NumPy and adds the limits. ``paths`` and
``minmax`` hand that to the solver that suits it.
"""
