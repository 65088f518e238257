"""Discontinuous Galerkin elements on triangles: the full model of the published studies.

`triangles` is the space, and `boundaries` gives each edge its condition. `sipg` assembles the matrices from those two,
and `load` turns the boundary data into the system's load.
"""
