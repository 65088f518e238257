"""Non-intrusive reduction: models that learn from snapshots alone. `dmd/` learns in time, and the rest over parameters.

1. `kernels.py` defines a covariance: radial kernels, a nugget and a polynomial trend.
2. `tuning.py` chooses one for the samples, by cross-validation or by likelihood.
3. `gaussian_process.py` conditions it on them, for predictions, their spread, and leave-one-out errors.
   For thousands of samples, `least_squares.py` fits a kernel on some of them instead.
4. `pod_regression.py` applies the process to the coefficients of a POD basis.
"""
