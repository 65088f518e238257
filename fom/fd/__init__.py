"""Alternating-direction implicit (ADI) finite differences in the spot and the variance: the method "adi".

A price goes down through three folders. `adaptive` chooses the grids and extrapolates over them, `readout` takes the
points off one grid's solution, and `core` marches that grid from maturity to today.
`surface` is `solve_fd`, which leaves every choice to its caller, and `parametric` is `parametrise_american`.
"""
