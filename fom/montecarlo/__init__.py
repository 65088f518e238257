"""Monte Carlo simulation.

1. `estimator` groups the rows that share their paths, and adds paths and steps until the tolerance is met.
2. `paths` takes a block of them from date to date, and applies the dividends and the discretely monitored barriers.
3. `scheme` is the compiled step between two dates, which also handles continuously monitored barriers.
"""
