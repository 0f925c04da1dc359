"""The one-step estimator, which is not in the paper.

``estimator`` holds its data, and ``lags`` and ``past`` choose its regressors. ``prior`` sets up the
search that ``evidence`` carries out. ``equation`` is the estimate, ``drift`` says whether its
constant moves, and ``unrolled`` turns it into a law with error bars. ``forecasts`` and ``response``
add the errors of forecasts, the gains and the dead times.
"""
