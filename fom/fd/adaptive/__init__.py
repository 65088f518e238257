"""Which grids to solve on, and what they say of the error.

`refinement` is the way in from `price`: it climbs a ladder of grids until the tolerance is met. `richardson`
extrapolates over that ladder and estimates what is left, and `levels` solves on one of its grids.
`fixed` offers the same grids without refinement, to fitting and to reduction.
"""
